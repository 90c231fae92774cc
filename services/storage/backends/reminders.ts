// A device's reminders of the objects that expire. Where packing is on they are rows in the packs, and otherwise the
// empty files of `ExpiryIndex`. Both kinds are read in any case.
import { deadlineOf, type ExpiryIndex, type Reminder } from '#archive';
import type { Metadata, ObjectKey } from '#protocol';
import type { Packing } from './joined.js';
import { reminderRow } from './packed/entries.js';
import { idOfReminder, REMINDER_IDS, reminderOfId } from './packed/ids.js';
import type { MountedPacks } from './packed/mounted-packs.js';
import { ignoreFault } from './packed/pack-folder.js';
import type { Row } from './packed/rows.js';

/** A packed reminder is named `p ID POLICY-PARTITION`, which sorts after the name of every file. */
const PACKED = 'p';
/** No deadline is later than this. */
const LAST_SECOND = 10 ** 10;

function reminderOf({ id, version }: Row): Reminder {
  const { at, hash } = reminderOfId(id);
  const [policy, partition] = version.split('-').map(Number) as [number, number];
  return { name: `${PACKED} ${id} ${version}`, at, key: { policy, partition, hash } };
}

export class Reminders {
  constructor(
    private readonly files: ExpiryIndex,
    private readonly packs: MountedPacks,
    private readonly packing: Packing,
  ) {}

  /** Adds a reminder if the headers set a deadline. Disk errors are ignored, since a scrub makes up for them. */
  async note(key: ObjectKey, headers: Metadata): Promise<void> {
    const at = deadlineOf(headers);
    if (at === undefined) return;
    await (this.packing.isOn(key.policy)
      ? this.#pack(reminderRow('put', at, key)).catch(ignoreFault)
      : this.files.note(key, headers));
  }

  /** The reminders after the one named `after`, up to the second `until`. The files come first. */
  async *between(after: string, until: number): AsyncGenerator<Reminder, void> {
    const [kind, start = REMINDER_IDS] = after.split(' ');
    if (kind !== PACKED) yield* this.files.between(after, until);
    const store = await this.packs.store();
    if (!store) return;
    for await (const ids of store.ids({ start, end: idOfReminder(Math.min(until, LAST_SECOND) + 1) })) {
      for (const id of ids) {
        const reminders = (await store.find(id)).map(reminderOf).filter(({ name }) => name > after);
        yield* reminders.sort((a, b) => (a.name < b.name ? -1 : 1));
      }
    }
  }

  async drop(reminder: Reminder): Promise<void> {
    if (!reminder.name.startsWith(PACKED)) return this.files.drop(reminder);
    const store = await this.packs.storeToWrite();
    await store.apply([reminderRow('remove', reminder.at, reminder.key)], { usesReserve: false });
  }

  /** Looks at the next `limit` files, and packs those whose policies allow it. */
  async packFiles(after: string, limit: number): Promise<{ seen: Reminder[]; packed: number }> {
    const seen: Reminder[] = [];
    for await (const reminder of this.files.between(after, Infinity))
      if (seen.push(reminder) === limit) break;
    const due = seen.filter(({ key }) => this.packing.isOn(key.policy));
    const rows = due.map(({ at, key }) => reminderRow('put', at, key));
    if (rows.length > 0) await (await this.packs.storeToWrite()).apply(rows, { usesReserve: false });
    for (const reminder of due) await this.files.drop(reminder);
    return { seen, packed: due.length };
  }

  async #pack(row: Row): Promise<void> {
    const store = await this.packs.storeToWrite();
    const isKnown = (await store.find(row.id)).some(({ version }) => version === row.version);
    if (!isKnown) await store.apply([row], { usesReserve: false });
  }
}
