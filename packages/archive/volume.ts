import { z } from 'zod';
import { type DeviceFault, type DeviceReport, isFault, messageOf, StoreError } from '#protocol';
import type { DeviceId } from '#ring';
import {
  type Cancel,
  type Disk,
  type DiskSpace,
  errorCode,
  grouped,
  KeyedLock,
  readFile,
  type Runtime,
  writeFile,
} from '#runtime';

export const LABEL_FILE = 'apus-device.json';
/** On an adopted device, until a start has made sure that Swift has not written to it since. */
export const HANDOVER_FILE = 'apus-adopted.json';
export const TEMP_FOLDER = 'apus-tmp';
const LABEL_DRAFT = `${TEMP_FOLDER}/${LABEL_FILE}`;
const LABEL_VERSION = 1;
const MAX_LABEL_BYTES = 4096;
const SWIFT_CACHES = ['hashes.pkl', 'hashes.invalid'];

const Label = z.object({
  version: z.number(),
  store: z.string(),
  device: z.string(),
  /** False from when a disk is found empty until repair has given it all that it should hold. */
  filled: z.boolean(),
});
type Label = z.infer<typeof Label>;

/** Marks an existing folder as a device. A new store's devices are `filled`: they lack nothing. */
export async function writeLabel(disk: Disk, label: Omit<Label, 'version'>): Promise<void> {
  await disk.makeFolder(TEMP_FOLDER);
  await disk.remove(LABEL_DRAFT);
  await writeFile(disk, LABEL_DRAFT, [
    Buffer.from(`${JSON.stringify({ version: LABEL_VERSION, ...label })}\n`),
  ]);
  await disk.rename(LABEL_DRAFT, LABEL_FILE);
  await disk.syncFolder('');
}

async function readLabel(disk: Disk): Promise<Label | undefined> {
  try {
    return Label.safeParse(JSON.parse((await readFile(disk, LABEL_FILE, MAX_LABEL_BYTES)).toString())).data;
  } catch (error) {
    if (error instanceof SyntaxError || errorCode(error) === 'ENOENT') return undefined;
    throw error;
  }
}

/** Without sidecars, Swift's files would all be taken for damaged, and go to quarantine. */
async function isUnadopted(disk: Disk): Promise<boolean> {
  if (await disk.stat(TEMP_FOLDER)) return false;
  for (const top of (await disk.list('')).filter((name) => /^objects(-\d+)?$/.test(name))) {
    for (const partition of (await disk.list(top)).filter((name) => /^\d+$/.test(name)))
      if ((await disk.list(`${top}/${partition}`)).some((name) => SWIFT_CACHES.includes(name))) return true;
  }
  return false;
}

export interface VolumeSettings {
  id: DeviceId;
  disk: Disk;
  storeId: string;
  /** An empty folder that is no mount point is a missing disk, not a fresh one. */
  mountCheck: boolean;
  /** Keeps other processes off the disk that is now in the folder. Undefined if one of them has it. */
  lock?: () => Promise<Cancel | undefined>;
}

/** Knows whether a device's folder is there, and is still the same disk. The storage and catalog actors share it. */
export class Volume {
  readonly id: DeviceId;
  readonly disk: Disk;
  /** Changes whenever the disk goes or comes. What was opened or cached under another generation is void. */
  generation = 0;
  fault: DeviceFault | null = null;
  space: DiskSpace = { totalBytes: 0, freeBytes: 0, freeInodes: 0 };
  readonly #listeners = new Set<() => void>();
  readonly #labelLock = new KeyedLock();
  #identity: string | undefined;
  #unlock: Cancel | undefined;
  #filled = false;
  #problem: string | null = 'it has not been looked at yet';

