// Which disk is in a device's folder. Once a disk has been inspected, the identity of its label file stands for all that
// was found out, so a single `stat` tells whether the same disk is still there.
import { FIRST_LEVEL, type LevelSource } from '#protocol';
import type { DeviceId } from '#ring';
import { type Disk, fileSystemOf } from '#runtime';
import {
  diskWentAway,
  inspectFolder,
  isSameDisk,
  LABEL_FILE,
  TEMP_FOLDER,
  TEMP_LABEL,
  writeLabel,
} from './label.js';

interface IdentitySettings {
  id: DeviceId;
  storeId: string;
  mountCheck: boolean;
  level?: LevelSource;
}

export class DiskIdentity {
  /** The identities of the device's folder and of its label file, as far as they are known. */
  root: string | undefined;
  label: string | undefined;
  /** The feature level in the label. */
  level: number = FIRST_LEVEL;
  /** A crash may have left a temporary label, which a disk that takes no writes cannot remove. */
  mayHaveTempLabel = false;
  #wasMountPoint = false;

  constructor(
    private readonly disk: Disk,
    private readonly settings: IdentitySettings,
  ) {}

  get fileSystem(): string | undefined {
    return this.label && fileSystemOf({ identity: this.label });
  }

  /** The level that the label should have. A disk keeps one above the store's, since its files may be of that level. */
  get dueLevel(): number {
    return Math.max(this.level, this.settings.level?.current ?? FIRST_LEVEL);
  }

  async isUnchanged(): Promise<boolean> {
    const { label } = this;
    return label !== undefined && label === (await this.disk.stat(LABEL_FILE))?.identity;
  }

  /**
   * Inspects the disk that is in the folder, and labels it if need be, after `probe` has passed. It returns whether the
   * disk is filled, and throws the reason if the disk must be left alone. Call `noteLabel` afterwards.
   */
  async inspect(probe: (hasLabel: boolean) => Promise<void>): Promise<boolean> {
    const { id, storeId, mountCheck } = this.settings;
    const { disk } = this;
    this.root = this.label = undefined;
    const root = await disk.stat('');
    if (!root?.isFolder) throw new Error('its folder is missing');
    this.root = root.identity;
    const isMountPoint = await disk.isMountPoint();
    // Even without the mount check, a disk that is unmounted must not be rebuilt on the file system below it.
    const label = await inspectFolder(disk, storeId, isMountPoint || !(mountCheck || this.#wasMountPoint));
    this.#wasMountPoint = isMountPoint;
    this.level = label?.level ?? FIRST_LEVEL;
    await probe(label !== undefined);
    // Another device's disk keeps its archives, which repair sends home, but it has none of this device's.
    if (label?.device !== id) await this.writeLabel(disk, false);
    // A read-only disk needs neither of these.
    await Promise.allSettled([disk.makeFolder(TEMP_FOLDER), this.removeTempLabel()]);
    return label?.device === id && label.filled;
  }

  /** Labels the disk that was inspected. Call `noteLabel` afterwards. */
  async writeLabel(disk: Disk, filled: boolean): Promise<void> {
    const { id: device, storeId: store } = this.settings;
    const level = this.dueLevel;
    await writeLabel(disk, { store, device, filled, level }, this.root);
    this.level = level;
  }

  /** Remembers the label file's identity, having made sure that the file is on the disk that was inspected. */
  async noteLabel(): Promise<void> {
    const label = await this.disk.stat(LABEL_FILE);
    if (!(await isSameDisk(this.disk, this.root ?? ''))) throw diskWentAway();
    this.label = label?.identity;
  }

  async removeTempLabel(): Promise<void> {
    this.mayHaveTempLabel = await this.disk.remove(TEMP_LABEL).then(
      () => false,
      () => true,
    );
  }

  /** Lets a plain folder count as a fresh disk again, although a disk was mounted on it before. */
  forgetMountPoint(): void {
    this.#wasMountPoint = false;
  }
}
