// Copies or rebuilds the archives of one version, in this process. It writes them by the same PUT machine as a
// client's upload, so they get the same checks and syncs.
import { segmentCount } from '#archive';
import {
  archiveLength,
  type Found,
  Lease,
  type Operation,
  type Placement,
  readAhead,
  runWrite,
  StripeReader,
  type WritePlan,
  type Writer,
  type WriteSet,
} from '#objects';
import { isFault, type ObjectRecord, pathOf, StoreError, type WrittenArchive } from '#protocol';
import { releaseAll, totalLength } from '#runtime';
import type { Transfer } from '../plan.js';
import { openSources } from './sources.js';
import { LackingTargets } from './targets.js';

/**
 * How long a repair waits for a fragment before it asks another source. Nobody waits for a repair, and asking a second
 * source doubles the load that made the first one slow.
 */
export const REPAIR_HEDGE_DELAY_MS = 1000;

export interface TransferBytes {
  archiveBytes: number;
  /** Read or written in a region other than that of the process which does the transfer. */
  crossRegionBytes: number;
}

export interface TransferThrottle {
  /** Resolves when one more segment may be written. */
  allow(traffic: TransferBytes): Promise<void>;
}

export interface TransferResult {
  /** The targets that got their archive by this transfer. */
  written: WrittenArchive[];
  failures: unknown[];
}

/**
 * An open upload holds off the reclaim of a tombstone. Before it was opened, one may have come and gone since the
 * sources answered, and writing their bytes now would bring the object back.
 */
async function expectUndeleted(
  { core: { context }, txn }: Operation,
  { key }: Placement,
  { version, sources }: Found,
): Promise<void> {
  const device = sources[0]?.device.id ?? '';
  const { holding } = await context.callDevice(device, 'object.list', { device, key }, { txn });
  if (!holding.archives.some((archive) => archive.version === version))
    throw new StoreError('gone', `${version} on ${device}`);
}

/** A write whose fragments come from other archives, and go to the targets that lack them. */
class Rebuild implements Writer {
  readonly subject: string;
  #devices: WriteSet | undefined;

  constructor(
    readonly operation: Operation,
    private readonly placement: Placement,
    private readonly source: { found: Found; lease: Lease },
    private readonly selection: LackingTargets,
    private readonly throttle: TransferThrottle,
  ) {
    this.subject = pathOf(source.found.object.name);
  }

  /** Why each target that was being written to fell out. */
  get failures(): WriteSet['failures'] {
    return this.#devices?.failures ?? new Map();
  }

  plan(): WritePlan {
    const { placement, selection } = this;
    const { object, segmentSize } = this.source.found;
    return { placement, size: object.size, isCopy: true, repairs: { selection, segmentSize } };
  }

  async fill(devices: WriteSet, signal: AbortSignal): Promise<ObjectRecord> {
    const { operation, placement, throttle } = this;
    const { found, lease } = this.source;
    this.#devices = devices;
    await expectUndeleted(operation, placement, found);

    const indexes = devices.members.map(({ index }) => index);
    const stripes = new StripeReader(operation, placement, found, lease);
    const segments = segmentCount(found);
    const segmentBytes = Math.min(found.segmentSize, found.object.size);
    const { region } = operation.core.context.identity;
    const abroad = [...found.sources, ...devices.members].filter(
      ({ device }) => region !== null && device.region !== region,
    );
    const fetch = async (segment: number): Promise<Uint8Array[]> => {
      const fragments = await stripes.fetch(segment, indexes);
      const rebuilt = placement.coding.rebuild(fragments, indexes);
      releaseAll(fragments);
      return rebuilt;
    };
    for await (const fragments of readAhead(operation, found.segmentSize, [0, segments], fetch)) {
      signal.throwIfAborted();
      const crossRegionBytes = abroad.length * (fragments[0]?.length ?? 0);
      await throttle.allow({ archiveBytes: totalLength(fragments), crossRegionBytes });
      await devices.sendStripe(segmentBytes, segments === 1, () => ({ fragments, indexes }), signal);
    }
    return found.object;
  }
}

/** Copies or rebuilds archives, a segment at a time. One target's failure stops no other, and is not thrown. */
export async function runTransfer(
  operation: Operation,
  placement: Placement,
  transfer: Transfer,
  throttle: TransferThrottle,
): Promise<TransferResult> {
  const lease = new Lease(operation);
  try {
    const found = await openSources(operation, placement, transfer, lease);
    const selection = new LackingTargets(transfer.targets, found.version);
    const rebuild = new Rebuild(operation, placement, { found, lease }, selection, throttle);
    const unfailed = (): LackingTargets['lacking'] =>
      selection.lacking.filter(({ device }) => !rebuild.failures.has(device));
    try {
      const devices = await runWrite(rebuild);
      await devices.settled;
    } catch (error) {
      // While a target is left, the fault is not the targets'.
      if (!isFault(error) || unfailed().length > 0) throw error;
    }
    const length = archiveLength(placement.coding, found.object.size, found.segmentSize);
    return {
      written: unfailed().map(({ device }) => ({ device: device.id, name: found.object.name, length })),
      failures: [...selection.errors, ...rebuild.failures.values()],
    };
  } finally {
    lease.release();
  }
}
