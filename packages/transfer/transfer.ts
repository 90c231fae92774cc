import { segmentCount } from '#archive';
import type { Spot, Transfer } from '#health';
import {
  archiveLength,
  ArchiveSender,
  type Found,
  Lease,
  MAX_RIDING_BYTES,
  type Operation,
  type Placement,
  readAhead,
  Stripes,
} from '#objects';
import { StoreError, type WrittenArchive } from '#protocol';
import { release, releaseAll, totalLength } from '#runtime';
import { openSources } from './sources.js';

/** Nobody waits for a repair, and asking a second source doubles the load that made the first one slow. */
export const REPAIR_PATIENCE_MS = 1000;

export interface Traffic {
  archiveBytes: number;
  /** Read or written in a region other than that of the process which does the transfer. */
  crossRegionBytes: number;
}

export interface TransferTerms {
  /** Resolves when one more segment may be written. */
  allow(traffic: Traffic): Promise<void>;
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
  const { holding } = await context.directory.call(device, 'object.list', { device, key }, { txn });
  if (!holding.archives.some((archive) => archive.version === version))
    throw new StoreError('gone', `${version} on ${device}`);
}

/** One target's conversation. Its failure stops no other target. */
class Delivery {
  failure: unknown;
  readonly #underWay: Promise<void>[] = [];

  constructor(
    readonly target: Spot,
    readonly sender: ArchiveSender,
  ) {}

  async attempt(step: () => Promise<unknown>): Promise<void> {
    if (this.failure) return;
    await step().catch((error: unknown) => (this.failure ??= error));
  }

  /** Returns once fewer than `window` parts are under way. */
  async send(part: Uint8Array, window: number): Promise<void> {
    this.#underWay.push(this.attempt(() => this.sender.send(part).then(() => release(part))));
    await this.drain(window - 1);
  }

  async drain(toLeave = 0): Promise<void> {
    while (this.#underWay.length > toLeave) await this.#underWay.shift();
  }
}

/** Streams the parts to the deliveries. Gives those of a small archive instead, to ride with the footers. */
async function stream(
  operation: Operation,
  placement: Placement,
  { found, lease }: { found: Found; lease: Lease },
  deliveries: readonly Delivery[],
  terms: TransferTerms,
): Promise<Uint8Array[] | undefined> {
  const { coding } = placement;
  const wanted = deliveries.map(({ target }) => target.index);
  const stripes = new Stripes(operation, placement, found, lease);
  const segments = segmentCount(found);
  const { region } = operation.core.context.identity;
  const abroad = [...found.sources, ...deliveries.map(({ target }) => target)].filter(
    ({ device }) => region !== null && device.region !== region,
  );
  const fetch = async (segment: number): Promise<Uint8Array[]> => {
    const parts = await stripes.fetch(segment, wanted);
    const rebuilt = coding.rebuild(parts, wanted);
    releaseAll(parts);
    return rebuilt;
  };

  for await (const parts of readAhead(operation, found.segmentSize, [0, segments], fetch)) {
    const partBytes = parts[0]?.length ?? 0;
    await terms.allow({ archiveBytes: totalLength(parts), crossRegionBytes: abroad.length * partBytes });
    if (segments === 1 && partBytes <= MAX_RIDING_BYTES) return parts;
    const window = operation.core.window(found.segmentSize);
    await Promise.all(deliveries.map((delivery, at) => delivery.send(parts[at]!, window)));
    if (deliveries.every(({ failure }) => failure)) break;
  }
  return undefined;
}

/** Copies or rebuilds archives, a segment at a time. */
export async function runTransfer(
  operation: Operation,
  placement: Placement,
  transfer: Transfer,
  terms: TransferTerms,
): Promise<TransferResult> {
  const { coding, key } = placement;
  const lease = new Lease(operation);
  let deliveries: Delivery[] = [];
  try {
    const found = await openSources(operation, placement, transfer, lease);
    const { object, segmentSize, version } = found;
    const partSize = coding.partSize(segmentSize);
    const length = archiveLength(coding, object.size, segmentSize);
    deliveries = transfer.targets.map(
      (target) => new Delivery(target, new ArchiveSender(operation, target.device, key, partSize)),
    );

    const lacking = new Set<Delivery>();
    await Promise.all(
      deliveries.map((delivery) =>
        delivery.attempt(async () => {
          const { holding } = await delivery.sender.open(length);
          const isThere =
            (holding.tombstone ?? '') >= version ||
            holding.archives.some(
              (held) =>
                held.durable &&
                (held.version > version ||
                  (held.version === version && held.index === delivery.target.index)),
            );
          if (!isThere) lacking.add(delivery);
        }),
      ),
    );
    const active = deliveries.filter((delivery) => lacking.has(delivery));
    if (active.length > 0) await expectUndeleted(operation, placement, found);
    const riding =
      active.length > 0 ? await stream(operation, placement, { found, lease }, active, terms) : undefined;
    await Promise.all(
      active.map(async (delivery, at) => {
        const { sender, target } = delivery;
        await delivery.drain();
        await delivery.attempt(async () => {
          const archive = { object, index: target.index, scheme: coding.scheme, segmentSize };
          // The version has a commit elsewhere, so from its footer on this archive must never be aborted.
          await sender.footer(archive, { lastPart: riding?.[at] }).finally(() => sender.leave());
          await sender.commit();
        });
      }),
    );
    return {
      written: active
        .filter(({ failure }) => !failure)
        .map(({ target }) => ({ device: target.device.id, name: object.name, length })),
      failures: deliveries.flatMap(({ failure }) => (failure ? [failure] : [])),
    };
  } finally {
    lease.release();
    for (const { sender } of deliveries) void sender.abort();
  }
}
