// The ways in which a disk stops working. Each lasts until it is mended, and comes with the times that
// docs/failures.md gives the store to notice the defect and to notice its end.
import { deferred } from '#runtime';
import type { SimDevice, World } from '../world.js';
import type { SimRandom } from './random.js';
import type { DiskOperation, DiskVerdict } from './disk.js';

export interface Defect {
  /** The variety of the defect, for the journal. */
  detail: string;
  /** After so long, writers must get around the disk. */
  noticeMs: number;
  /** So long after `mend`, the device must be back in service. */
  recoveryMs: number;
  mend(): void;
}

type Break = (world: World, device: SimDevice, random: SimRandom) => Defect;

// These are written out again, so that the checker does not take the store's word for them.
const WATCH_MS = 1100;
const PROBE_MS = 10_000 + WATCH_MS;
const HUNG_MS = 16_000 + WATCH_MS;
const DISTRUST_MS = 30_000;

const LONGEST_ERROR_WAIT_MS = 25_000;
const LONGEST_MOUNT_MS = 250;
/** The kernel answers these from memory, even for a disk that is dead. */
const CACHED = new Set<DiskOperation['op']>(['stat', 'space', 'isMountPoint', 'close']);

const SCOPES = {
  writes: ({ writes }) => writes,
  'all but stat and list': ({ op }) => !CACHED.has(op) && op !== 'list',
  'all but stat': ({ op }) => !CACHED.has(op),
  everything: () => true,
} satisfies Record<string, (operation: DiskOperation) => boolean>;

function intercept(
  world: World,
  { name }: SimDevice,
  scope: keyof typeof SCOPES,
  verdict: (isSql: boolean) => DiskVerdict,
): () => void {
  return world.onDisk((operation) =>
    operation.device === name && SCOPES[scope](operation) ? verdict(operation.op === 'sql') : undefined,
  );
}

/** Another program takes all but `left`, and gives it back. */
function exhaust({ medium }: SimDevice, what: 'freeBytes' | 'freeInodes', left: number): Defect {
  const taken = (medium?.[what] ?? 0) - left;
  if (medium) medium[what] -= taken;
  return {
    detail: `${left} left`,
    noticeMs: WATCH_MS,
    recoveryMs: 2 * WATCH_MS,
    mend() {
      if (medium) medium[what] += taken;
    },
  };
}

export const DEFECTS = {
  'disk pulled'(world, device, random) {
    const { medium } = device;
    device.medium = random.chance(0.5) ? Object.assign(world.newMedium(), { mounted: false }) : undefined;
    return {
      detail: device.medium ? 'its mount point stays' : 'with its folder',
      noticeMs: 0,
      recoveryMs: LONGEST_MOUNT_MS,
      mend: () => void (device.medium = medium),
    };
  },

  EROFS: (world, device) => ({
    detail: 'writes',
    noticeMs: PROBE_MS,
    recoveryMs: 2 * WATCH_MS,
    mend: intercept(world, device, 'writes', (isSql) => ({ fail: isSql ? 'SQLITE_READONLY' : 'EROFS' })),
  }),

  'slow EIO'(world, device, random) {
    const scope = random.pick(['writes', 'all but stat and list', 'all but stat'] as const);
    const afterMs = random.scale(200, LONGEST_ERROR_WAIT_MS);
    return {
      detail: `${scope}, after ${afterMs} ms`,
      noticeMs: PROBE_MS + Math.min(afterMs, HUNG_MS),
      recoveryMs: afterMs + DISTRUST_MS + 2 * WATCH_MS,
      mend: intercept(world, device, scope, (isSql) => ({ fail: isSql ? 'SQLITE_IOERR' : 'EIO', afterMs })),
    };
  },

  'disk hung'(world, device, random) {
    const scope = random.pick(['writes', 'all but stat', 'everything'] as const);
    const thaw = deferred();
    const stop = intercept(world, device, scope, () => ({ until: thaw.promise }));
    return {
      detail: scope,
      noticeMs: PROBE_MS + HUNG_MS,
      recoveryMs: 2 * WATCH_MS,
      mend() {
        stop();
        thaw.resolve();
      },
    };
  },

  ENOSPC: (_, device, random) =>
    exhaust(device, 'freeBytes', random.pick([0, random.between(1, 2000), 2 ** 20])),
  'no inodes': (_, device, random) => exhaust(device, 'freeInodes', random.pick([0, random.between(1, 200)])),
} satisfies Record<string, Break>;

export type DefectName = keyof typeof DEFECTS;
export const DEFECT_NAMES = Object.keys(DEFECTS) as DefectName[];
