// The backend that keeps Swift's layout: a folder for each object, and in it a file for each entry, whose name says
// what the entry is. This file reads and quarantines; write.ts changes folders, and scan.ts walks them.
import type { z } from 'zod';
import {
  type ArchiveEntry,
  type LocalDevice,
  MAX_RECORD_BYTES,
  objectFolder,
  OpenArchive,
  type RecordEntry,
  encodeRecord,
  Sidecar,
  decodeRecord,
} from '#archive';
import type { ObjectKey, PartitionKey, Tombstone, Trailer, Version } from '#protocol';
import { type Disk, readFile, type Runtime, writeFile } from '#runtime';
import type {
  ArchiveWriter,
  BackendScanOptions,
  NewRecord,
  ScannedObject,
  ScanTroubles,
  StorageBackend,
} from '../../backend.js';
import type { TempFolder } from '../../temp-folder.js';
import { makeQuarantineFolder } from '../quarantine.js';
import { entriesOf, type FileEntry, pathIn } from './entries.js';
import { FolderScanner } from './scan.js';
import { ObjectFolders, TempArchive } from './write.js';

export class FilesBackend implements StorageBackend {
  readonly #disk: Disk;
  readonly #folders: ObjectFolders;
  readonly #scanner: FolderScanner;

  constructor(
    private readonly runtime: Pick<Runtime, 'log' | 'random'>,
    localDevice: LocalDevice,
    private readonly tempFolder: TempFolder,
  ) {
    this.#disk = localDevice.disk;
    this.#folders = new ObjectFolders(localDevice, tempFolder);
    this.#scanner = new FolderScanner(runtime, localDevice.disk);
  }

  async list(key: ObjectKey): Promise<FileEntry[]> {
    return entriesOf(await this.#disk.list(objectFolder(key)));
  }

  async stat(key: ObjectKey, { name }: FileEntry): Promise<{ arrivedAt: number } | undefined> {
    const stat = await this.#disk.stat(pathIn(key, name));
    return stat && { arrivedAt: stat.modified };
  }

  async openArchive(key: ObjectKey, entry: FileEntry & ArchiveEntry): Promise<OpenArchive> {
    const file = await this.#disk.open(pathIn(key, entry.name));
    try {
      if (entry.sidecar) {
        const sidecar = decodeRecord(await this.#readSmallFile(key, entry.sidecar), Sidecar);
        // Another length means damage, or that an archive with a trailer of its own has taken the name.
        if (sidecar.trailer.length === file.size) return OpenArchive.adopted(entry, file, sidecar);
      }
      return await OpenArchive.open(entry, file);
    } catch (error) {
      await file.close();
      throw error;
    }
  }

  async readRecord<T>(key: ObjectKey, entry: FileEntry & RecordEntry, schema: z.ZodType<T>): Promise<T> {
    const own = await this.#readSmallFile(key, entry.name);
    // Swift's `.meta` and `.ts` files are empty, and adoption has put their content into sidecars.
    const isAdopted = own.length === 0 && entry.sidecar !== undefined;
    return decodeRecord(isAdopted ? await this.#readSmallFile(key, entry.sidecar!) : own, schema);
  }

  describe(key: ObjectKey, { name }: FileEntry): string {
    return pathIn(key, name);
  }

  partitions(troubles?: ScanTroubles): Promise<PartitionKey[]> {
    return this.#scanner.partitions(troubles);
  }

  suffixes(partition: PartitionKey): Promise<string[]> {
    return this.#scanner.suffixes(partition);
  }

  isEmpty(partition: PartitionKey): Promise<boolean> {
    return this.#scanner.isEmpty(partition);
  }

  scan(partition: PartitionKey, options?: BackendScanOptions): AsyncIterable<ScannedObject> {
    return this.#scanner.scan(partition, options);
  }

  beginWrite(key: ObjectKey): ArchiveWriter {
    return new TempArchive(this.#folders, key);
  }

  commit(
    key: ObjectKey,
    held: readonly FileEntry[],
    archive: FileEntry & ArchiveEntry,
    isJustPublished: boolean,
  ): Promise<FileEntry[]> {
    return this.#folders.commit(key, held, archive, isJustPublished);
  }

  addRecord(key: ObjectKey, held: readonly FileEntry[], record: NewRecord): Promise<FileEntry[]> {
    return this.#folders.addRecord(key, held, record);
  }

  addLossMarker(key: ObjectKey, kind: 'lost' | 'lostmeta', version: Version): Promise<void> {
    return this.#folders.writeSmallFile(key, `${version}.${kind}`, []);
  }

  sync(key: ObjectKey): Promise<void> {
    return this.#folders.sync(key);
  }

  remove(key: ObjectKey, held: readonly FileEntry[], entries: readonly FileEntry[]): Promise<FileEntry[]> {
    return this.#folders.remove(key, held, entries);
  }

  prunePartition(partition: PartitionKey): Promise<void> {
    return this.#folders.prunePartition(partition);
  }

  async quarantine(key: ObjectKey, { name, sidecar }: FileEntry, replacement?: Tombstone): Promise<string> {
    const disk = this.#disk;
    const folder = await makeQuarantineFolder(disk, this.runtime.random, key);
    if (replacement) {
      // A tombstone's file name is the record of the delete, so the file is copied and then replaced atomically.
      const remains = await this.#readSmallFile(key, name).catch(() => undefined);
      await writeFile(disk, `${folder}/${name}`, remains ? [remains] : []);
      await this.#folders.writeSmallFile(key, name, [encodeRecord(replacement)]);
    } else await disk.rename(pathIn(key, name), `${folder}/${name}`);
    if (sidecar && (await disk.stat(pathIn(key, sidecar))))
      await disk.rename(pathIn(key, sidecar), `${folder}/${sidecar}`);
    await this.#folders.prune(key);
    return `${folder}/${name}`;
  }

  /** Does nothing if the archive has gone. A power cut may bring back the old sidecar, which is just as true. */
  async saveChecksums(
    key: ObjectKey,
    { sidecar }: FileEntry & ArchiveEntry,
    trailer: Trailer,
  ): Promise<void> {
    if (!sidecar) return;
    const path = pathIn(key, sidecar);
    if (!(await this.#disk.stat(path))) return;
    const content = encodeRecord({ trailer, md5: null } satisfies Sidecar);
    await this.tempFolder.write([content], (tempPath) => this.#disk.rename(tempPath, path));
  }

  #readSmallFile(key: ObjectKey, name: string): Promise<Buffer> {
    return readFile(this.#disk, pathIn(key, name), MAX_RECORD_BYTES);
  }
}
