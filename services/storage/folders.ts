import { objectFolder, partitionFolder, policyFolder, suffixFolder, type LocalDevice } from '#archive';
import type { ObjectKey, PartitionKey } from '#protocol';
import { BoundedCache, errorCode } from '#runtime';

const MAX_REMEMBERED_FOLDERS = 65_536;
const MAX_ATTEMPTS = 4;

/** Makes, syncs and prunes the chain of folders above an object's files. */
export class Folders {
  /** Policies' and partitions' folders whose own name is known to be on disk. */
  readonly #synced = new BoundedCache<string, true>(MAX_REMEMBERED_FOLDERS);

  constructor(private readonly localDevice: LocalDevice) {
    localDevice.onChange(() => this.#synced.clear());
  }

  /** Gives a synced file its name in the object's folder, so that it survives a power cut. */
  async place(key: ObjectKey, from: string, name: string): Promise<void> {
    const { disk } = this.localDevice;
    for (let attempt = 1; ; attempt++) {
      try {
        for (const folder of [policyFolder(key.policy), partitionFolder(key)])
          if (!this.#synced.has(folder)) await disk.makeFolder(folder);
        await disk.makeFolder(suffixFolder(key));
        await disk.makeFolder(objectFolder(key));
        await disk.rename(from, `${objectFolder(key)}/${name}`);
        return await this.sync(key);
      } catch (error) {
        // Repair may have pruned an empty parent just now. With the file gone too, so is the disk.
        if (errorCode(error) !== 'ENOENT' || attempt === MAX_ATTEMPTS || !(await disk.stat(from)))
          throw error;
        this.#synced.delete(partitionFolder(key));
        this.#synced.delete(policyFolder(key.policy));
      }
    }
  }

  /** A parent that exists may have been made by a write that has not synced it yet, so all are synced. */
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

  /** Removes the object's folder and its parents, as far as they are empty. */
  async prune(key: ObjectKey): Promise<void> {
    const { disk } = this.localDevice;
    if (!(await disk.removeFolder(objectFolder(key))) || !(await disk.removeFolder(suffixFolder(key))))
      return;
    await this.prunePartition(key);
  }

  async prunePartition(key: PartitionKey): Promise<void> {
    this.#synced.delete(partitionFolder(key));
    await this.localDevice.disk.removeFolder(partitionFolder(key));
  }
}
