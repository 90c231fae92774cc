import { newestIn, packChecksums } from '#archive';
import { crc32 } from '#codec';
import {
  IDLE_LIMIT_MS,
  isFault,
  type ObjectKey,
  type ReplyOf,
  type RequestOf,
  StoreError,
  type Tombstone,
  type Trailer,
  type Version,
} from '#protocol';
import type { Device } from '#ring';
import { type Cancel, every, extend, sleep } from '#runtime';
import type { Operation } from './core.js';
import { OPEN_TIMEOUT_MS } from './recruit.js';

/** An archive of one part up to this size rides with its footer, which saves it a round trip. */
export const MAX_RIDING_BYTES = 64 * 1024;
const PART_TIMEOUT_MS = 6000;
const PART_PATIENCE_MS = 15_000;
const STEP_TIMEOUT_MS = 15_000;
/** The footer syncs the whole archive, so it is given time for a disk that writes 10 MB a second. */
const SYNC_BYTES_PER_MS = 10_000;
const NO_BYTES = new Uint8Array(0);

export type ArchiveDescription = Omit<Trailer, 'partSize' | 'length' | 'checksums'>;

/** The sending side of one archive's conversation: open, parts, footer, commit. */
export class ArchiveSender {
  readonly #upload: string;
  readonly #checksums: number[] = [];
  #length = 0;
  #stopRenewing: Cancel | undefined;
  #ended = false;

  constructor(
    private readonly operation: Operation,
    readonly device: Device,
    private readonly key: ObjectKey,
    private readonly partSize: number,
  ) {
    this.#upload = operation.core.context.random.hex(8);
  }

  /** `length` is the archive's, if known. */
  open(length?: number, deletes?: RequestOf<'upload.open'>['deletes']): Promise<ReplyOf<'upload.open'>> {
    const { core, txn } = this.operation;
    const { clock, directory } = core.context;
    const { id: device } = this.device;
    const upload = this.#upload;
    this.#stopRenewing = every(clock, IDLE_LIMIT_MS / 3, () => {
      directory.call(device, 'upload.renew', { upload }, { txn }).catch(() => undefined);
    });
    return directory.call(
      device,
      'upload.open',
      { device, key: this.key, upload, length, deletes },
      { txn, timeoutMs: OPEN_TIMEOUT_MS },
    );
  }

  /** Sends the next part through JetStream, and resolves when the device has written it. */
  async send(bytes: Uint8Array): Promise<void> {
    const { core, txn } = this.operation;
    const { clock, directory } = core.context;
    const request = { upload: this.#upload, segment: this.#count(bytes), partSize: this.partSize, bytes };
    const giveUpAt = clock.elapsed() + PART_PATIENCE_MS;
    for (let pause = 10; ; pause = Math.min(2 * pause, 500)) {
      try {
        await core.parts.timed(
          directory.call(this.device.id, 'upload.data', request, {
            txn,
            queued: true,
            timeoutMs: PART_TIMEOUT_MS,
          }),
        );
        return;
      } catch (error) {
        // The stream may be full, or gone with the part in it. A repeat does no harm.
        const mayPass = isFault(error, 'busy', 'timeout') && directory.standing(this.device.id) !== 'silent';
        if (!mayPass || this.#ended || clock.elapsed() > giveUpAt) throw error;
        await sleep(clock, pause);
      }
    }
  }

  /** Call it once every `send` has resolved. The archive is then synced, and uncommitted. */
  async footer(
    archive: ArchiveDescription,
    { lastPart, unchangedSince }: { lastPart?: Uint8Array; unchangedSince?: Version } = {},
  ): Promise<void> {
    const { core, txn } = this.operation;
    if (lastPart) this.#count(lastPart);
    const trailer = extend(archive, {
      partSize: this.partSize,
      length: this.#length,
      checksums: packChecksums(this.#checksums),
    });
    const request = { upload: this.#upload, trailer, unchangedSince, bytes: lastPart ?? NO_BYTES };
    const timeoutMs = STEP_TIMEOUT_MS + 1000 * Math.floor(this.#length / SYNC_BYTES_PER_MS / 1000);
    await core.context.directory.call(this.device.id, 'upload.footer', request, { txn, timeoutMs });
  }

  async commit(): Promise<void> {
    const { core, txn } = this.operation;
    this.leave();
    await core.context.directory.call(
      this.device.id,
      'upload.commit',
      { upload: this.#upload },
      { txn, timeoutMs: STEP_TIMEOUT_MS },
    );
  }

  /**
   * In place of `commit`, for a delete intent of version `intent`. It fails unless the device had let no rival
   * past when it stored the tombstone. Call `abort` if it does.
   */
  async commitDelete(tombstone: Tombstone, intent: Version): Promise<void> {
    const { core, txn } = this.operation;
    const { directory } = core.context;
    const place = { device: this.device.id, key: this.key };
    const request = { ...place, tombstone, upload: this.#upload };
    const { checked } = await directory.call(place.device, 'object.delete', request, {
      txn,
      timeoutMs: STEP_TIMEOUT_MS,
    });
    if (checked) return this.leave();

    // An older process has stored the tombstone unchecked. That keeps new rivals out, and an earlier one has left
    // a later file than the intent, so the device's files tell the same as its check would have.
    const { holding } = await directory.call(place.device, 'object.list', place, { txn });
    if (newestIn(holding) !== intent) throw new StoreError('contended', place.device);
    // Such a process knows of no other fence than the intent's file, so that stays if it has overtaken a writer.
    if (holding.archives.length > 1) this.leave();
    else await this.abort();
  }

  /** Removes the archive, even after its footer: only for a version that has no commit anywhere. Never fails. */
  async abort(): Promise<void> {
    const { core, txn } = this.operation;
    if (this.#ended) return;
    this.leave();
    await core.context.directory
      .call(this.device.id, 'upload.abort', { upload: this.#upload }, { txn })
      .catch(() => undefined);
  }

  /** Ends the conversation without a word. An archive that has had its footer stays, uncommitted. */
  leave(): void {
    this.#ended = true;
    this.#stopRenewing?.();
  }

  #count(part: Uint8Array): number {
    this.#length += part.length;
    return this.#checksums.push(crc32(part)) - 1;
  }
}
