import {
  policyFolder,
  QUARANTINE_FOLDER,
  OBJECT_FOLDER,
  PARTITION_FOLDER,
  POLICY_FOLDER,
  SUFFIX_FOLDER,
} from '#archive';
import { messageOf, type ObjectKey } from '#protocol';
import { type Disk, errorCode, type Runtime } from '#runtime';

/** Caches and locks, ours and Swift's. */
const EXPECTED = /^(?:hashes\.|\.lock|auditor_status_)/;

export interface Troubles {
  odd: number;
  unreadable: number;
}

/** Walks a device's object folders in the order of their paths. What does not belong is counted and passed by. */
export class Tree {
  /** The share of the partitions that lie behind. */
  progress = 0;

  constructor(
    private readonly runtime: Runtime,
    private readonly disk: Disk,
    private readonly troubles: Troubles,
  ) {}

  /** The objects whose folder is `from` or later; with null, those from a random partition on. */
  async *objects(from: string | null): AsyncGenerator<ObjectKey, void> {
    const partitions = await this.#partitions();
    const first = from ?? partitions[Math.floor(this.runtime.random.fraction() * partitions.length)]?.path;
    const isAhead = (path: string): boolean => `${path}/~` >= (first ?? '');
    for (const [at, { path, policy, partition }] of partitions.entries()) {
      if (!isAhead(path)) continue;
      this.progress = at / partitions.length;
      for (const suffix of await this.#folders(path, SUFFIX_FOLDER, !first?.startsWith(`${path}/`))) {
        const folder = `${path}/${suffix}`;
        if (!isAhead(folder)) continue;
        for (const hash of await this.#folders(folder, OBJECT_FOLDER, !first?.startsWith(`${folder}/`))) {
          if (!isAhead(`${folder}/${hash}`)) continue;
          if (hash.endsWith(suffix)) yield { policy, partition, hash };
          else this.troubles.odd++;
        }
      }
    }
    this.progress = 1;
  }

  /** Empty when the folder cannot be read. */
  async list(folder: string): Promise<string[]> {
    try {
      return await this.disk.list(folder);
    } catch (error) {
      if (errorCode(error) === undefined) throw error;
      if (errorCode(error) === 'ENOTDIR') await this.#clearAway(folder);
      else this.troubles.unreadable++;
      this.runtime.log.warn({ disk: this.disk.root, folder, reason: messageOf(error) }, 'passed a folder by');
      return [];
    }
  }

  async #partitions(): Promise<{ path: string; policy: number; partition: number }[]> {
    const partitions = [];
    for (const name of await this.disk.list('')) {
      const match = POLICY_FOLDER.exec(name);
      if (!match) continue;
      const policy = Number(match[1] ?? 0);
      for (const partition of await this.#folders(policyFolder(policy), PARTITION_FOLDER, false))
        partitions.push({ path: `${name}/${partition}`, policy, partition: Number(partition) });
    }
    return partitions.sort((a, b) => (`${a.path}/` < `${b.path}/` ? -1 : 1));
  }

  async #folders(parent: string, pattern: RegExp, isFirstVisit: boolean): Promise<string[]> {
    const names = await this.list(parent);
    if (isFirstVisit)
      this.troubles.odd += names.filter((name) => !pattern.test(name) && !EXPECTED.test(name)).length;
    return names.filter((name) => pattern.test(name)).sort();
  }

  /** A file with a folder's name would make every write below it fail. */
  async #clearAway(path: string): Promise<void> {
    this.troubles.odd++;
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
