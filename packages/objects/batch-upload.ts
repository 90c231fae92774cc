// The uploads of a small object whose body is at hand. Each storage process gets one call with the archives of all its
// devices, in place of an open and a footer for each, and one call to commit them. The write set still sees an upload
// for each device, and counts each answer by itself.
import assert from 'node:assert';
import { packChecksums } from '#archive';
import { crc32 } from '#codec';
import {
  type CallName,
  faultFrom,
  isFault,
  MAX_BATCH_ARCHIVES,
  type ReplyOf,
  type RequestOf,
  StoreError,
} from '#protocol';
import type { Device } from '#ring';
import { deferred } from '#runtime';
import { type Feature, hasFeature } from '#settings';
import {
  ArchiveUpload,
  type ArchiveUploadOptions,
  type Footer,
  MAX_INLINE_BYTES,
  type OpenReport,
  STEP_TIMEOUT_MS,
} from './archive-upload.js';
import type { Operation } from './core.js';
import type { Placement } from './placement.js';
import { OPEN_TIMEOUT_MS } from './write-quorum.js';

const BATCHES: Feature = { name: 'Batched uploads', level: 2 };
/** The largest object that is written in batches. */
const MAX_BATCHED_BYTES = 128 * 1024;
/** A device lags if it takes this much longer to sync than the others of its write. */
const LAG_MS = 20;
/** A device is left out of batches for this many times its lag, so that it takes only a small share of writers' time. */
const REST_FACTOR = 20;
const MAX_REST_MS = 10_000;

export interface BatchMember {
  device: Device;
  footer: Footer;
}

/** Whether the object is small enough, and no primary is likely to refuse it or to keep the others waiting. */
export function suitsBatches({ core }: Operation, placement: Placement, size: number): boolean {
  const { directory } = core.context;
  const { coding, policy, primaries } = placement;
  const isReady = ({ id }: Device): boolean => {
    const report = directory.owner(id)?.report;
    return (
      directory.liveness(id) === 'good' && !report?.fault && !report?.shortOfRoom && !core.laggards.has(id)
    );
  };
  return (
    hasFeature(core.context, BATCHES) &&
    size <= MAX_BATCHED_BYTES &&
    size < policy.segmentSize &&
    coding.fragmentSize(size) <= MAX_INLINE_BYTES &&
    primaries.length <= MAX_BATCH_ARCHIVES &&
    primaries.every(isReady)
  );
}

/** The devices that took much longer than most, each with the time for which batches should do without it. */
export function laggardsAmong<T extends { ms: number }>(synced: readonly T[]): [T, number][] {
  const usual = synced.map(({ ms }) => ms).sort((a, b) => a - b)[(synced.length - 1) >> 1] ?? 0;
  return synced
    .filter(({ ms }) => ms > 2 * usual + LAG_MS)
    .map((device) => [device, Math.min(REST_FACTOR * (device.ms - usual), MAX_REST_MS)]);
}

/** A call to all devices of a batch. `isOverdue` resolves if they should be asked one by one too, and otherwise never. */
interface BatchCall<C extends CallName> {
  reply: Promise<ReplyOf<C>>;
  isOverdue: Promise<void>;
}

/** The calls to one storage process. */
class Batch {
  readonly id: string;
  readonly stored: BatchCall<'batch.store'>;
  #committed: BatchCall<'batch.commit'> | undefined;
  #aborted: Promise<unknown> | undefined;

