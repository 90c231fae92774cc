// One step of `apus pack` on a device: the next reminders of expiry that are files, and after those the next objects.
import {
  type ActorContext,
  messageOf,
  NOTHING_PACKED,
  type ObjectKey,
  type PackTally,
  type PartitionKey,
  type ReplyOf,
  type RequestOf,
} from '#protocol';
import { errorCode, forEachLimited } from '#runtime';
import { isEntryGone, type PackedTwin, type ScanCursor, type ScanTroubles } from '../backend.js';
import type { StorageDevice } from '../storage-device.js';
import { readTwins } from './twins.js';

type Reply = ReplyOf<'pack.files'>;

/** The objects that are packed at once share the journal's syncs. */
const PARALLEL_OBJECTS = 16;
/** An object that a client has changed meanwhile is read again. */
const MAX_ATTEMPTS = 3;
/** A cursor is a reminder's name, or this and a place in the scan of the files. */
const IN_OBJECTS = 'scan ';

export class PackStep {
  readonly #tally: PackTally = { ...NOTHING_PACKED };

  constructor(
    private readonly context: ActorContext,
    private readonly device: StorageDevice,
    private readonly request: RequestOf<'pack.files'>,
  ) {}

  async run(): Promise<Reply> {
    const { after, limit } = this.request;
    const { files, packing, expiryIndex } = this.device;
    const tally = this.#tally;
    const troubles = { odd: 0, unreadable: 0 };
    const from = after.startsWith(IN_OBJECTS) ? after.slice(IN_OBJECTS.length) : '';
    const partitions = (await files.partitions(troubles)).filter(({ policy }) => packing.isOn(policy));
    if (!after.startsWith(IN_OBJECTS)) {
      const { seen, packed } = await expiryIndex.packFiles(after, limit);
      tally.reminders = packed;
      return {
        next: seen.at(-1)?.name ?? IN_OBJECTS,
        visited: seen.length,
        partitionsLeft: partitions.length,
        tally,
      };
    }

    const { keys, cursor, partitionsLeft } = await this.#nextObjects(partitions, from, troubles);
    tally.unreadable += troubles.unreadable;
    await forEachLimited(keys, PARALLEL_OBJECTS, (key) => this.#pack(key));
    return {
      next: cursor === undefined ? null : IN_OBJECTS + cursor,
      visited: keys.length,
      partitionsLeft,
      tally,
    };
  }

  /** `cursor` is that of the first object that is left for the next step. */
  async #nextObjects(
    partitions: readonly PartitionKey[],
    from: ScanCursor,
    troubles: ScanTroubles,
  ): Promise<{ keys: ObjectKey[]; cursor?: ScanCursor; partitionsLeft: number }> {
    const keys: ObjectKey[] = [];
    for (const [at, partition] of partitions.entries()) {
      for await (const { key, cursor } of this.device.files.scan(partition, {
        from,
        troubles,
        prune: true,
      })) {
        if (keys.length === this.request.limit)
          return { keys, cursor, partitionsLeft: partitions.length - at };
        keys.push(key);
      }
    }
    return { keys, partitionsLeft: 0 };
  }

  /** A file that cannot be read holds up no other. A write that fails ends the step, since the next would fail too. */
  async #pack(key: ObjectKey): Promise<void> {
    const tally = this.#tally;
    for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
      const twins = await this.#read(key);
      if (twins === 'changed') continue;
      if (typeof twins === 'string') return void tally[twins]++;
      if (!(await this.device.objects.pack(key, twins))) continue;
      // Without twins, the folder had only what a crash had left.
      if (twins.length > 0) tally.packed++;
      for (const { bytes } of twins) tally.bytes += bytes.length;
      return;
    }
    tally.busy++;
  }

  async #read(key: ObjectKey): Promise<PackedTwin[] | 'large' | 'busy' | 'changed' | 'unreadable'> {
    try {
      return await readTwins(this.device, key);
    } catch (error) {
      if (errorCode(error) === undefined) throw error;
      if (isEntryGone(error)) return 'changed';
      const fields = { device: this.request.device, ...key, reason: messageOf(error) };
      this.context.log.warn(fields, 'cannot read an object to pack it');
      return 'unreadable';
    }
  }
}
