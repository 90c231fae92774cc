// The folders and file names of Swift's layout, in which the files backend keeps objects. In the storage service, only
// that backend may use them.
import { type ObjectKey, type Version, VERSION_PATTERN } from '#protocol';
import { type ArchiveEntry, type Contents, contentsOf, newestFirst } from './contents.js';
import { suffixOf } from './digest.js';

export const QUARANTINE_FOLDER = 'quarantined';
/** The folder of a device's packs. Its name is the disk's own, so no path of one disk's packs exists on another. */
export const PACKS_FOLDER = /^packs-[0-9a-f]{8}$/;

/** The names of the folders on the way to an object. A policy's folder ends in its index, unless that is 0. */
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

export function suffixFolder(key: ObjectKey): string {
  return `${partitionFolder(key)}/${suffixOf(key.hash)}`;
}

export function objectFolder(key: ObjectKey): string {
  return `${suffixFolder(key)}/${key.hash}`;
}

export interface ArchiveFile extends ArchiveEntry {
  name: string;
  /** The name of the file that stands in for its trailer, if Swift wrote it. */
  sidecar?: string;
}

export interface RecordFile {
  /** Older Swifts record a commit in a `durable` file. A `sidecar` holds what Swift kept in extended attributes. */
  kind: 'ts' | 'meta' | 'durable' | 'lost' | 'lostmeta' | 'sidecar';
  name: string;
  version: Version;
  /** The name of the file that has its content, if Swift wrote it. */
  sidecar?: string;
}

export type ObjectFile = ArchiveFile | RecordFile;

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

/** A commit does not change the name of an archive's sidecar. */
export function sidecarName(file: ObjectFile): string {
  return (file.kind === 'archive' ? archiveName(file.version, file.index, true) : file.name) + SIDECAR;
}

function parseAdoptedName(name: string): RecordFile | undefined {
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
  return { kind: ending as RecordFile['kind'], name, version };
}

/** A companion means nothing by itself: it serves another file. */
export function isCompanion({ kind }: ObjectFile): boolean {
  return kind === 'sidecar' || kind === 'durable';
}

export function serves(companion: ObjectFile, file: ObjectFile): boolean {
  if (companion.kind === 'durable') return file.kind === 'archive' && file.version === companion.version;
  const mayHaveSidecar = file.kind === 'archive' || file.kind === 'ts' || file.kind === 'meta';
  return mayHaveSidecar && companion.name === sidecarName(file);
}

/** The files of one object, newest first, each with what its companions add. Names that are not ours are ignored. */
export function parseFileNames(names: readonly string[]): ObjectFile[] {
  const files = names.map(parseFileName).filter((file) => file !== undefined);
  files.sort((a, b) => newestFirst(a, b) || (a.name < b.name ? 1 : -1));
  for (const companion of files.filter(isCompanion)) {
    for (const file of files.filter((owner) => serves(companion, owner))) {
      if (companion.kind === 'sidecar') file.sidecar = companion.name;
      else if (file.kind === 'archive') file.durable = true;
    }
  }
  return files;
}

/** Sorts the files of one object's folder. A companion is obsolete unless it serves a file that counts. */
export function classify(names: readonly string[]): Contents<ObjectFile> {
  const files = parseFileNames(names);
  const contents = contentsOf(files);
  const kept = files.filter((file) => !contents.obsolete.includes(file));
  const obsolete = contents.obsolete.filter((file) => !kept.some((owner) => serves(file, owner)));
  return { ...contents, obsolete };
}
