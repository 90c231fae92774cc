import { crc32 } from '#codec';
import { isFault, messageOf, pathOf, StoreError } from '#protocol';
import { hold, release } from '#runtime';
import { type Found, type ArchiveSource, sourcesOf } from './choose.js';
import type { Index } from './coding.js';
import type { Operation } from './core.js';
import type { Lease } from './lease.js';
import { Wakeup } from './hedge-delay.js';
import type { Placement } from './placement.js';
import { byPreference, quorumLookup } from './quorum-lookup.js';

const MAX_SEARCHES_PER_SEGMENT = 2;
/** Twice what a write has under way: a read waits for the disk before its bytes can travel. */
const MAX_SEGMENTS_AHEAD = 12;

const sameArchive = (a: ArchiveSource, b: ArchiveSource): boolean =>
  a.device.id === b.device.id && a.index === b.index;

/** Fetches verified parts of one version, segment by segment, replacing sources that fail or lag. */
export class Stripes {
  #sources: ArchiveSource[];
  #search: Promise<void> | undefined;

  constructor(
    private readonly operation: Operation,
    private readonly placement: Placement,
    private readonly found: Found,
    private readonly lease: Lease,
    private readonly sourceLost: () => void = () => undefined,
  ) {
    this.#sources = found.sources;
  }

  /** Gives back the parts that came with the survey. */
  close(): void {
    for (const source of this.found.sources) {
      if (source.included) release(source.included.bytes);
      source.included = undefined;
    }
  }

  /** Enough parts of a segment to decode it, or else to rebuild `wanted`. They are the caller's to `release`. */
  async fetch(segment: number, wanted?: readonly Index[]): Promise<Uint8Array[]> {
    const { core } = this.operation;
    const { clock, directory } = core.context;
    const { coding } = this.placement;
    const parts = new Map<Index, Uint8Array>();
    const awaited = new Map<ArchiveSource, 'timely' | 'late'>();
    const failed = new Set<ArchiveSource>();
    const wakeup = new Wakeup(clock);
    let searches = 0;
    let searching = false;
    let deadline = 0;
    let isComplete = false;
    const isWanted = (): boolean => !isComplete && !this.lease.released;

    const start = (source: ArchiveSource): void => {
      awaited.set(source, 'timely');
      deadline = clock.elapsed() + core.reads.ms;
      void this.#read(source, segment, isWanted)
        .then(
          (bytes) => parts.set(source.index, bytes),
          (error: unknown) => {
            failed.add(source);
            // A call that was withdrawn says nothing against its source.
            if (isWanted() || !isFault(error, 'gone')) this.#drop(source, error);
          },
        )
        .finally(() => {
          awaited.delete(source);
          wakeup.signal();
        });
    };

    for (;;) {
      const complete = coding.needed([...parts.keys()], wanted);
      isComplete = !!complete;
      if (complete) return complete.flatMap((index) => parts.get(index) ?? []);
      if (this.lease.released)
        throw new StoreError('gone', `a read of ${pathOf(this.found.object.name)} that has ended`);

      const timely = [...awaited].filter(([, pace]) => pace === 'timely').map(([source]) => source.index);
      const coming = [...parts.keys(), ...timely];
      if (!coding.needed(coming, wanted)) {
        const idle = this.#sources.filter((source) => !awaited.has(source) && !failed.has(source));
        const spare = byPreference(this.operation, this.placement, idle).sort(
          (a, b) => Number(!a.included) - Number(!b.included),
        );
        const spareIndexes = [...coming, ...spare.map((source) => source.index)];
        const withoutLate = coding.needed(spareIndexes, wanted);
        const plan =
          withoutLate ??
          coding.needed([...spareIndexes, ...[...awaited.keys()].map((source) => source.index)], wanted);
        for (const index of plan ?? []) {
          const source = coming.includes(index)
            ? undefined
            : spare.find((candidate) => candidate.index === index);
          if (source) start(source);
        }
        if (!withoutLate && !searching && searches < (plan ? 1 : MAX_SEARCHES_PER_SEGMENT)) {
          searches++;
          searching = true;
          void this.#searchAgain().finally(() => {
            searching = false;
            wakeup.signal();
          });
        }
        if (awaited.size === 0 && !searching) {
          throw new StoreError('unavailable', `${pathOf(this.found.object.name)}, segment ${segment}`);
        }
      }

      if (await wakeup.wait([...awaited.values()].includes('timely') ? deadline : Infinity)) continue;
      for (const source of awaited.keys()) {
        awaited.set(source, 'late');
        directory.suspect(source.device.id);
      }
    }
  }

  async #read(
    { device, index, included }: ArchiveSource,
    segment: number,
    isWanted: () => boolean,
  ): Promise<Uint8Array> {
    const { core, txn } = this.operation;
    const { object, version, segmentSize } = this.found;
    const length = this.placement.coding.partSize(Math.min(segmentSize, object.size - segment * segmentSize));
    let part = included && { ...included, bytes: hold(included.bytes) };
    while (!part) {
      const request = {
        device: device.id,
        key: this.placement.key,
        version,
        index,
        segment,
        lease: this.lease.id,
      };
      part = await core.reads
        .timed(
          core.context.callDevice(device.id, 'archive.read', request, {
            txn,
            replyBytes: length,
            isWanted,
          }),
        )
        .catch((error: unknown) => {
          if (isFault(error, 'verifying') && !this.lease.released) return undefined;
          throw error;
        });
      this.lease.confirm(device.id);
    }
    if (part.bytes.length !== length || crc32(part.bytes) !== part.checksum) {
      throw new StoreError('corrupt', `segment ${segment} on its way from ${device.id}`);
    }
    return part.bytes;
  }

  #drop(source: ArchiveSource, error: unknown): void {
    if (!this.#sources.includes(source)) return;
    // A source that only timed out may be the last one, and holds files that an overwrite has since removed.
    const mayRecover = isFault(error, 'timeout', 'busy');
    this.#sources = this.#sources.filter((other) => other !== source || mayRecover);
    this.operation.trace.note(`was dropped: ${messageOf(error)}`, source.device.id);
    this.operation.core.reportDamage(this.placement.key, 'degraded-read');
    this.sourceLost();
  }

  #searchAgain(): Promise<void> {
    const search = async (): Promise<void> => {
      const { answers } = await quorumLookup(this.operation, this.placement, {
        everyone: true,
        lease: this.lease,
      });
      const others = sourcesOf(answers, this.found.object).filter(
        (source) => !this.#sources.some((known) => sameArchive(known, source)),
      );
      this.#sources = [...this.#sources, ...others];
    };
    return (this.#search ??= search().finally(() => (this.#search = undefined)));
  }
}

/** Fetches segments `first` up to, but without, `end` in order, a window ahead of the consumer and no further. */
export async function* readAhead(
  { core }: Operation,
  segmentSize: number,
  [first, end]: readonly [number, number],
  fetch: (segment: number) => Promise<Uint8Array[]>,
): AsyncGenerator<Uint8Array[], void> {
  const ahead: Promise<Uint8Array[]>[] = [];
  core.transfers++;
  try {
    for (let next = first; ;) {
      while (next < end && ahead.length < core.window(segmentSize, MAX_SEGMENTS_AHEAD)) {
        const fetching = fetch(next++);
        // Its failure is thrown when its turn comes, if that ever does.
        fetching.catch(() => undefined);
        ahead.push(fetching);
      }
      const parts = await ahead.shift();
      if (!parts) return;
      yield parts;
    }
  } finally {
    core.transfers--;
  }
}
