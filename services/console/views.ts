// What the console's server tells its pages.
import type { Holding, MachineTotals, ObjectName } from '#protocol';
import type { DeviceHealth, Health } from '#repair';
import type { TraceSummary, TraceTimeline } from '#tracing';

export interface SessionView {
  user: string;
  /** The accounts whose objects the user may see, the user's own first. */
  accounts: string[];
  demo: boolean;
  /** The user has signed in with a key that has a policy, and so sees only objects. */
  restricted?: true;
  /** The address at which clients reach the store, if the operator has named one. */
  publicUrl?: string;
  /** The largest file that can be uploaded. */
  maxUploadBytes: number;
}

export interface DeviceView extends Omit<DeviceHealth, 'listings'> {
  name: string;
  region: number;
  zone: number;
  weight: number;
  host: string;
  /** Devices that share their space have the same value here. */
  fileSystem: string | null;
  totalBytes: number;
  freeBytes: number;
}

export interface HealthView extends Omit<Health, 'devices' | 'margins'> {
  /** Sentences that follow the summary. */
  details: string[];
  /** When this health was computed. */
  at: number;
  /** The console did not hear the bus while it counted, so the counts may tell only of its own trouble. */
  isDeaf: boolean;
  /** The most that repair has had left since it last had nothing to do. */
  mostLeft: number;
  devices: DeviceView[];
  capacity: { totalBytes: number; freeBytes: number; fileSystems: number };
  policies: {
    name: string;
    scheme: string;
    isDefault: boolean;
    fullMargin: number;
    margins: Health['margins'];
  }[];
  processes: { roles: string[]; host: string; pid: number; startedAt: number | null; version: string }[];
  featureLevel: number;
  warnings: string[];
}

export interface ChartState {
  id: string;
  /** All but `active` are final. The first final state is the machine's `goal`; only faults lead to a `fault`. */
  kind: 'active' | 'goal' | 'final' | 'fault';
  description: string;
  /** The actor or step that it invokes. */
  invokes: string;
}

export interface ChartEdge {
  from: string;
  to: string;
  label: string;
  fault: boolean;
}

export interface Chart {
  id: string;
  initial: string;
  /** Whether the machine is a device's side of an operation that another machine leads. */
  follows: boolean;
  states: ChartState[];
  edges: ChartEdge[];
}

export interface MachinesView {
  /** Milliseconds on the console's own clock, for rates. */
  at: number;
  machines: MachineTotals[];
  silent: number;
}

export interface TracesView {
  rows: TraceSummary[];
  silent: number;
}

export interface TraceView {
  story: TraceTimeline;
  /** The text of a trace file. */
  file: string;
  silent: number;
}

export interface TraceFileView {
  title: string;
  stories: TraceTimeline[];
  /** Transactions that are not shown. */
  omitted: number;
}

export interface ListingView {
  objects: number;
  bytes: number;
  entries: {
    name: string;
    kind: 'container' | 'folder' | 'object';
    bytes: number | null;
    /** A container's policy, or an object's content type. */
    detail: string;
    objects: number | null;
    modified: number | null;
    /** The key's latest version is a delete marker. */
    deleted?: true;
  }[];
  /** The marker of the next page. */
  next: string | null;
}

export interface PlacementView {
  policy: string;
  scheme: string;
  /** Indexes below this hold the object's own bytes. Null for replicas. */
  dataFragments: number | null;
  partition: number;
  hash: string;
  version: string | null;
  margin: number | null;
  devices: {
    id: string;
    name: string;
    host: string;
    region: number;
    primary: boolean;
    home: number | null;
    /** Null when the device did not answer. */
    holding: Holding | null;
  }[];
}

export interface ObjectView {
  /** Null when the object cannot be read, for the reason in `problem`. */
  facts: {
    size: number;
    etag: string;
    contentType: string;
    modified: number;
    large: boolean;
    /** It is a multipart upload's, and its parts are deleted with it. */
    ownsSegments: boolean;
    /** For a symlink: the path that it names. The other facts are the target's. */
    target?: string;
    /** The name of the root key that the object is encrypted under. */
    rootKey?: string;
  } | null;
  problem: string | null;
  /** Whether there is no such object, this user may not read it here, or nobody can. */
  trouble?: 'missing' | 'refused' | 'broken';
  placements: PlacementView[];
}

export interface DemoAction {
  id: string;
  title: string;
  enabled: boolean;
}

export interface DemoResult {
  message: string;
  /** An object that is worth a look. */
  object?: ObjectName;
}
