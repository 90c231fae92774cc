// Reads take no lock, so an object may change backend while it is listed or its partition is scanned. A read that asks
// one backend before the new entry is there, and the other after the old one has gone, would find no object at all.
// This tells each read under way which objects have moved.
import { objectFolder, partitionFolder, suffixOf } from '#archive';
import { type ObjectKey, type PartitionKey, StoreError } from '#protocol';
import { type BackendScanOptions, objectIdOf, type ScannedObject } from '../backend.js';
import { isAhead } from './cursors.js';

const MAX_LIST_ATTEMPTS = 6;
/** A scan that falls this far behind the moves fails, and is repeated by its caller. */
const MAX_MOVES_AHEAD = 65_536;

type Listener = (key: ObjectKey) => void;

export class BackendMoves {
  /** By object for listings, and by partition for scans. */
  readonly #listeners = new Map<string, Set<Listener>>();

  /** Call it once the new entry shows, and before the old one is removed. */
  note(key: ObjectKey): void {
    for (const id of [objectIdOf(key), partitionFolder(key)])
      for (const listener of this.#listeners.get(id) ?? []) listener(key);
  }

  /** Repeats `read` if the object has changed backend meanwhile. */
  async atOneMoment<T>(key: ObjectKey, read: () => Promise<T>): Promise<T> {
    let moves = 0;
    const stop = this.#listen(objectIdOf(key), () => moves++);
    try {
      for (let attempt = 0; attempt < MAX_LIST_ATTEMPTS; attempt++) {
        const before = moves;
        const found = await read();
        if (moves === before) return found;
      }
      throw new StoreError('busy', 'an object that keeps changing backend');
    } finally {
      stop();
    }
  }

  /** What `scan` finds, and in their places the objects that it missed as they moved, which `lookUp` is asked for. */
  async *withMoved(
    partition: PartitionKey,
    { from = '', suffixes }: BackendScanOptions,
    scan: AsyncIterable<ScannedObject>,
    lookUp: (key: ObjectKey) => ScannedObject,
  ): AsyncGenerator<ScannedObject, void> {
    const ahead = new Map<string, ObjectKey>();
    let [reached, hasOverflowed] = ['', false];
    const stop = this.#listen(partitionFolder(partition), (key) => {
      const cursor = objectFolder(key);
      if (cursor <= reached || !isAhead(cursor, from) || suffixes?.has(suffixOf(key.hash)) === false) return;
      if (ahead.size < MAX_MOVES_AHEAD) ahead.set(cursor, key);
      else hasOverflowed = true;
    });
    const takeBefore = (end: string): ScannedObject[] => {
      if (hasOverflowed) throw new StoreError('busy', 'a partition whose objects keep changing backend');
      const missed = [...ahead].filter(([cursor]) => cursor < end).sort(([a], [b]) => (a < b ? -1 : 1));
      for (const cursor of [end, ...missed.map(([each]) => each)]) ahead.delete(cursor);
      reached = end;
      return missed.map(([, key]) => lookUp(key));
    };
    try {
      for await (const object of scan) {
        for (const missed of takeBefore(object.cursor)) yield missed;
        yield object;
      }
      for (const missed of takeBefore(`${partitionFolder(partition)}/~`)) yield missed;
    } finally {
      stop();
    }
  }

  #listen(id: string, listener: Listener): () => void {
    const listeners = this.#listeners.get(id) ?? new Set();
    this.#listeners.set(id, listeners.add(listener));
    return () => {
      listeners.delete(listener);
      if (listeners.size === 0) this.#listeners.delete(id);
    };
  }
}
