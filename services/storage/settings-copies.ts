// Keeps the settings that find data on each device of the process, for `apus recover`. The copy is state of the device and
// holds no object, so it bypasses the backend. Each disk is brought up to date by itself, and no request waits for one.
import { type ActorContext, messageOf } from '#protocol';
import { fillFile } from '#runtime';
import {
  changedFiles,
  DEVICE_COPY_FILE,
  type DeviceCopy,
  deviceCopyOf,
  formatDeviceCopy,
  includes,
  lacksKeysOf,
  type Live,
  readDeviceCopy,
  type Settings,
} from '#settings';
import type { StorageDevice } from './storage-device.js';

export interface CopySource {
  settings: Live<Settings>;
  /** What `apus recover` needs to know of how this host runs the devices. */
  host: unknown;
}

type Holder = Pick<StorageDevice, 'localDevice' | 'tempFolder'>;

interface Wanted {
  settings: Settings;
  copy: DeviceCopy;
  bytes: Buffer;
}

/** The last look at one disk. Another is due when the settings or the disk change, and otherwise at `dueAt`. */
interface Look {
  wanted: Wanted;
  generation: number;
  dueAt: number;
}

/** No audit reads the copy, so this is what finds one that has rotted or was removed. */
const VERIFY_MS = 3_600_000;
const RETRY_MS = 10_000;

const LATER_FORMAT = 'it was written by a newer Apus';
const AHEAD =
  'it has newer rings or policies than this process. If DIR/etc is from an old backup, see `apus recover`';
const MORE_KEYS =
  'it names root keys that these settings lack. If DIR/etc is from an old backup, see `apus recover`';
const LASTING = [LATER_FORMAT, AHEAD, MORE_KEYS];
const POLICY_RING = /^object(-\d+)?\.ring\.gz$/;

/** Such a copy may be the only record of where the newest objects lie. */
function isAhead(found: DeviceCopy, { copy: own, settings }: Wanted): boolean {
  if (found.storeId !== own.storeId) return false;
  if (found.version > own.version) return changedFiles(found.files, own.files).length > 0;
  // New users raise the version of old settings too, so a policy goes only if it was removed from these very settings.
  const hasOtherPolicy = [...found.files.keys()].some(
    (name) => POLICY_RING.test(name) && !own.files.has(name),
  );
  return (
    hasOtherPolicy && !includes(settings.bundle, { version: found.bundleVersion, hash: found.bundleHash })
  );
}

/** Such a copy may be the only record of which keys the objects need. */
const namesOtherKeys = (found: DeviceCopy, { copy: own }: Wanted): boolean =>
  found.storeId === own.storeId && lacksKeysOf(own.files, found.files);

export class SettingsCopies {
  readonly #looks = new Map<Holder, Look>();
  readonly #updates = new Map<Holder, Promise<void>>();
  /** For each device, the problem that was last logged. */
  readonly #problems = new Map<Holder, string>();
  #wanted: Wanted | undefined;

  constructor(
    private readonly context: Pick<ActorContext, 'clock' | 'log'>,
    private readonly devices: readonly Holder[],
    private readonly source: CopySource,
  ) {}

  /** Writes the copies that are due. With none it costs no I/O. It never fails, but lasts as long as the slowest disk. */
  async update(): Promise<void> {
    await Promise.all(this.devices.map((device) => this.#updates.get(device) ?? this.#begin(device)));
  }

  #begin(device: Holder): Promise<void> {
    const update = this.#updateWhileDue(device).finally(() => this.#updates.delete(device));
    this.#updates.set(device, update);
    return update;
  }

  get #current(): Wanted {
    const settings = this.source.settings.current;
    if (this.#wanted?.settings === settings) return this.#wanted;
    const copy = deviceCopyOf(settings, this.source.host);
    return (this.#wanted = { settings, copy, bytes: formatDeviceCopy(copy) });
  }

  #isDue(device: Holder): boolean {
    const { writable, generation } = device.localDevice;
    const look = this.#looks.get(device);
    const isFresh =
      look?.wanted === this.#current &&
      look.generation === generation &&
      this.context.clock.elapsed() < look.dueAt;
    return writable && !isFresh;
  }

  async #updateWhileDue(device: Holder): Promise<void> {
    const { clock, log } = this.context;
    const { localDevice } = device;
    while (this.#isDue(device)) {
      const [wanted, { generation }] = [this.#current, localDevice];
      const problem = await localDevice.use(() => this.#replace(device, wanted), generation).catch(messageOf);
      const isRetried = problem !== undefined && !LASTING.includes(problem);
      this.#looks.set(device, {
        wanted,
        generation,
        dueAt: clock.elapsed() + (isRetried ? RETRY_MS : VERIFY_MS),
      });
      if (problem && problem !== this.#problems.get(device))
        log.warn({ device: localDevice.id, reason: problem }, "a disk's copy of the settings is not updated");
      this.#problems.set(device, problem ?? '');
    }
  }

  /** Gives the reason if the disk is left without the wanted copy. */
  async #replace({ localDevice, tempFolder }: Holder, wanted: Wanted): Promise<string | undefined> {
    const { bytes } = wanted;
    const { disk } = localDevice;
    // A copy that the disk cannot read is of no use, and a new file gets other blocks.
    const found = await readDeviceCopy(disk).catch(() => ({ state: 'damaged' as const }));
    if (found.state === 'later-format') return LATER_FORMAT;
    if (found.state === 'sound' && found.bytes.equals(bytes)) return undefined;
    if (found.state === 'sound' && isAhead(found.copy, wanted)) return AHEAD;
    if (found.state === 'sound' && namesOtherKeys(found.copy, wanted)) return MORE_KEYS;
    // The last room on a disk is for tombstones, so this write neither takes it nor draws on their reserve.
    if ((localDevice.report().freeBytes ?? 0) < 2 * bytes.length) return 'the disk is full';
    const tempPath = tempFolder.newPath();
    try {
      await fillFile(await localDevice.createTempFile(tempPath), [bytes]);
      await disk.rename(tempPath, DEVICE_COPY_FILE);
    } catch (error) {
      await tempFolder.discard(tempPath);
      throw error;
    }
    await disk.syncFolder('');
    return undefined;
  }
}
