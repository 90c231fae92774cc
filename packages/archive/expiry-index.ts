// A device's index of the objects that expire: an empty file for each, in order of time. It is state of the device and
// holds no object, so it bypasses the backend. The files are only reminders: none is synced, none deletes anything by
// itself, and a scrub writes the missing ones again.
import { DELETE_AT, type Metadata, type ObjectKey } from '#protocol';
import { type Disk, errorCode } from '#runtime';

const FOLDER = 'expiring';
/** How many leading digits of a deadline name each level of folders: about a day, and 100 seconds. */
const LEVELS = [5, 8];
const DIGITS = 10;
const REMINDER = /^(\d{10})-(\d+)-(\d+)-([0-9a-f]{32})$/;

export interface Reminder {
  name: string;
  /** Seconds since 1970. */
  at: number;
  key: ObjectKey;
}

export function deadlineOf(headers: Metadata): number | undefined {
  const at = Math.ceil(Number(headers[DELETE_AT] || NaN));
  return at >= 0 && at < 10 ** DIGITS ? at : undefined;
}

function foldersOf(name: string): string[] {
  const steps = [FOLDER, ...LEVELS.map((length) => name.slice(0, length))];
  return steps.map((_, depth) => steps.slice(0, depth + 1).join('/'));
}

const digitsOf = (seconds: number): string => String(seconds).padStart(DIGITS, '0');

export class ExpiryIndex {
  constructor(private readonly disk: Disk) {}

  /** Adds a reminder if the headers set a deadline. Disk errors are ignored, since a scrub makes up for them. */
  async note({ policy, partition, hash }: ObjectKey, headers: Metadata): Promise<void> {
    const at = deadlineOf(headers);
    if (at === undefined) return;
    const name = `${digitsOf(at)}-${policy}-${partition}-${hash}`;
    const folders = foldersOf(name);
    try {
      for (const folder of folders) await this.disk.makeFolder(folder);
      await (await this.disk.create(`${folders.at(-1)}/${name}`)).close();
    } catch (error) {
      if (errorCode(error) === undefined) throw error;
    }
  }

  /** The reminders later than the one named `after`, up to the second `until`. */
  async *between(after: string, until: number, folder = FOLDER, depth = 0): AsyncGenerator<Reminder, void> {
    const length = LEVELS[depth];
    const last = digitsOf(Math.min(until, 10 ** DIGITS - 1));
    const names = await this.disk.list(folder).catch((error: unknown) => {
      if (errorCode(error) === 'ENOTDIR') return [];
      throw error;
    });
    for (const name of names.sort()) {
      if (name.slice(0, DIGITS) > last || name < after.slice(0, length) || name === after) continue;
      const [, at, policy, partition, hash] = REMINDER.exec(name) ?? [];
      if (name.length === length) yield* this.between(after, until, `${folder}/${name}`, depth + 1);
      else if (length === undefined && hash)
        yield { name, at: Number(at), key: { policy: Number(policy), partition: Number(partition), hash } };
    }
  }

  async drop({ name }: Reminder): Promise<void> {
    const folders = foldersOf(name);
    await this.disk.remove(`${folders.at(-1)}/${name}`);
    for (const folder of folders.slice(1).reverse()) if (!(await this.disk.removeFolder(folder))) return;
  }
}
