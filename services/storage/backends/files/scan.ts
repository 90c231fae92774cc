// Walks a device's object folders in the order of their paths.
import {
  OBJECT_FOLDER,
  objectFolder,
  parseFileName,
  PARTITION_FOLDER,
  partitionFolder,
  POLICY_FOLDER,
  QUARANTINE_FOLDER,
  SUFFIX_FOLDER,
  suffixOf,
} from '#archive';
import { messageOf, type ObjectKey, type PartitionKey } from '#protocol';
import { type Disk, errorCode, type Runtime } from '#runtime';
import type { BackendScanOptions, ScannedEntries, ScannedObject, ScanTroubles } from '../../backend.js';
import { cursorWithin, inScanOrder, isAhead, resumePoint } from '../cursors.js';
import { entriesOf, type FileEntry } from './entries.js';

/** Caches and locks, ours and Swift's, which lie between the folders and are not odd. */
const EXPECTED = /^(?:hashes\.|\.lock|auditor_status_)/;
const PARALLEL_FOLDERS = 4;
const MAX_TRIED_SUFFIXES = 2;

export class FolderScanner {
  constructor(
    private readonly runtime: Pick<Runtime, 'log' | 'random'>,
    private readonly disk: Disk,
  ) {}

  async partitions(troubles?: ScanTroubles): Promise<PartitionKey[]> {
    const found: PartitionKey[] = [];
    for (const folder of await this.#list('')) {
      const match = POLICY_FOLDER.exec(folder);
      if (!match) continue;
      const policy = Number(match[1] ?? 0);
      for (const name of await this.#list(folder, troubles))
        if (PARTITION_FOLDER.test(name)) found.push({ policy, partition: Number(name) });
    }
    return inScanOrder(found);
  }

  suffixes(partition: PartitionKey): Promise<string[]> {
    return this.#subfolders(partitionFolder(partition), SUFFIX_FOLDER, {});
  }

  /** Whether a scan of the partition would find nothing, not even something odd or a folder that it cannot read. */
  async isEmpty(partition: PartitionKey): Promise<boolean> {
    try {
      return (await this.disk.list(partitionFolder(partition))).every((name) => EXPECTED.test(name));
    } catch (error) {
      if (errorCode(error) === undefined) throw error;
      return false;
    }
  }

  async *scan(
    { policy, partition }: PartitionKey,
    options: BackendScanOptions = {},
  ): AsyncGenerator<ScannedObject, void> {
    const { from = '', troubles, prune } = options;
    const root = partitionFolder({ policy, partition });
    if (!isAhead(root, from)) return;
    const due = (await this.#suffixesIn(root, options)).filter((suffix) =>
      isAhead(`${root}/${suffix}`, from),
    );
    // A scrub may stop at any object, and must not count the troubles of folders that it has not reached.
    const width = troubles ? 1 : PARALLEL_FOLDERS;
    for (let at = 0; at < due.length; at += width) {
      const folders = await Promise.all(
        due.slice(at, at + width).map(async (suffix) => {
          const folder = `${root}/${suffix}`;
          const hashes = await this.#subfolders(folder, OBJECT_FOLDER, options);
          // A write that has just made this folder makes it again.
          if (prune && hashes.length === 0) await this.disk.removeFolder(folder).catch(() => undefined);
          return { suffix, folder, hashes };
        }),
      );
      for (const { suffix, folder, hashes } of folders) {
        for (const hash of hashes) {
          if (!isAhead(`${folder}/${hash}`, from)) continue;
          if (suffixOf(hash) === suffix) yield this.#object({ policy, partition, hash }, options);
          else if (troubles) troubles.odd++;
        }
      }
    }
  }

  /** A few suffixes are just tried. For more, one listing tells which have a folder, as none may if all is packed. */
  async #suffixesIn(root: string, options: BackendScanOptions): Promise<string[]> {
    const { suffixes } = options;
    if (suffixes && suffixes.size <= MAX_TRIED_SUFFIXES) return [...suffixes].sort();
    const present = await this.#subfolders(root, SUFFIX_FOLDER, options);
    return suffixes ? present.filter((suffix) => suffixes.has(suffix)) : present;
  }

  #object(key: ObjectKey, { from = '', troubles }: BackendScanOptions): ScannedObject {
    const folder = objectFolder(key);
    const list = async (): Promise<ScannedEntries> => {
      const names = await this.#list(folder, troubles);
      const entries = entriesOf(names);
      const resumeAt = resumePoint(key, entries, from);
      // The scan that stopped within this object has counted its odd files already.
      if (troubles && !resumeAt) troubles.odd += names.filter((name) => !parseFileName(name)).length;
      return { entries, isVacant: names.length === 0, resumeAt };
    };
    return {
      key,
      cursor: folder,
      cursorWithin: (archive, at) => cursorWithin(key, (archive as FileEntry).name, at),
      list,
    };
  }

  async #subfolders(
    parent: string,
    pattern: RegExp,
    { from, troubles }: BackendScanOptions,
  ): Promise<string[]> {
    const names = await this.#list(parent, troubles);
    const isFirstVisit = !from?.startsWith(`${parent}/`);
    if (troubles && isFirstVisit)
      troubles.odd += names.filter((name) => !pattern.test(name) && !EXPECTED.test(name)).length;
    return names.filter((name) => pattern.test(name)).sort();
  }

  /** A file in the place of a folder holds no objects. Any other error is no proof that the folder is empty. */
  async #list(folder: string, troubles?: ScanTroubles): Promise<string[]> {
    try {
      return await this.disk.list(folder);
    } catch (error) {
      const code = errorCode(error);
      if (!troubles && code === 'ENOTDIR') return [];
      if (!troubles || code === undefined) throw error;
      if (code === 'ENOTDIR') {
        troubles.odd++;
        await this.#quarantineStrayFile(folder);
      } else troubles.unreadable++;
      this.runtime.log.warn({ disk: this.disk.root, folder, reason: messageOf(error) }, 'passed a folder by');
      return [];
    }
  }

  /** A file with a folder's name would make every write below it fail. */
  async #quarantineStrayFile(path: string): Promise<void> {
    try {
      if ((await this.disk.stat(path))?.isFolder !== false) return;
      await this.disk.makeFolder(QUARANTINE_FOLDER);
      const name = `${path.replaceAll('/', '-')}-${this.runtime.random.hex(4)}`;
      await this.disk.rename(path, `${QUARANTINE_FOLDER}/${name}`);
    } catch (error) {
      if (errorCode(error) === undefined) throw error;
    }
  }
}
