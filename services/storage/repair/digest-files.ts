// The files in which a device caches its digests: one in each partition's folder for its suffixes, and one for all
// partitions, written at an orderly stop. They are state of the device and hold no object, so they bypass the backend.
// Losing one costs only a scan.
import { z } from 'zod';
import {
  type LocalDevice,
  MAX_RECORD_BYTES,
  partitionFolder,
  policyFolder,
  encodeRecord,
  decodeRecord,
} from '#archive';
import { Count, FolderDigest, type PartitionKey, Suffix } from '#protocol';
import { type Disk, readFile } from '#runtime';

const SUFFIXES_FILE = 'hashes.apus';
const PARTITIONS_FILE = 'apus-digests';
const MIN_SUFFIXES_FOR_FOLDER = 1024;
const ROWS_PER_PAGE = 4096;
const MAX_SAVED_PARTITIONS = 65_536;

const SavedSuffixes = z.object({ suffixes: z.array(z.tuple([Suffix, FolderDigest])) });
/** A policy, a partition, and that partition's digest. */
const SavedDigest = z.tuple([Count, Count, FolderDigest]);
const SavedPartitions = z.object({ pages: z.array(z.array(SavedDigest)) });
export type SavedDigest = z.infer<typeof SavedDigest>;

const suffixesPath = (key: PartitionKey): string => `${partitionFolder(key)}/${SUFFIXES_FILE}`;

export class DigestFiles {
  readonly #disk: Disk;

  constructor(private readonly localDevice: LocalDevice) {
    this.#disk = localDevice.disk;
  }

  async loadSuffixes(key: PartitionKey): Promise<Map<string, FolderDigest>> {
    return new Map((await this.#load(suffixesPath(key), SavedSuffixes))?.suffixes);
  }

  /** Returns whether the disk took the file. */
  async saveSuffixes(key: PartitionKey, suffixes: Map<string, FolderDigest>): Promise<boolean> {
    // A partition that is all packed has no folder. It gets one only when a scan of it costs more than two inodes do.
    if (suffixes.size >= MIN_SUFFIXES_FOR_FOLDER) {
      // Packs are scanned from memory, so the disk may have gone unnoticed, and its mount point must stay empty.
      await this.localDevice.probe();
      for (const folder of [policyFolder(key.policy), partitionFolder(key)])
        await this.#disk.makeFolder(folder).catch(() => undefined);
    }
    return this.#store(suffixesPath(key), { suffixes: [...suffixes] });
  }

  /** Swift's own caches go too, or they would keep an adopted partition's folder alive. */
  async removeSuffixes(key: PartitionKey): Promise<void> {
    for (const name of await this.#disk.list(partitionFolder(key))) {
      if (name.startsWith('hashes.')) await this.#disk.remove(`${partitionFolder(key)}/${name}`);
    }
  }

  /** Spares the next start a scan of the whole disk. */
  async savePartitions(rows: readonly SavedDigest[]): Promise<void> {
    const kept = rows.slice(0, MAX_SAVED_PARTITIONS);
    const pages = Array.from({ length: Math.ceil(kept.length / ROWS_PER_PAGE) }, (_, page) =>
      kept.slice(page * ROWS_PER_PAGE, (page + 1) * ROWS_PER_PAGE),
    );
    if (pages.length > 0) await this.#store(PARTITIONS_FILE, { pages });
  }

  /** Reads the file and durably removes it, so that a start after a later crash cannot believe it. */
  async takePartitions(): Promise<SavedDigest[]> {
    if (!(await this.#disk.stat(PARTITIONS_FILE))) return [];
    const saved = await this.#load(PARTITIONS_FILE, SavedPartitions);
    await this.#disk.remove(PARTITIONS_FILE);
    await this.#disk.syncFolder('');
    return saved?.pages.flat() ?? [];
  }

  /** A cache that cannot be read, for whatever reason, counts as missing. */
  async #load<T>(path: string, schema: z.ZodType<T>): Promise<T | undefined> {
    try {
      return decodeRecord(await readFile(this.#disk, path, MAX_RECORD_BYTES), schema);
    } catch {
      return undefined;
    }
  }

  /** The file is not synced, because a torn one fails its checksum. */
  async #store(path: string, record: object): Promise<boolean> {
    try {
      await this.#disk.remove(path);
      const file = await this.#disk.create(path);
      await file.write(0, [encodeRecord(record)]).finally(() => file.close());
      return true;
    } catch {
      return false;
    }
  }
}
