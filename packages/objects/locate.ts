// Tells operators where an object's files are, and how many more devices it can lose.
import { newestCommitIn } from '#archive';
import { latest } from '#protocol';
import type { Operation } from './core.js';
import { marginOf } from './margin.js';
import type { Placement } from './placement.js';
import { OPEN_TIMEOUT_MS } from './write-quorum.js';
import type { Location } from './types.js';

/** Asks every device that should or could hold the object. */
export async function locateObject({ core, txn }: Operation, placement: Placement): Promise<Location> {
  const { key, policy, coding, primaries } = placement;
  const asked = await Promise.all(
    [...primaries, ...placement.otherDevices].map(async (device, slot) => {
      const primary = slot < primaries.length;
      const report = await core.context
        .callDevice(device.id, 'object.list', { device: device.id, key }, { txn, timeoutMs: OPEN_TIMEOUT_MS })
        .catch(() => undefined);
      return {
        device,
        primary,
        home: primary ? coding.indexOf(slot) : null,
        holding: report?.holding ?? null,
        packed: report?.packed ?? [],
      };
    }),
  );
  const devices = asked.filter(
    ({ primary, holding }) => primary || holding?.archives.length || holding?.tombstone || holding?.meta,
  );
  const holdings = devices.flatMap(({ holding }) => holding ?? []);
  const committed = newestCommitIn(holdings);
  const version = committed > latest(holdings.map(({ tombstone }) => tombstone)) ? committed : null;
  const held = holdings.map(({ archives }) =>
    archives.filter((a) => a.version === version).map((a) => a.index),
  );
  return {
    policy,
    partition: key.partition,
    hash: key.hash,
    devices,
    version,
    margin: version ? marginOf(coding, held) : null,
  };
}
