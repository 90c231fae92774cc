// One interface for erasure coding and replication, so that the rest of the store treats both alike. Replication is
// the code whose every fragment is the whole segment.
import { createCodec, loadCodec } from '#codec';
import type { ErasurePolicy, Policy, Topology } from '#ring';
import { hold, release, takeBuffer, totalLength } from '#runtime';

/** An archive's fragment index. Null stands for a replica, which is a whole copy. */
export type Index = number | null;

/**
 * How a policy turns segments into the fragments that devices keep. What `encode`, `decode` and `rebuild` return is
 * the caller's to `release`.
 */
export interface Coding {
  /** The code's name, as archives record it. */
  readonly scheme: string;
  /** How many ring slots make one full set of archives. */
  readonly width: number;
  /** How many losses a full set always survives. */
  readonly tolerance: number;
  indexOf(slot: number): Index;
  fragmentSize(segmentBytes: number): number;
  /** Gives a segment's fragments. An archive takes the one at `index ?? 0`. */
  encode(segment: readonly Uint8Array[]): Uint8Array[];
  decode(fragments: readonly Uint8Array[]): Uint8Array[];
  rebuild(fragments: readonly Uint8Array[], wanted: readonly Index[]): Uint8Array[];
  /**
   * Which of `available` (best first) to read in order to decode, or to rebuild `wanted`. Undefined if they are too
   * few.
   */
  needed(available: readonly Index[], wanted?: readonly Index[]): Index[] | undefined;
  /** Whether archives with these indexes, each on its own device, make a write safe. */
  isSafe(indexes: readonly Index[]): boolean;
}

/** The bytes of one archive of an object of that `size`, without its trailer. */
export function archiveLength(coding: Coding, size: number, segmentSize: number): number {
  const rest = size % segmentSize;
  return (
    Math.floor(size / segmentSize) * coding.fragmentSize(segmentSize) + (rest && coding.fragmentSize(rest))
  );
}

/** Smaller pieces cost less to join than to write to a socket one by one. */
const MIN_PIECE_BYTES = 192 * 1024;

/** Lends `work` a buffer from the pool, which the views that it returns then hold. */
function withWorkspace(bytes: number, work: (workspace: Buffer) => Uint8Array[]): Uint8Array[] {
  const workspace = takeBuffer(bytes);
  const views = work(workspace).map(hold);
  release(workspace);
  return views;
}

function join(pieces: readonly Uint8Array[], target: Buffer): Uint8Array[] {
  let at = 0;
  for (const piece of pieces) {
    target.set(piece, at);
    at += piece.length;
  }
  return [target];
}

function replication(replicas: number): Coding {
  return {
    scheme: 'replication',
    width: replicas,
    tolerance: replicas - 1,
    indexOf: () => null,
    fragmentSize: (segmentBytes) => segmentBytes,
    encode: (segment) => withWorkspace(totalLength(segment), (workspace) => join(segment, workspace)),
    decode: (fragments) => fragments.slice(0, 1).map(hold),
    rebuild: (fragments, wanted) => wanted.flatMap(() => fragments.slice(0, 1).map(hold)),
    needed: (available) => (available.includes(null) ? [null] : undefined),
    isSafe: (indexes) => indexes.length > replicas / 2,
  };
}

function erasureCoding({ ecType, k, m }: ErasurePolicy): Coding {
  const codec = createCodec({ type: ecType, k, m });
  const distinct = (indexes: readonly Index[]): number[] =>
    [...new Set(indexes)].filter((index): index is number => index !== null && index < k + m);
  return {
    scheme: `${ecType} ${k}+${m}`,
    width: k + m,
    tolerance: codec.tolerance,
    indexOf: (slot) => slot % (k + m),
    fragmentSize: (segmentBytes) => codec.fragmentSize(segmentBytes),
    encode: (segment) =>
      withWorkspace(codec.workspaceSize(totalLength(segment)), (workspace) =>
        codec.encode(segment, workspace),
      ),
    decode: (fragments) => {
      const fragmentBytes = fragments[0]?.length ?? 0;
      return withWorkspace(k * fragmentBytes, (workspace) =>
        fragmentBytes < MIN_PIECE_BYTES
          ? [codec.decode(fragments, workspace)]
          : codec.decodeParts(fragments, workspace),
      );
    },
    rebuild: (fragments, wanted) =>
      withWorkspace(wanted.length * (fragments[0]?.length ?? 0), (workspace) =>
        codec.rebuild(fragments, wanted.map(Number), workspace),
      ),
    needed: (available, wanted) => codec.needed(distinct(available), wanted && distinct(wanted)),
    isSafe: (indexes) => codec.survivesOneLoss(distinct(indexes)),
  };
}

const erasureCodings = new WeakMap<Policy, Coding>();

export function codingOf(policy: Policy, replicas: number): Coding {
  if (policy.kind === 'replication') return replication(replicas);
  const coding = erasureCodings.get(policy) ?? erasureCoding(policy);
  erasureCodings.set(policy, coding);
  return coding;
}

/** Loads the plug-in codes that policies name, relative to `baseDir`. Do it before a topology is used. */
export async function loadCodings({ policies }: Topology, baseDir: string): Promise<void> {
  for (const policy of policies) {
    if (policy.kind !== 'replication')
      await loadCodec({ type: policy.ecType, k: policy.k, m: policy.m }, { baseDir });
  }
}
