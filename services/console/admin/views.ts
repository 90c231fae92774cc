// What the console's server tells the pages of users and of devices.
import type { AccessKey, KeyState } from '#auth';
import type { ContainerName, HiddenKind } from '#catalog';
import type { AuditPass, RunningAudit } from '#protocol';
import type { DeviceView, HealthView } from '../views.js';

/** How a change of the store's settings went. */
export interface ChangeView {
  /** Processes that did not confirm the change. They take it when they can. */
  unconfirmed: number;
}

/** The only answer that holds a secret. */
export interface SecretView extends ChangeView {
  id: string;
  secret: string;
}

export interface AccessKeyView extends Pick<AccessKey, 'id' | 'comment' | 'created' | 'expires' | 'policy'> {
  state: KeyState;
  /** The viewer has signed in with this key. */
  isInUse: boolean;
}

export interface UserView {
  name: string;
  groups: string[];
  isViewer: boolean;
  /** Why the viewer may not manage this user. Its keys are then left out. */
  refusal: string | null;
  keys: AccessKeyView[];
}

export interface UsersView {
  users: UserView[];
  /** The viewer's own account, without `AUTH_`. */
  account: string;
  /** The viewer may manage the users of every account. */
  isReseller: boolean;
  /** Those of the built-in groups that the viewer may give to a user. */
  groups: string[];
}

export interface MigrationView {
  bucket: ContainerName;
  /** What of the bucket is moving. */
  kind: HiddenKind | 'objects';
  /** The policy that it moves to, once that is known. */
  policy: string | null;
  /** From 0 to 1. */
  done: number;
  doing: string;
  objects: number;
  bytes: number;
  obstacle: string | null;
}

export interface ManagedDeviceView extends DeviceView {
  /** What the commands call it. */
  label: string;
  /** A process that has the device sends heartbeats. */
  isServed: boolean;
  path: string | null;
  /** Null if its process did not say. */
  partners: { label: string; secondsAgo: number }[] | null;
  /** When each kind of audit last came to an end. Null if the device did not say. */
  audited: Record<AuditPass, number | null> | null;
}

export interface ProcessView {
  roles: string[];
  host: string;
  pid: number;
  startedAt: number | null;
  version: string;
  settingsVersion: number;
  /** It cannot read the store's feature level, and so is shut out. */
  isTooOld: boolean;
}

export interface DevicesView extends Pick<HealthView, 'at' | 'isDeaf' | 'summary' | 'featureLevel'> {
  /** The viewer may release, resume and drain devices. */
  mayChange: boolean;
  devices: ManagedDeviceView[];
  processes: ProcessView[];
  settingsVersion: number;
  upgradeNotes: string[];
  moves: Pick<HealthView, 'repair' | 'mostLeft' | 'home'> & { isRebalancing: boolean };
  /** Null if that is not known. Those of other accounts than the viewer's are only counted. */
  migrations: { own: MigrationView[]; others: number } | null;
  audits: { auditors: number; silent: number; isPaused: boolean; running: RunningAudit[] };
}
