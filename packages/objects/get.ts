// A GET or HEAD: finds the current version, and decodes the segments of a range as the reader asks for them. A read
// gives verified bytes of one version, or throws.
import assert from 'node:assert';
import type { Catalog } from '#catalog';
import { CodecError } from '#codec';
import { type ObjectName, pathOf, StoreError } from '#protocol';
import { createTracedActor, hold, release, releaseAll, totalLength } from '#runtime';
import type { Operation } from './core.js';
import { type GetEvent, getMachine } from './get-machine.js';
import { Lease } from './lease.js';
import { liveIn, type Lookup, lookUp, nameStateOf } from './lookup.js';
import { readAhead, StripeReader } from './stripe-reader.js';
import type { NameState, OpenObject, ReadOptions } from './types.js';

type Current = NonNullable<Lookup['current']>;

function decode(
  { placement, found, info }: Current,
  segment: number,
  fragments: readonly Uint8Array[],
): Uint8Array[] {
  try {
    const pieces = placement.coding.decode(fragments);
    releaseAll(fragments);
    if (totalLength(pieces) === Math.min(found.segmentSize, info.stored.size - segment * found.segmentSize))
      return pieces;
  } catch (error) {
    if (!(error instanceof CodecError)) throw error;
    throw new StoreError('corrupt', `${pathOf(info.name)}, segment ${segment} (${error.message})`, error);
  }
  throw new StoreError('corrupt', `${pathOf(info.name)}, segment ${segment} (it has the wrong length)`);
}

/** The bytes from `start` up to, but without, `end`. Only the segments that they touch are read. */
export async function* readRange(
  operation: Operation,
  current: Current,
  stripes: StripeReader,
  [start, end]: readonly [number, number],
): AsyncGenerator<Uint8Array, void> {
  const { segmentSize } = current.found;
  if (!(start >= 0 && start <= end && end <= current.info.stored.size)) {
    throw new RangeError(`bytes ${start} to ${end} of ${current.info.stored.size}`);
  }
  if (start === end) return;
  const segments = [Math.floor(start / segmentSize), Math.ceil(end / segmentSize)] as const;
  const cost = Math.min(segmentSize, current.info.stored.size);
  const fetch = async (segment: number): Promise<Uint8Array[]> => {
    const fragments = await operation.core.fetching.run(cost, () => stripes.fetch(segment));
    return decode(current, segment, fragments);
  };
  let position = segments[0] * segmentSize;
  // A small object has nothing left to fetch, and so waits for no other read.
  const inHand = current.info.stored.size <= segmentSize ? stripes.inHand() : undefined;
  const decoded = inHand ? [decode(current, 0, inHand)] : readAhead(operation, segmentSize, segments, fetch);
  for await (const pieces of decoded) {
    for (const piece of pieces) {
      const wanted = piece.subarray(Math.max(0, start - position), Math.max(0, end - position));
      position += piece.length;
      const chunk = wanted.length > 0 && hold(wanted);
      release(piece);
      if (chunk) yield chunk;
    }
  }
}

async function* reportingFaults(
  chunks: AsyncGenerator<Uint8Array, void>,
  send: (event: GetEvent) => void,
): AsyncGenerator<Uint8Array, void> {
  try {
    yield* chunks;
  } catch (error) {
    send({ type: 'FAULT', error });
    throw error;
  }
}

function opened(
  operation: Operation,
  current: Current,
  lease: Lease,
  forReading: boolean,
  send: (event: GetEvent) => void,
): OpenObject {
  const { info, placement, found } = current;
  const stripes = new StripeReader(operation, placement, found, lease, () => send({ type: 'SOURCE_LOST' }));
  if (forReading) stripes.leaseSpares();
  return {
    info,
    read: (start = 0, end = info.stored.size) =>
      reportingFaults(readRange(operation, current, stripes, [start, end]), send),
    close() {
      stripes.close();
      send({ type: 'CLOSE' });
    },
  };
}

/** Opens the current version. Without `forReading`, no archive is fetched or held open until the caller reads. */
export function openObject(
  operation: Operation,
  catalog: Catalog,
  name: ObjectName,
  { newest, evenExpired, forReading }: ReadOptions & { forReading: boolean },
  onLookup?: (lookup: Lookup) => void,
): Promise<OpenObject> {
  return new Promise((resolve, reject) => {
    const lease = new Lease(operation);
    let object: OpenObject;
    const locate = async (): Promise<void> => {
      const find = (): Promise<Lookup> =>
        lookUp(operation, catalog, name, { everyone: newest, lease: forReading ? lease : undefined });
      const lookup = await (forReading ? operation.core.locating.run(1, find) : find());
      onLookup?.(lookup);
      const current = (evenExpired && lookup.current) || liveIn(lookup, name);
      object = opened(operation, current, lease, forReading, send);
    };
    const steps = { locate, release: () => lease.release() };
    const actor = createTracedActor(getMachine, steps, operation.core.context.clock, operation.trace);
    const send = (event: GetEvent): void => {
      // A reader closes an object whose read has failed, too.
      if (actor.getSnapshot().status === 'active') actor.send(event);
    };
    actor.subscribe({
      next({ value, status, context }) {
        if (value === 'streaming') resolve(object);
        if (status === 'done') reject(context.cause);
      },
      error: reject,
    });
    actor.start();
  });
}

/** Like `openObject`, but it tells what the name holds in place of failing if that is no live object. */
export async function findObject(
  operation: Operation,
  catalog: Catalog,
  name: ObjectName,
  options: ReadOptions & { forReading: boolean },
): Promise<NameState & { object?: OpenObject }> {
  let seen: NameState | undefined;
  const object = await openObject(operation, catalog, name, options, (lookup) => {
    seen = nameStateOf(operation, lookup);
  }).catch((error: unknown) => {
    if (!seen || seen.state === 'live') throw error;
    return undefined;
  });
  assert(seen, 'An object is opened, or found missing, only by a lookup.');
  return { ...seen, object };
}
