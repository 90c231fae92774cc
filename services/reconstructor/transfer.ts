import { segmentCount } from '#archive';
import type { Spot, Transfer } from '#health';
import {
  type Answer,
  ArchiveSender,
  byPreference,
  type Found,
  Lease,
  MAX_RIDING_BYTES,
  type Operation,
  type Placement,
  readAhead,
  sourcesOf,
  Stripes,
} from '#objects';
import { pathOf, StoreError, versionTime } from '#protocol';
import type { Device } from '#ring';
import { release, releaseAll, totalLength } from '#runtime';
import type { Workshop } from './workshop.js';

/** Asks the sources that will be read, and the others only if one of those fails. Each file says what it is. */
async function openSources(
  operation: Operation,
  placement: Placement,
  transfer: Transfer,
  lease: Lease,
): Promise<Found> {
  const { version, sources, targets } = transfer;
  const { coding, key } = placement;
  const { core, txn } = operation;
  const wanted = targets.map(({ index }) => index);
  const answers: Answer[] = [];
  const errors: unknown[] = [];
  const look = async (device: Device): Promise<void> => {
    lease.include(device.id);
    const request = { device: device.id, key, lease: lease.id, eager: true, unscreened: true };
    try {
      const reply = await core.context.directory.call(device.id, 'object.look', request, { txn });
      if (reply.leased) lease.confirm(device.id);
      else lease.exclude(device.id);
      answers.push({ device, look: reply });
    } catch (error) {
      errors.push(error);
    }
  };

  const isNear = ({ device }: Spot): number => Number(device.region === targets[0]?.device.region);
  const ranked = byPreference(operation, placement, sources).sort((a, b) => isNear(b) - isNear(a));
  const needed = new Set(
    coding.needed(
      ranked.map(({ index }) => index),
      wanted,
    ),
  );
  const first = new Set(ranked.filter(({ index }) => needed.delete(index)).map(({ device }) => device));
  const rest = new Set(ranked.map(({ device }) => device).filter((device) => !first.has(device)));
  for (const wave of [first, rest]) {
    await Promise.all([...wave].map(look));
    for (const { object, scheme, segmentSize } of answers.flatMap((answer) => answer.look.records)) {
      if (object.version !== version || scheme !== coding.scheme) continue;
      const found = sourcesOf(answers, object);
      if (
        coding.needed(
          found.map(({ index }) => index),
          wanted,
        )
      )
        return { kind: 'found', version, object, segmentSize, sources: found };
    }
  }
  throw new StoreError('unavailable', `the sources of ${key.hash}`, errors[0]);
}

/**
 * An open upload holds off the reclaim of a tombstone. Before it was opened, one may have come and gone since the
 * sources answered, and writing their bytes now would bring the object back.
 */
async function expectUndeleted(
  { context, tuning }: Workshop,
  { txn }: Operation,
  { key }: Placement,
  { version, sources }: Found,
): Promise<void> {
  if (context.clock.now() - versionTime(version) < (tuning.current.reclaimSeconds * 1000) / 2) return;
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
  { pacer, meter, context }: Workshop,
  operation: Operation,
  placement: Placement,
  { found, lease }: { found: Found; lease: Lease },
  deliveries: readonly Delivery[],
): Promise<Uint8Array[] | undefined> {
  const { coding } = placement;
  const wanted = deliveries.map(({ target }) => target.index);
  const stripes = new Stripes(operation, placement, found, lease);
  const segments = segmentCount(found);
  const { region } = context.identity;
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
    await pacer.spend(totalLength(parts));
    meter.archiveBytes += totalLength(parts);
    meter.crossRegionBytes += abroad.length * partBytes;
    if (segments === 1 && partBytes <= MAX_RIDING_BYTES) return parts;
    const window = operation.core.window(found.segmentSize);
    await Promise.all(deliveries.map((delivery, at) => delivery.send(parts[at]!, window)));
    if (deliveries.every(({ failure }) => failure)) break;
  }
  return undefined;
}

/** Copies or rebuilds archives, a segment at a time. Gives the targets that got theirs from us, and what failed. */
export async function runTransfer(
  workshop: Workshop,
  operation: Operation,
  placement: Placement,
  transfer: Transfer,
): Promise<{ written: Device[]; failures: unknown[] }> {
  const { coding, key } = placement;
  const lease = new Lease(operation);
  let deliveries: Delivery[] = [];
  try {
    const found = await openSources(operation, placement, transfer, lease);
    const { object, segmentSize, version } = found;
    const partSize = coding.partSize(segmentSize);
    const rest = object.size % segmentSize;
    const length = Math.floor(object.size / segmentSize) * partSize + (rest && coding.partSize(rest));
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
    if (active.length > 0) await expectUndeleted(workshop, operation, placement, found);
    const riding =
      active.length > 0 ? await stream(workshop, operation, placement, { found, lease }, active) : undefined;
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
    const written = active.filter(({ failure }) => !failure).map(({ target }) => target.device);
    const { tracer } = workshop.context;
    tracer.count?.('repaired_archives', transfer.kind, written.length);
    tracer.count?.('repaired_bytes', transfer.kind, written.length * length);
    for (const { id } of written)
      operation.trace.note(`got a ${transfer.kind} of ${pathOf(object.name)}`, id);
    return {
      written,
      failures: deliveries.flatMap(({ failure }) => (failure ? [failure] : [])),
    };
  } finally {
    lease.release();
    for (const { sender } of deliveries) void sender.abort();
  }
}
