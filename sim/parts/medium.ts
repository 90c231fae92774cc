// A simulated disk's file system, in memory. It keeps what is synced apart from what is not, so that it can lose power.
import { BoundedCache } from '#runtime';
import type { SimRandom } from './random.js';

const NO_BYTES = Buffer.alloc(0);

export class FileNode {
  /** Replaced, never changed in place, so that `synced` can share it. */
  bytes: Buffer = NO_BYTES;
  synced: Buffer = NO_BYTES;

  constructor(
    readonly identity: string,
    public modified: number,
  ) {}
}

/** Names that change together or not at all. */
type Change = readonly (readonly [name: string, node: Node | undefined])[];

function apply(entries: Map<string, Node>, change: Change): void {
  for (const [name, node] of change) {
    if (node) entries.set(name, node);
    else entries.delete(name);
  }
}

export class FolderNode {
  entries = new Map<string, Node>();
  readonly synced = new Map<string, Node>();
  readonly #unsynced: Change[] = [];

  constructor(
    readonly identity: string,
    readonly modified: number,
  ) {}

  change(...change: Change): void {
    apply(this.entries, change);
    this.#unsynced.push(change);
  }

  sync(): void {
    for (const change of this.#unsynced.splice(0)) apply(this.synced, change);
  }

  losePower(survives: () => boolean): void {
    for (const change of this.#unsynced.splice(0)) if (survives()) apply(this.synced, change);
    this.entries = new Map(this.synced);
  }
}

export type Node = FileNode | FolderNode;

const MAX_KNOWN_PATHS = 4096;
const knownPaths = new BoundedCache<string, readonly string[]>(MAX_KNOWN_PATHS);

/** The same few paths are walked all the time, and a name that is kept is hashed only once. */
function namesIn(path: string): readonly string[] {
  return knownPaths.getOrCompute(path, () => (path ? path.split('/') : []));
}

export function posixError(code: string, path: string): Error {
  return Object.assign(new Error(`${code}: ${path}`), { code });
}

/** A disk's content: what programs see, and what of it would outlast a power cut. It promises no more than POSIX. */
export class Medium {
  readonly root: FolderNode;
  totalBytes = 2 ** 30;
  /** Set it to fill the disk. Writes that would go below zero fail. */
  freeBytes = 2 ** 30;
  /** Each new file or folder takes one, and fails without. */
  freeInodes = 2 ** 20;
  /** False for the empty folder that an unmounted disk leaves behind. */
  mounted = true;
  /** The open descriptors, each with the process that holds it. */
  readonly openFiles = new Set<{ incarnation: { dead: boolean }; path: string; openedAt: number }>();
  #nodes = 0;

  constructor(readonly serial: string) {
    this.root = new FolderNode(this.newIdentity(), 0);
  }

  newIdentity(): string {
    return `${this.serial}:${++this.#nodes}`;
  }

  /** Gives the identity of the new file or folder. */
  takeInode(path: string): string {
    if (this.freeInodes <= 0) throw posixError('ENOSPC', path);
    this.freeInodes--;
    return this.newIdentity();
  }

  free(node: Node): void {
    this.freeInodes++;
    if (node instanceof FileNode) this.freeBytes += node.bytes.length;
  }

  find(path: string): Node | undefined {
    let node: Node | undefined = this.root;
    for (const name of namesIn(path)) node = node instanceof FolderNode ? node.entries.get(name) : undefined;
    return node;
  }

  /** The folder that holds `path`, and the name in it. */
  parentOf(path: string): [FolderNode, string] {
    const slash = path.lastIndexOf('/');
    const folder = this.find(path.slice(0, Math.max(0, slash)));
    if (!(folder instanceof FolderNode)) throw posixError(folder ? 'ENOTDIR' : 'ENOENT', path);
    return [folder, path.slice(slash + 1)];
  }

  /** Every file below `folder` by path; with `synced`, only those whose names would outlast a power cut. */
  files(folder = '', view: 'entries' | 'synced' = 'entries'): Map<string, FileNode> {
    const files = new Map<string, FileNode>();
    const visit = (node: Node | undefined, path: string): void => {
      if (node instanceof FileNode) files.set(path, node);
      else for (const [name, child] of node?.[view] ?? []) visit(child, path ? `${path}/${name}` : name);
    };
    let start: Node | undefined = this.root;
    for (const name of namesIn(folder))
      start = start instanceof FolderNode ? start[view].get(name) : undefined;
    visit(start, folder);
    return files;
  }

  /** Changes a file's bytes behind everyone's back, as rot does. */
  damage(path: string, change: (bytes: Buffer) => Buffer | void): void {
    const file = this.find(path);
    if (!(file instanceof FileNode)) throw posixError('ENOENT', path);
    const copy = Buffer.from(file.bytes);
    file.bytes = file.synced = change(copy) ?? copy;
  }

  /** Durably removes a file behind everyone's back. */
  discard(path: string): void {
    const [folder, name] = this.parentOf(path);
    folder.change([name, undefined]);
    folder.sync();
  }

  /** Without `random`, all that is unsynced is lost. With it, some of that survives, and writes may be torn. */
  losePower(random?: SimRandom): { torn: number } {
    const share = random?.pick([0, 0.5, 0.9]) ?? 0;
    const survives = (): boolean => random?.chance(share) ?? false;
    let torn = 0;
    const visit = (node: Node): void => {
      if (node instanceof FolderNode) {
        node.losePower(survives);
        return node.entries.forEach(visit);
      }
      if (random && node.bytes !== node.synced && survives()) {
        const changedAt = node.synced.findIndex((byte, at) => byte !== node.bytes[at]);
        const kept = random.between(changedAt < 0 ? node.synced.length : changedAt, node.bytes.length);
        node.synced = random.chance(0.5)
          ? node.bytes.subarray(0, kept)
          : Buffer.from(node.bytes).fill(0, kept);
        torn++;
      }
      node.bytes = node.synced;
    };
    visit(this.root);
    return { torn };
  }
}