  /** Looks at the folder again. It never fails: a problem makes the device `down`. */
  readonly probe = grouped(() => this.#labelLock.run('', () => this.#look()));

  constructor(
    private readonly runtime: Pick<Runtime, 'log'>,
    private readonly settings: VolumeSettings,
  ) {
    this.id = settings.id;
    this.disk = settings.disk;
  }

  get state(): DeviceReport['state'] {
    if (this.#problem !== null) return 'down';
    return this.#filled ? 'up' : 'filling';
  }

  get writable(): boolean {
    return this.state !== 'down' && this.fault !== 'read-only';
  }

  /** A writer that is refused before it sends anything can still take a handoff. */
  expectWritable(): void {
    if (!this.writable) throw new StoreError('disk-error', `${this.id} (it is read-only)`);
  }

  report(): DeviceReport {
    const { totalBytes, freeBytes } = this.space;
    return {
      id: this.id,
      state: this.state,
      problem: this.#problem,
      path: this.disk.root,
      fileSystem: this.#identity?.split(':')[0],
      totalBytes,
      freeBytes,
    };
  }

  /** Called when `state` or `generation` changes. */
  onChange(listener: () => void): Cancel {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  /**
   * Runs `work` and vouches that one and the same disk was there before and after it, since open files
   * outlive a pulled disk and a missing one looks empty. Pass `generation` to continue earlier work.
   */
  use<T>(work: () => Promise<T>, generation?: number): Promise<T> {
    return this.#run(work, generation, true);
  }

  /** Like `use`, without the look afterwards: for work whose success says nothing of what the disk holds. */
  useUnvouched<T>(work: () => Promise<T>, generation?: number): Promise<T> {
    return this.#run(work, generation, false);
  }

  async #run<T>(work: () => Promise<T>, generation: number | undefined, vouches: boolean): Promise<T> {
    if (this.state === 'down') await this.probe();
    const began = generation ?? this.generation;
    this.#expect(began);
    const result = await work().catch(async (error: unknown) => {
      await this.probe();
      this.#expect(began);
      throw this.#asFault(error);
    });
    if (vouches) await this.probe();
    this.#expect(began);
    return result;
  }

  /** Records whether the disk of that generation holds all that it should. */
  setFilled(filled: boolean, generation: number): Promise<void> {
    return this.#labelLock.run('', async () => {
      await this.#look();
      this.#expect(generation);
      if (filled === this.#filled) return;
      await writeLabel(this.disk, { store: this.settings.storeId, device: this.id, filled });
      this.#identity = (await this.disk.stat(LABEL_FILE))?.identity;
      this.#filled = filled;
      this.#notify();
    });
  }

  async measure(): Promise<void> {
    if (this.state !== 'down') this.space = await this.disk.space().catch(() => this.space);
  }

  #expect(generation: number): void {
    if (this.#problem === null && generation === this.generation) return;
    throw new StoreError('device-down', `${this.id} (${this.#problem ?? 'it was taken away meanwhile'})`);
  }

  #asFault(error: unknown): unknown {
    const code = isFault(error) ? undefined : errorCode(error);
    if (code === undefined) return error;
    const full = ['ENOSPC', 'EDQUOT', 'SQLITE_FULL'].includes(code);
    return new StoreError(full ? 'disk-full' : 'disk-error', `${this.id} (${code})`, error);
  }

  async #look(): Promise<void> {
    try {
      const identity = (await this.disk.stat(LABEL_FILE))?.identity;
      if (identity !== undefined && identity === this.#identity) return;
      this.#letGo();
      await this.#mount();
      this.#become(null);
    } catch (error) {
      this.#identity = undefined;
      this.#letGo();
      this.#become(messageOf(error));
    }
  }

  #letGo(): void {
    this.#unlock?.();
    this.#unlock = undefined;
  }

  async #mount(): Promise<void> {
    const { disk, id, storeId, mountCheck, lock } = this.settings;
    if (!(await disk.stat(''))?.isFolder) throw new Error('its folder is missing');
    const label = await readLabel(disk);
    if (label && label.version > LABEL_VERSION) throw new Error('it was written by a newer Apus');
    if (label && label.store !== storeId) throw new Error('it belongs to another store');
    if (!label && mountCheck && !(await disk.isMountPoint())) throw new Error('nothing is mounted there');
    if (!label && (await isUnadopted(disk))) throw new Error("it holds Swift's files, and was not adopted");
    if (await disk.stat(HANDOVER_FILE)) throw new Error('it was adopted, and needs a restart of its process');
    this.#unlock = await lock?.();
    if (lock && !this.#unlock) throw new Error('another process has locked it');
    // Another device's disk keeps its archives, which repair sends home, but it is empty of ours.
    if (label?.device !== id) await writeLabel(disk, { store: storeId, device: id, filled: false });
    await disk.makeFolder(TEMP_FOLDER);
    await disk.remove(LABEL_DRAFT);
    this.space = await disk.space();
    this.#filled = label?.device === id && label.filled;
    this.#identity = (await disk.stat(LABEL_FILE))?.identity;
  }

  #become(problem: string | null): void {
    if (problem !== null && problem === this.#problem) return;
    const first = this.generation === 0;
    this.#problem = problem;
    this.generation++;
    if (problem !== null) this.runtime.log.warn({ device: this.id, problem }, 'device is down');
    else if (!first) this.runtime.log.info({ device: this.id, state: this.state }, 'device is back');
    this.#notify();
  }

  #notify(): void {
    for (const listener of this.#listeners) listener();
  }
}
