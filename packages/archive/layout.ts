import { type Holding, latest, type ObjectKey, type Version, VERSION_PATTERN } from '#protocol';

export const QUARANTINE_FOLDER = 'quarantined';

/** The names of the folders on the way to an object. A policy's gives its index, unless that is 0. */
export const POLICY_FOLDER = /^objects(?:-([1-9]\d{0,8}))?$/;
export const PARTITION_FOLDER = /^(?:0|[1-9]\d{0,9})$/;
export const SUFFIX_FOLDER = /^[0-9a-f]{3}$/;
export const OBJECT_FOLDER = /^[0-9a-f]{32}$/;

export function policyFolder(policy: number): string {
  return policy === 0 ? 'objects' : `objects-${policy}`;
}

export function partitionFolder({ policy, partition }: Pick<ObjectKey, 'policy' | 'partition'>): string {
  return `${policyFolder(policy)}/${partition}`;
}

export function suffixOf(hash: string): string {
  return hash.slice(-3);
}

export function suffixFolder(key: ObjectKey): string {
  return `${partitionFolder(key)}/${suffixOf(key.hash)}`;
}

export function objectFolder(key: ObjectKey): string {
  return `${suffixFolder(key)}/${key.hash}`;
}

export interface ArchiveFile {
  kind: 'archive';
  name: string;
  version: Version;
  index: number | null;
  durable: boolean;
  /** The name of the file that stands in for its trailer, if Swift wrote it. */
  sidecar?: string;
}

export interface MarkFile {
  /** `durable` is the commit mark of older Swifts. `lost` and `lostmeta` stand for files that went to quarantine. */
  kind: 'ts' | 'meta' | 'durable' | 'lost' | 'lostmeta' | 'sidecar';
  name: string;
  version: Version;
  /** The name of the file that has its content, if Swift wrote it. */
  sidecar?: string;
}

export type ObjectFile = ArchiveFile | MarkFile;

const SIDECAR = '.apus';
/** Swift adds the age of the content type to the name of a `.meta` file. */
const DATED_META = new RegExp(`^(${VERSION_PATTERN})[+-][0-9a-f]{1,16}\\.meta$`);
const FILE_NAME = new RegExp(
  `^(${VERSION_PATTERN})(?:#(0|[1-9]\\d{0,2})(#d)?\\.data|\\.(data|pending|ts|meta|durable|lost|lostmeta))$`,
);

/** Swift's name for a replica says nothing of a commit, so an uncommitted one has an ending of its own. */
export function archiveName(version: Version, index: number | null, durable: boolean): string {
  if (index === null) return `${version}.${durable ? 'data' : 'pending'}`;
  return `${version}#${index}${durable ? '#d' : ''}.data`;
}

/** A commit does not change it. */
export function sidecarName(file: ObjectFile): string {
  return (file.kind === 'archive' ? archiveName(file.version, file.index, true) : file.name) + SIDECAR;
}

function parseAdoptedName(name: string): MarkFile | undefined {
  const isSidecar = name.endsWith(SIDECAR);
  const version = isSidecar
    ? parseFileName(name.slice(0, -SIDECAR.length))?.version
    : DATED_META.exec(name)?.[1];
  return version === undefined ? undefined : { kind: isSidecar ? 'sidecar' : 'meta', name, version };
}

export function parseFileName(name: string): ObjectFile | undefined {
  const [, version, index, committed, ending] = FILE_NAME.exec(name) ?? [];
  if (version === undefined) return parseAdoptedName(name);
  if (index !== undefined)
    return { kind: 'archive', name, version, index: Number(index), durable: !!committed };
  if (ending === 'data' || ending === 'pending') {
    return { kind: 'archive', name, version, index: null, durable: ending === 'data' };
  }
  return { kind: ending as MarkFile['kind'], name, version };
}

/** An object's folder, sorted into what counts and what newer files have replaced. */
export interface Contents {
  /** Newest first. */
  archives: ArchiveFile[];
  tombstone: MarkFile | undefined;
  meta: MarkFile | undefined;
  lost: MarkFile | undefined;
  /** A POST that the device took, and can no longer tell of. */
  lostMeta: MarkFile | undefined;
  /** The newest commit or tombstone: nothing older is worth keeping. */
  floor: Version;
  obsolete: ObjectFile[];
}

/** Names that are not ours are ignored. */
export function classify(names: readonly string[]): Contents {
  const files = names.map(parseFileName).filter((file) => file !== undefined);
  const [only] = files;
  // Nearly every folder has nothing or one archive, and a write asks five times.
  if (!only || (files.length === 1 && only.kind === 'archive')) {
    const archives = only ? [only as ArchiveFile] : [];
    const floor = archives[0]?.durable ? archives[0].version : '';
    const none = undefined;
    return { archives, tombstone: none, meta: none, lost: none, lostMeta: none, floor, obsolete: [] };
  }
  files.sort((a, b) => (a.name < b.name ? 1 : -1));
  files.sort((a, b) => Number(a.version < b.version) - Number(a.version > b.version));
  const marks = (kind: MarkFile['kind']): MarkFile[] =>
    files.filter((file): file is MarkFile => file.kind === kind);
  const all = files.filter((file) => file.kind === 'archive');
  for (const mark of marks('durable')) for (const file of all) file.durable ||= file.version === mark.version;

  const committed = latest(all.filter((file) => file.durable).map((file) => file.version));
  const tombstone = marks('ts').find((file) => file.version >= committed);
  const floor = latest([committed, tombstone?.version]);
  const isLive = (version: Version): boolean => (tombstone ? version > floor : version >= floor);
  const hasCommittedTwin = (file: ArchiveFile): boolean =>
    !file.durable &&
    all.some((twin) => twin.durable && twin.version === file.version && twin.index === file.index);

  const archives = all.filter((file) => isLive(file.version) && !hasCommittedTwin(file));
  const meta = marks('meta').find((file) => file.version > floor);
  const lost = marks('lost').find((file) => file.version > floor);
  const lostMeta = marks('lostmeta').find((file) => file.version > latest([floor, meta?.version]));
  const kept = new Set([
    ...archives,
    tombstone,
    meta,
    lost,
    lostMeta,
    ...marks('durable').filter((mark) => archives.some((file) => file.version === mark.version)),
  ]);
  for (const sidecar of marks('sidecar')) {
    const owner = [...archives, tombstone, meta].find((file) => file && sidecarName(file) === sidecar.name);
    if (!owner) continue;
    owner.sidecar = sidecar.name;
    kept.add(sidecar);
  }
  return {
    archives,
    tombstone,
    meta,
    lost,
    lostMeta,
    floor,
    obsolete: files.filter((file) => !kept.has(file)),
  };
}

export const EMPTY_HOLDING: Holding = { archives: [], tombstone: null, meta: null, lost: null };

export function holdingOf({ archives, tombstone, meta, lost }: Contents): Holding {
  return {
    archives: archives.map(({ version, index, durable }) => ({ version, index, durable })),
    tombstone: tombstone?.version ?? null,
    meta: meta?.version ?? null,
    lost: lost?.version ?? null,
  };
}

/** The latest version of anything held, committed or not. */
export function newestIn({ archives, tombstone, meta, lost }: Holding): Version {
  return latest([...archives.map((archive) => archive.version), tombstone, meta, lost]);
}

/** The latest version that any of them knows to be committed, even if its archive has gone to quarantine. */
export function newestCommitIn(holdings: readonly Holding[]): Version {
  return latest(
    holdings.flatMap(({ archives, lost }) => [
      lost,
      ...archives.map((archive) => (archive.durable ? archive.version : null)),
    ]),
  );
}
