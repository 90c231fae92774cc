// Gives the `PackStore` of the disk that a device has now. A disk gets one with its first packed write, so a store that
// does not pack leaves no trace of it.
import { LABEL_FILE, PACKS_FOLDER } from '#archive';
import { StoreError } from '#protocol';
import { KeyedLock, writeFile } from '#runtime';
import { LAST_RESORT_FILES, type TombstoneReserve } from '../../tombstone-reserve.js';
import { encodeFrame } from './frames.js';
import { JOURNAL_FILE, NEXT_JOURNAL_FILE } from './journal.js';
import type { PackLimits } from './limits.js';
import { folderAmong, newFolderName, PackFolder, type PackHost, PACKS_MARKER } from './pack-folder.js';
import { ALL_IDS, dataName, gapFor, indexName } from './pack-names.js';
import { PackStore } from './pack-store.js';

const FIRST_PACK = { ...gapFor(ALL_IDS), number: 1 };
/** What a crash may leave of a folder that was being begun. */
const FIRST_FILES = [dataName(FIRST_PACK), indexName(FIRST_PACK), NEXT_JOURNAL_FILE];

interface Mount {
  generation: number;
  folder: PackFolder;
  store: PackStore | undefined;
}

export class MountedPacks {
  readonly #lock = new KeyedLock();
  #mount: Mount | undefined;

  constructor(
    private readonly host: PackHost,
    private readonly reserve: TombstoneReserve,
    private readonly limits: PackLimits,
  ) {}

  /** The store, if this disk's has been opened. */
  get opened(): PackStore | undefined {
    return this.#current?.store;
  }

  /** Undefined if the disk has no packs. */
  async store(): Promise<PackStore | undefined> {
    return (this.#current ?? (await this.#lock.run('', () => this.#open()))).store;
  }

  async storeToWrite(): Promise<PackStore> {
    return (
      this.opened ??
      this.#lock.run('', async () => {
        const mount = await this.#open();
        if (mount.store) return mount.store;
        await this.reserve.withRoom(LAST_RESORT_FILES, () => this.#begin(mount.folder));
        return (mount.store = await PackStore.open(mount.folder, this.reserve, this.limits));
      })
    );
  }

  get #current(): Mount | undefined {
    return this.#mount?.generation === this.host.localDevice.generation ? this.#mount : undefined;
  }

  async #open(): Promise<Mount> {
    if (this.#current) return this.#current;
    const { localDevice, runtime } = this.host;
    // The same disk may be back, and a call that the earlier mount began may not have reached it yet.
    await this.#mount?.store?.close();
    this.#mount = undefined;
    const { generation } = localDevice;
    const disk = localDevice.diskOf(generation);
    const names = await disk.list('');
    if (!names.includes(LABEL_FILE))
      throw new StoreError('device-down', `${localDevice.id} (its disk has gone)`);
    const [name, isMarked] = [folderAmong(names), names.includes(PACKS_MARKER)];
    const folder = new PackFolder(this.host, disk, generation, name ?? newFolderName(runtime), isMarked);
    const isBegun =
      isMarked || (name !== undefined && (await disk.list(name)).some((file) => !FIRST_FILES.includes(file)));
    const store = isBegun ? await PackStore.open(folder, this.reserve, this.limits) : undefined;
    // One that was copied here, or put back after it had been given up, may have what this one lacks.
    const others = names.filter((other) => other !== name && PACKS_FOLDER.test(other));
    if (others.length > 0)
      folder.noteLoss(ALL_IDS, `further folders of packs are not read: ${others.join(', ')}`);
    return (this.#mount = { generation, folder, store });
  }

  /** The journal comes last, and shows that the folder is complete. */
  async #begin(folder: PackFolder): Promise<void> {
    const { disk } = folder;
    await folder.make();
    for (const file of FIRST_FILES) {
      await disk.remove(folder.pathOf(file));
      await writeFile(disk, folder.pathOf(file), file === NEXT_JOURNAL_FILE ? [encodeFrame([], 0)] : []);
    }
    await folder.sync();
    await disk.rename(folder.pathOf(NEXT_JOURNAL_FILE), folder.pathOf(JOURNAL_FILE));
  }
}
