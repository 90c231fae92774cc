// The health of each device, from a test write and from what the census found on it.
import { type ActorContext, type CatalogStatus, type DeviceFault, isFault, type ReplyOf } from '#protocol';
import type { DeviceId } from '#ring';
import type { Census } from '../census.js';
import type { Scan } from '../scan.js';

export interface DeviceHealth {
  id: DeviceId;
  /** A `late` device is stale: it was away while tombstones were reclaimed, and is being checked. */
  state: 'up' | 'filling' | 'late' | 'down';
  /** What is wrong with its disk. A device that has one and is not down serves reads, and takes no archives. */
  fault: DeviceFault | null;
  /** Why the device is down, or more about its fault. */
  problem: string | null;
  /** Whether the test write had not ended when the time was up. */
  stalled: boolean;
  /** How many objects the device lacks an archive, a commit, metadata or a tombstone of. Null when it is down. */
  lacking: number | null;
  /** How many objects the device holds a file of that belongs elsewhere. */
  misplaced: number | null;
  listings: CatalogStatus | null;
  /**
   * Whether the device has neither place nor weight in any ring, holds nothing that is needed, and all data is home.
   */
  safeToPull: boolean;
}

type Probes = ReadonlyMap<DeviceId, ReplyOf<'device.probe'>>;

const PROBE_PATIENCE_MS = 3000;
const PROBE_TIMEOUT_MS = 4000;

/** Has each device that is there read and write its disk, unless it did so within `maxAgeMs`. */
export async function probeDevices({ context, devices, txn }: Scan, maxAgeMs: number): Promise<Probes> {
  const { directory, callDevice } = context;
  const probes = new Map<DeviceId, ReplyOf<'device.probe'>>();
  const probe = async (device: DeviceId): Promise<void> => {
    const request = { device, maxAgeMs, patienceMs: PROBE_PATIENCE_MS };
    try {
      const options = { txn, timeoutMs: PROBE_TIMEOUT_MS };
      probes.set(device, await callDevice(device, 'device.probe', request, options));
    } catch (error) {
      // Either the census will miss this device too, or its process is of a release without probes.
      if (!isFault(error)) throw error;
    }
  };
  await Promise.all(
    devices.filter(({ id }) => directory.liveness(id) !== 'silent').map(({ id }) => probe(id)),
  );
  return probes;
}

function silenceOf({ directory }: ActorContext, id: DeviceId): string {
  return directory.owner(id) ? 'it does not answer' : 'no storage process answers for it';
}

export function describeDevices(
  scan: Scan,
  { total }: Census,
  probes: Probes,
  listings: ReadonlyMap<DeviceId, CatalogStatus>,
): DeviceHealth[] {
  return scan.devices.map(({ id }) => {
    const { report, stalled = false } = probes.get(id) ?? {};
    const status = scan.statuses.get(id);
    const isDown = scan.silent.has(id) || !status || report?.state === 'down';
    const state = isDown ? 'down' : !scan.isFilled(id) ? 'filling' : scan.isStale(id) ? 'late' : 'up';
    const count = (counts: Map<DeviceId, number>): number | null => (isDown ? null : (counts.get(id) ?? 0));
    const refusal = isDown ? undefined : listings.get(id)?.refusal;
    return {
      id,
      state,
      fault: (report ?? status)?.fault ?? (refusal ? 'read-only' : null),
      problem: isDown
        ? (report?.problem ?? scan.refusals.get(id) ?? silenceOf(scan.context, id))
        : (report?.reason ?? refusal ?? null),
      stalled: stalled && !isDown,
      lacking: count(total.lacking),
      misplaced: count(total.misplaced),
      listings: listings.get(id) ?? null,
      safeToPull: false,
    };
  });
}
