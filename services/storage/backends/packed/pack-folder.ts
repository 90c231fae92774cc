// The folder of one disk's packs, for as long as that disk stays mounted: how it is found and begun, how a file in it is
// known to be lost, and what must happen before the signs of a loss are removed.
import { randomBytes } from 'node:crypto';
import { type LocalDevice, PACKS_FOLDER, QUARANTINE_FOLDER } from '#archive';
import { type Disk, errorCode, readFile, type Runtime, writeFile } from '#runtime';
import { isMediaError, MAX_SUSPECTS, MIN_FAILING_MS, MIN_FAILURES } from '../../media-errors.js';
import type { IdRange } from './pack-names.js';

/** An empty file which shows that the disk has had packs, so that a missing folder counts as lost and not as new. */
export const PACKS_MARKER = 'apus-packs';
const SPARE_FILE = 'spare';
const FILLER_BYTES = 64 * 1024;
/** A file system that compresses would keep no room for zeros. */
const FILLER = randomBytes(FILLER_BYTES);

export interface PackHost {
  runtime: Pick<Runtime, 'log' | 'random' | 'clock'>;
  localDevice: LocalDevice;
  /** Is told of the ids that may have lost entries. */
  onLoss(range: IdRange): void;
}

export const newFolderName = ({ random }: Pick<Runtime, 'random'>): string => `packs-${random.hex(4)}`;

export const folderAmong = (names: readonly string[]): string | undefined =>
  names.filter((name) => PACKS_FOLDER.test(name)).sort()[0];

export class PackFolder {
  readonly #suspects = new Map<string, { failures: number; since: number }>();
  #hasUnsavedLoss = false;
  #spareBytes: number | undefined;

  constructor(
    readonly host: PackHost,
    readonly disk: Disk,
    private readonly generation: number,
    readonly name: string,
    private isMarked: boolean,
  ) {}

  pathOf(file: string): string {
    return `${this.name}/${file}`;
  }

  sync(): Promise<void> {
    return this.disk.syncFolder(this.name);
  }

  /** A disk that has been pulled looks as if it had lost everything. */
  async expectSameDisk(): Promise<void> {
    await this.host.localDevice.use(async () => undefined, this.generation);
  }

  async make(): Promise<void> {
    await this.expectSameDisk();
    await this.disk.makeFolder(this.name);
    await this.expectSameDisk();
    await this.disk.syncFolder('');
  }

  /** The marker is made in the folder and moved out of it, so that it cannot land on another disk. */
  async mark(): Promise<void> {
    if (!this.isMarked) {
      await this.disk.remove(this.pathOf(PACKS_MARKER));
      await writeFile(this.disk, this.pathOf(PACKS_MARKER), []);
      await this.disk.rename(this.pathOf(PACKS_MARKER), PACKS_MARKER);
      this.isMarked = true;
    }
    await this.disk.syncFolder('');
  }

  /**
   * The file's first `limit` bytes. A file that has been unreadable for minutes, on a disk that otherwise works, reads
   * as empty, and so counts as damaged.
   */
  async read(file: string, limit: number): Promise<Buffer> {
    try {
      const bytes = await readFile(this.disk, this.pathOf(file), limit);
      this.#suspects.delete(file);
      return bytes;
    } catch (error) {
      if (!isMediaError(error) || this.#suspects.size >= MAX_SUSPECTS) throw error;
      const now = this.host.runtime.clock.elapsed();
      await this.host.localDevice.expectReadable();
      const suspect = this.#suspects.get(file) ?? { failures: 0, since: now };
      this.#suspects.set(file, suspect);
      if (++suspect.failures < MIN_FAILURES || now - suspect.since < MIN_FAILING_MS) throw error;
      return Buffer.alloc(0);
    }
  }

  noteLoss({ start, end }: IdRange, reason: string): void {
    const { runtime, localDevice } = this.host;
    if (localDevice.generation !== this.generation) return;
    runtime.log.warn(
      { device: localDevice.id, folder: this.name, start, end, reason },
      'packed objects are lost, and will be refilled',
    );
    this.#hasUnsavedLoss = true;
    this.host.onLoss({ start, end });
    localDevice.noteLoss();
  }

  /** Call it before a lost file is replaced. From then on, only the disk's label tells a restart of the loss. */
  async prepareToMend(): Promise<void> {
    const { localDevice } = this.host;
    const { losses } = localDevice;
    if (this.#hasUnsavedLoss) await localDevice.saveLoss(this.generation);
    if (losses === localDevice.losses) this.#hasUnsavedLoss = false;
    await this.make();
  }

  async quarantine(file: string): Promise<void> {
    const target = `${QUARANTINE_FOLDER}/${this.name}-${this.host.runtime.random.hex(4)}-${file}`;
    await this.disk.makeFolder(QUARANTINE_FOLDER);
    await this.disk.rename(this.pathOf(file), target);
    for (const folder of [QUARANTINE_FOLDER, '']) await this.disk.syncFolder(folder);
  }

  /** Holds back room in which a pack can be rewritten, which is how a full disk gets the room of deletes back. */
  async holdSpare(bytes: number): Promise<void> {
    const path = this.pathOf(SPARE_FILE);
    this.#spareBytes ??= (await this.disk.stat(path))?.size ?? 0;
    if (this.#spareBytes >= bytes && this.#spareBytes <= 4 * bytes) return;
    await this.releaseSpare();
    const file = await this.disk.create(path);
    try {
      for (let at = 0; at < bytes; at += FILLER_BYTES) await file.write(at, [FILLER.subarray(0, bytes - at)]);
    } finally {
      await file.close();
    }
    this.#spareBytes = bytes;
  }

  async releaseSpare(): Promise<void> {
    this.#spareBytes = 0;
    await this.disk.remove(this.pathOf(SPARE_FILE));
  }
}

/** Passes over a fault of the outside world, but not over a bug. */
export function ignoreFault(error: unknown): undefined {
  if (errorCode(error) === undefined) throw error;
  return undefined;
}
