// How files get into an object's folder and out of it. A file is written and synced under a temporary name, renamed
// into the folder, and the folders above it are synced, so a power cut leaves either all of it or nothing.
import assert from 'node:assert';
import {
  type ArchiveEntry,
  type ArchiveId,
  archiveName,
  type LocalDevice,
  objectFolder,
  partitionFolder,
  policyFolder,
  encodeRecord,
  suffixFolder,
} from '#archive';
import type { ObjectKey, PartitionKey, Trailer } from '#protocol';
import { BoundedCache, errorCode, type WritableFile } from '#runtime';
import type { ArchiveWriter, NewRecord } from '../../backend.js';
import type { TempFolder } from '../../temp-folder.js';
import { entriesOf, type FileEntry, namesOf, pathIn } from './entries.js';

const MAX_REMEMBERED_FOLDERS = 65_536;
const MAX_PLACE_ATTEMPTS = 4;

/** An archive under a temporary name. The file is created by the first write. */
export class TempArchive implements ArchiveWriter {
  readonly #path: string;
  readonly #writes: Promise<void>[] = [];
  #file: Promise<WritableFile> | undefined;
  #closed: Promise<void> | undefined;
  #isSynced = false;

  constructor(
    private readonly folders: ObjectFolders,
    private readonly key: ObjectKey,
  ) {
    this.#path = folders.tempFolder.newPath();
  }

  write(position: number, ...pieces: Uint8Array[]): Promise<void> {
    const written = this.#open().then((file) => file.write(position, pieces));
    this.#writes.push(written);
    return written;
  }

  async finish(trailer: Trailer, lastBytes: Uint8Array): Promise<void> {
    const pieces = lastBytes.length > 0 ? [lastBytes, encodeRecord(trailer)] : [encodeRecord(trailer)];
    await this.write(trailer.length - lastBytes.length, ...pieces);
    await Promise.all(this.#writes);
    await (await this.#open()).sync();
    await this.#close();
    this.#isSynced = true;
  }

  async publish(held: readonly FileEntry[], { version, index }: ArchiveId): Promise<FileEntry[]> {
    assert(this.#isSynced, 'An archive gets its name only after its bytes have been synced.');
    const name = archiveName(version, index, false);
    await this.folders.place(this.key, this.#path, name);
    return entriesOf(namesOf(held).add(name));
  }

  async discard(): Promise<void> {
    if (!this.#file) return;
    await this.#close().catch(() => undefined);
    await this.folders.tempFolder.discard(this.#path);
  }

  #open(): Promise<WritableFile> {
    return (this.#file ??= this.folders.localDevice.createTempFile(this.#path));
  }

  #close(): Promise<void> {
    // A descriptor that is closed under a waiting write could be given to another file, which would get the bytes.
    return (this.#closed ??= Promise.allSettled(this.#writes).then(async () => (await this.#file)?.close()));
  }
}

/** Changes the names in objects' folders, and makes, syncs and prunes the chain of folders above them. */
export class ObjectFolders {
  /** The folders of policies and partitions whose own names are known to be on disk. */
  readonly #synced = new BoundedCache<string, true>(MAX_REMEMBERED_FOLDERS);

  constructor(
    readonly localDevice: LocalDevice,
    readonly tempFolder: TempFolder,
  ) {
    localDevice.onChange(() => this.#synced.clear());
  }

  /** Renames a synced temp file into the object's folder, so that it survives a power cut. */
  async place(key: ObjectKey, tempPath: string, name: string): Promise<void> {
    const { disk } = this.localDevice;
    for (let attempt = 1; ; attempt++) {
      try {
        for (const folder of [policyFolder(key.policy), partitionFolder(key)])
          if (!this.#synced.has(folder)) await disk.makeFolder(folder);
        await disk.makeFolder(suffixFolder(key));
        await disk.makeFolder(objectFolder(key));
        await disk.rename(tempPath, pathIn(key, name));
        return await this.sync(key);
      } catch (error) {
        // Repair may have pruned an empty parent just now. If the temp file has gone too, then so has the disk.
        if (errorCode(error) !== 'ENOENT' || attempt === MAX_PLACE_ATTEMPTS || !(await disk.stat(tempPath)))
          throw error;
        this.#synced.delete(partitionFolder(key));
        this.#synced.delete(policyFolder(key.policy));
      }
    }
  }

  async commit(
    key: ObjectKey,
    held: readonly FileEntry[],
    archive: FileEntry & ArchiveEntry,
    isJustPublished: boolean,
  ): Promise<FileEntry[]> {
    const { disk } = this.localDevice;
    const committedName = archiveName(archive.version, archive.index, true);
    await disk.rename(pathIn(key, archive.name), pathIn(key, committedName));
    // The new name lives in the folder. Reply sooner, and a power cut can undo a commit that the proxy has counted.
    await (isJustPublished ? disk.syncFolder(objectFolder(key)) : this.sync(key));
    const names = namesOf(held).add(committedName);
    names.delete(archive.name);
    return entriesOf(names);
  }

  async addRecord(key: ObjectKey, held: readonly FileEntry[], record: NewRecord): Promise<FileEntry[]> {
    const name = `${record.content.version}.${record.kind}`;
    const names = namesOf(held);
    if (names.has(name)) await this.sync(key);
    else await this.writeSmallFile(key, name, [encodeRecord(record.content)]);
    return entriesOf(names.add(name));
  }

  /** Replaces a file of that name atomically. */
  writeSmallFile(key: ObjectKey, name: string, pieces: readonly Uint8Array[]): Promise<void> {
    return this.tempFolder.write(pieces, (tempPath) => this.place(key, tempPath, name));
  }

  /** A parent that exists may have been made by a write that has not synced it yet, so the whole chain is synced. */
  async sync(key: ObjectKey): Promise<void> {
    const [policy, partition] = [policyFolder(key.policy), partitionFolder(key)];
    const chain = [objectFolder(key), suffixFolder(key), partition];
    if (!this.#synced.has(partition)) chain.push(policy);
    if (!this.#synced.has(policy)) chain.push('');
    const { generation, disk } = this.localDevice;
    await Promise.all(chain.map((folder) => disk.syncFolder(folder)));
    if (generation === this.localDevice.generation)
      for (const folder of [policy, partition]) this.#synced.set(folder, true);
  }

  async remove(
    key: ObjectKey,
    held: readonly FileEntry[],
    entries: readonly FileEntry[],
  ): Promise<FileEntry[]> {
    const names = namesOf(held);
    for (const { name } of entries) names.delete(name);
    const left = entriesOf(names);
    // Companions go last, because an adopted file without its sidecar would be taken for damaged.
    for (const { name } of [...entries, ...left.filter(({ kind }) => kind === 'debris')])
      await this.localDevice.disk.remove(pathIn(key, name));
    const kept = left.filter(({ kind }) => kind !== 'debris');
    if (kept.length === 0) await this.prune(key);
    return kept;
  }

  /** Removes the object's folder and its parents, as far as they are empty. */
  async prune(key: ObjectKey): Promise<void> {
    const { disk } = this.localDevice;
    if (!(await disk.removeFolder(objectFolder(key)))) return;
    if (await disk.removeFolder(suffixFolder(key))) await this.prunePartition(key);
  }

  async prunePartition(key: PartitionKey): Promise<void> {
    this.#synced.delete(partitionFolder(key));
    await this.localDevice.disk.removeFolder(partitionFolder(key));
  }
}
