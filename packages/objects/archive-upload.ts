// The upload of one archive to one device. Every `upload.*` call of a PUT, a repair or a migration is made here, in
// the order open, data, footer, commit. A small PUT may take the shorter way of batch-upload.ts.
import assert from 'node:assert';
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
  type WriteGuard,
} from '#protocol';
import type { Device } from '#ring';
import { type Cancel, every, sleep } from '#runtime';
import type { Operation } from './core.js';
import { OPEN_TIMEOUT_MS } from './write-quorum.js';

const FRAGMENT_TIMEOUT_MS = 6000;
const FRAGMENT_RETRY_MS = 15_000;
export const STEP_TIMEOUT_MS = 15_000;
/** An archive of one fragment up to this size travels in its footer, which saves it a round trip. */
export const MAX_INLINE_BYTES = 64 * 1024;
/** The footer syncs the whole archive, so it is given time for a disk that writes 10 MB a second. */
const SYNC_BYTES_PER_MS = 10_000;
const NO_BYTES = new Uint8Array(0);

export interface ArchiveUploadOptions extends Pick<
  RequestOf<'upload.open'>,
  'length' | 'deletes' | 'usesReserve'
> {
  key: ObjectKey;
  /** The size of every fragment but the last. */
  partSize: number;
  /** The version may have a commit elsewhere already, so an archive that has had its footer is never withdrawn. */
  isCopy?: boolean;
}

export interface Footer {
  archive: Omit<Trailer, 'partSize' | 'length' | 'checksums'>;
  /** The only fragment of a small archive. */
  inline?: Uint8Array;
  unchangedSince?: Version;
  guard?: WriteGuard;
}

export type OpenReport = Pick<ReplyOf<'upload.open'>, 'holding' | 'now'>;

export class ArchiveUpload {
  readonly #id: string;
  readonly #checksums: number[] = [];
  readonly #underWay = new Set<Promise<void>>();
  #length = 0;
  #synced: Promise<void> | undefined;
  #stopRenewing: Cancel | undefined;
  #isFooterSent = false;
  #ended = false;

  constructor(
    protected readonly operation: Operation,
    readonly device: Device,
    private readonly uploadOptions: ArchiveUploadOptions,
  ) {
    this.#id = operation.core.context.random.hex(8);
  }

  get fragmentsUnderWay(): number {
    return this.#underWay.size;
  }