  constructor(
    private readonly operation: Operation,
    { key, partSize }: ArchiveUploadOptions,
    readonly archives: readonly BatchMember[],
  ) {
    this.id = operation.core.context.random.hex(8);
    const fragments = archives.flatMap(({ footer }) => footer.inline ?? []);
    const { archive, inline, guard, unchangedSince } = archives[0]!.footer;
    assert(!guard && unchangedSince === undefined, 'A batch has nothing for the devices to check.');
    this.stored = this.#call('batch.store', {
      upload: this.id,
      key,
      trailer: { ...archive, partSize, length: inline?.length ?? 0, checksums: packChecksums([]) },
      archives: archives.map(({ device, footer }) => ({
        device: device.id,
        index: footer.archive.index,
        checksums: packChecksums(footer.inline ? [crc32(footer.inline)] : []),
      })),
      bytes: Buffer.concat(fragments),
    });
  }

  commit(): BatchCall<'batch.commit'> {
    assert(!this.#aborted, 'A batch that was withdrawn is not committed.');
    return (this.#committed ??= this.#call('batch.commit', { upload: this.id }));
  }

  /** Withdraws every archive of the batch. Never fails. */
  abort(): Promise<unknown> {
    const { core, txn } = this.operation;
    assert(!this.#committed, 'Nothing is withdrawn once a commit has been sent.');
    return (this.#aborted ??= core.context
      .callDevice(this.archives[0]!.device.id, 'upload.abort', { upload: this.id }, { txn })
      .catch(() => undefined));
  }

  #call<C extends 'batch.store' | 'batch.commit'>(name: C, request: RequestOf<C>): BatchCall<C> {
    const { core, txn } = this.operation;
    const { clock, callDevice } = core.context;
    const overdue = deferred();
    // This is half the time after which a device counts as slow, which leaves the other half for its own answer.
    const cancel = clock.after(core.openDelay.ms / 2, overdue.resolve);
    const options = { txn, timeoutMs: STEP_TIMEOUT_MS, isWanted: () => !this.#aborted };
    const reply = callDevice(this.archives[0]!.device.id, name, request, options);
    reply.then(cancel, cancel);
    return { reply, isOverdue: overdue.promise };
  }
}

/** One device's share of a batch, which has sent its archive already. */
class BatchedUpload extends ArchiveUpload {
  constructor(
    operation: Operation,
    options: ArchiveUploadOptions,
    private readonly batch: Batch,
    private readonly position: number,
  ) {
    super(operation, batch.archives[position]!.device, options);
  }

  override open(): Promise<OpenReport> {
    const { core, txn } = this.operation;
    const request = { upload: this.batch.id, device: this.device.id };
    const options = { txn, timeoutMs: OPEN_TIMEOUT_MS };
    return Promise.race([
      this.#stored(),
      this.batch.stored.isOverdue.then(() =>
        core.context.callDevice(request.device, 'batch.held', request, options),
      ),
    ]);
  }

  override async footer(): Promise<void> {
    await this.#whicheverAnswers('footer', this.#stored(), this.batch.stored.isOverdue);
  }

  override async commit(): Promise<void> {
    const { reply, isOverdue } = this.batch.commit();
    const committed = reply.then(({ faults }) => {
      const fault = this.#own(faults);
      if (fault) throw faultFrom(fault);
    });
    await this.#whicheverAnswers('commit', committed, isOverdue);
  }

  override async abort(): Promise<void> {
    await this.batch.abort();
  }

  async #stored(): Promise<OpenReport> {
    const { results, now } = await this.batch.stored.reply;
    const result = this.#own(results);
    if ('fault' in result) throw faultFrom(result.fault);
    return { holding: result.holding, now };
  }

  #own<T>(results: readonly T[]): T {
    if (results.length !== this.batch.archives.length)
      throw new StoreError('bad-message', 'the answer for a batch of another size');
    return results[this.position]!;
  }

  #whicheverAnswers(
    phase: RequestOf<'batch.await'>['phase'],
    together: Promise<unknown>,
    isOverdue: Promise<void>,
  ): Promise<unknown> {
    const { core, txn } = this.operation;
    const { clock, callDevice } = core.context;
    const device = this.device.id;
    const alone = async (): Promise<void> => {
      const began = clock.elapsed();
      const request = { upload: this.batch.id, device, phase };
      // The disk may hang, so no further batch is sent to it until it has answered.
      core.laggards.set(device, true, STEP_TIMEOUT_MS);
      try {
        await callDevice(device, 'batch.await', request, { txn, timeoutMs: STEP_TIMEOUT_MS });
      } catch (error) {
        if (!isFault(error, 'gone')) throw error;
        // The batch may have ended just now, and then its own answer is on the way.
        await together;
      } finally {
        core.laggards.set(device, true, clock.elapsed() - began);
      }
    };
    return Promise.race([together, isOverdue.then(alone)]);
  }
}

/** A batch waits for its slowest device, where single uploads go on with a quorum. So slow devices are noted. */
async function noteLaggards({ core }: Operation, batches: readonly Batch[]): Promise<void> {
  const replies = await Promise.allSettled(batches.map(({ stored }) => stored.reply));
  const synced = batches.flatMap(({ archives }, at) => {
    const reply = replies[at];
    const results = reply?.status === 'fulfilled' ? reply.value.results : [];
    return archives.flatMap(({ device }, position) => {
      const result = results[position];
      return result && 'ms' in result ? [{ device, ms: result.ms }] : [];
    });
  });
  for (const [{ device }, restMs] of laggardsAmong(synced)) core.laggards.set(device.id, true, restMs);
}

/** Sends each storage process the archives of its devices, and gives the upload to each device. */
export function sendBatches(
  operation: Operation,
  options: ArchiveUploadOptions,
  archives: readonly BatchMember[],
): Map<Device, ArchiveUpload> {
  const { directory } = operation.core.context;
  const groups = new Map<string, BatchMember[]>();
  for (const archive of archives) {
    const { id, region } = archive.device;
    // The bytes that cross regions are counted by a call's first device.
    const place = `${directory.owner(id)?.member.beat.address ?? id} ${region}`;
    groups.set(place, [...(groups.get(place) ?? []), archive]);
  }
  const batches = [...groups.values()].map((group) => new Batch(operation, options, group));
  void noteLaggards(operation, batches);
  return new Map(
    batches.flatMap((batch) =>
      batch.archives.map(({ device }, at) => [device, new BatchedUpload(operation, options, batch, at)]),
    ),
  );
}
