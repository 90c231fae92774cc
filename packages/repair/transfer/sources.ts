// Chooses and opens the archives that a transfer reads, so that as few bytes as possible cross the bus or a region's
// border.
import {
  type DeviceAnswer,
  byPreference,
  eagerLimits,
  type Found,
  type Lease,
  type Operation,
  type Placement,
  sourcesOf,
} from '#objects';
import { StoreError } from '#protocol';
import type { Device } from '#ring';
import type { ArchiveLocation, Transfer } from '../plan.js';

const indexesOf = (locations: readonly ArchiveLocation[]): ArchiveLocation['index'][] =>
  locations.map(({ index }) => index);

const ownerOf = ({ core }: Operation, { id }: Device): string | undefined =>
  core.context.directory.owner(id)?.member.beat.address;

/** The sources to read, for the process at `address`: first those in the targets' region, and of them its own. */
export function bestSources(
  operation: Operation,
  placement: Placement,
  { sources, targets }: Pick<Transfer, 'sources' | 'targets'>,
  address: string,
): ArchiveLocation[] {
  const nearness = ({ device }: ArchiveLocation): number =>
    2 * Number(device.region === targets[0]?.device.region) + Number(ownerOf(operation, device) === address);
  const ranked = byPreference(operation, placement, sources).sort((a, b) => nearness(b) - nearness(a));
  const needed = new Set(placement.coding.needed(indexesOf(ranked), indexesOf(targets)));
  return ranked.filter(({ index }) => needed.delete(index));
}

/**
 * The target whose process should do the transfer itself, if that process owns most of the archives concerned. It
 * then has less to send and receive than if it served a reconstructor, and the bus carries under half as much.
 */
export function chooseDelegate(
  operation: Operation,
  placement: Placement,
  transfer: Transfer,
): Device | undefined {
  const host = transfer.targets[0]?.device;
  const address = host && ownerOf(operation, host);
  if (!address) return undefined;
  const locations = [...bestSources(operation, placement, transfer, address), ...transfer.targets];
  const own = locations.filter(({ device }) => ownerOf(operation, device) === address);
  return own.length > locations.length / 2 ? host : undefined;
}

/** Opens the best sources, and the others only if one of those fails. Each archive's own trailer says what it is. */
export async function openSources(
  operation: Operation,
  placement: Placement,
  transfer: Transfer,
  lease: Lease,
): Promise<Found> {
  const { version, sources, targets } = transfer;
  const { coding, key } = placement;
  const { core, txn } = operation;
  const answers: DeviceAnswer[] = [];
  const errors: unknown[] = [];
  const stat = async (device: Device): Promise<void> => {
    const { eagerBytes, replyBytes } = eagerLimits(operation, placement, device);
    const request = { device: device.id, key, lease: lease.id, eager: true, eagerBytes, unscreened: true };
    try {
      const lookup = core.context.callDevice(device.id, 'object.look', request, { txn, replyBytes });
      answers.push({ device, stat: await lease.follow(device.id, lookup) });
    } catch (error) {
      errors.push(error);
    }
  };

  const best = bestSources(operation, placement, transfer, core.context.peer.address);
  const first = new Set(best.map(({ device }) => device));
  const rest = new Set(sources.map(({ device }) => device).filter((device) => !first.has(device)));
  for (const wave of [first, rest]) {
    await Promise.all([...wave].map(stat));
    for (const { object, scheme, segmentSize } of answers.flatMap((answer) => answer.stat.records)) {
      if (object.version !== version || scheme !== coding.scheme) continue;
      const found = sourcesOf(answers, object);
      if (coding.needed(indexesOf(found), indexesOf(targets)))
        return { kind: 'found', version, object, segmentSize, sources: found };
    }
  }
  throw new StoreError('unavailable', `the sources of ${key.hash}`, errors[0]);
}