  open(): Promise<OpenReport> {
    const { core, txn } = this.operation;
    const { clock, callDevice } = core.context;
    const { key, length, deletes, usesReserve } = this.uploadOptions;
    const [device, upload] = [this.device.id, this.#id];
    this.#stopRenewing = every(clock, IDLE_LIMIT_MS / 3, () => {
      callDevice(device, 'upload.renew', { upload }, { txn }).catch(() => undefined);
    });
    const request = { device, key, upload, length, deletes, usesReserve };
    return callDevice(device, 'upload.open', request, { txn, timeoutMs: OPEN_TIMEOUT_MS });
  }

  /** Sends the next fragment, and resolves when the device has written it. `bytes` are in use until then. */
  send(bytes: Uint8Array): Promise<void> {
    const sending = this.#sendFragment(bytes).finally(() => this.#underWay.delete(sending));
    this.#underWay.add(sending);
    return sending;
  }

  /** Sends the footer once the device has every fragment. When it resolves, the archive is synced but not committed. */
  footer(footer: Footer): Promise<void> {
    return (this.#synced = this.#sendFooter(footer));
  }

  /** Commits the archive. It first waits for the footer, which a device beyond the quorum may not have answered yet. */
  async commit(): Promise<void> {
    const { core, txn } = this.operation;
    assert(this.#synced, 'An archive is committed only after its footer.');
    await this.#synced.finally(() => this.#end());
    const options = { txn, timeoutMs: STEP_TIMEOUT_MS };
    await core.context.callDevice(this.device.id, 'upload.commit', { upload: this.#id }, options);
  }

  /**
   * Takes the place of `commit` for a delete intent of version `intent`. It fails if the device had let a rival write
   * pass before it stored the tombstone.
   */
  async commitDelete(tombstone: Tombstone, intent: Version): Promise<void> {
    const { core, txn } = this.operation;
    const { callDevice } = core.context;
    const place = { device: this.device.id, key: this.uploadOptions.key };
    try {
      await this.#synced;
      const request = { ...place, tombstone, upload: this.#id };
      const options = { txn, timeoutMs: STEP_TIMEOUT_MS };
      const { checked } = await callDevice(place.device, 'object.delete', request, options);
      if (checked) return this.#end();

      // An older process has stored the tombstone unchecked. That keeps new rivals out, and an earlier one has left
      // a later file than the intent, so the device's files tell the same as its check would have.
      const { holding } = await callDevice(place.device, 'object.list', place, { txn });
      if (newestIn(holding) !== intent) throw new StoreError('contended', place.device);
      // Such a process knows of no other fence than the intent's file, so that stays if it has overtaken a writer.
      if (holding.archives.length > 1) this.#end();
      else await this.abort();
    } catch (error) {
      void this.abort();
      throw error;
    }
  }

  /** Sends nothing more, and withdraws the archive. No device may have been told to commit it. Never fails. */
  async abort(): Promise<void> {
    const { core, txn } = this.operation;
    if (this.#ended) return;
    this.#end();
    if (this.uploadOptions.isCopy && this.#isFooterSent) return;
    await core.context
      .callDevice(this.device.id, 'upload.abort', { upload: this.#id }, { txn })
      .catch(() => undefined);
  }

  async #sendFragment(bytes: Uint8Array): Promise<void> {
    const { core, txn } = this.operation;
    const { clock, directory, callDevice } = core.context;
    const request = {
      upload: this.#id,
      segment: this.#count(bytes),
      partSize: this.uploadOptions.partSize,
      bytes,
    };
    const options = { txn, queued: true, timeoutMs: FRAGMENT_TIMEOUT_MS, isWanted: () => !this.#ended };
    const giveUpAt = clock.elapsed() + FRAGMENT_RETRY_MS;
    for (let pause = 10; ; pause = Math.min(2 * pause, 500)) {
      try {
        await core.fragmentDelay.timed(callDevice(this.device.id, 'upload.data', request, options));
        return;
      } catch (error) {
        // The JetStream stream may be full, or may have been lost with the fragment in it. A repeat does no harm.
        const mayPass = isFault(error, 'busy', 'timeout') && directory.liveness(this.device.id) !== 'silent';
        if (!mayPass || this.#ended || clock.elapsed() > giveUpAt) throw error;
        await sleep(clock, pause);
        if (this.#ended) throw error;
      }
    }
  }

  async #sendFooter({ archive, inline, unchangedSince, guard }: Footer): Promise<void> {
    const { core, txn } = this.operation;
    if (this.#underWay.size > 0) await Promise.all(this.#underWay);
    if (this.#ended) throw new StoreError('gone', `an upload to ${this.device.id} that was given up`);
    if (inline) this.#count(inline);
    const { partSize } = this.uploadOptions;
    const trailer = { ...archive, partSize, length: this.#length, checksums: packChecksums(this.#checksums) };
    const request = { upload: this.#id, trailer, unchangedSince, guard, bytes: inline ?? NO_BYTES };
    const timeoutMs = STEP_TIMEOUT_MS + 1000 * Math.floor(this.#length / SYNC_BYTES_PER_MS / 1000);
    this.#isFooterSent = true;
    await core.context.callDevice(this.device.id, 'upload.footer', request, { txn, timeoutMs });
  }

  #end(): void {
    this.#ended = true;
    this.#stopRenewing?.();
  }

  #count(fragment: Uint8Array): number {
    this.#length += fragment.length;
    return this.#checksums.push(crc32(fragment)) - 1;
  }
}
