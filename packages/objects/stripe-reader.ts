// Reads stripes: for each segment of one version, enough fragments to decode it or to rebuild others. Every fragment
// is checked against the checksum that its writer gave it.
import { crc32 } from '#codec';
import { isFault, messageOf, pathOf, StoreError } from '#protocol';
import { hold, release } from '#runtime';
import { type ArchiveSource, type DeviceAnswer, type Found, sourcesOf } from './choose.js';
import type { Index } from './coding.js';
import type { Operation } from './core.js';
import type { Lease } from './lease.js';
import { Wakeup } from './wakeup.js';
import type { Placement } from './placement.js';
import { byPreference, quorumLookup, rankPrimaries } from './quorum-lookup.js';

const MAX_SEARCHES_PER_SEGMENT = 2;
/**
 * A read has twice as many segments under way as a write, because it waits for the disk before its bytes can travel.
 */
const MAX_SEGMENTS_AHEAD = 12;

const sameArchive = (a: ArchiveSource, b: ArchiveSource): boolean =>
  a.device.id === b.device.id && a.index === b.index;

const isSound = ({ bytes, checksum }: { bytes: Uint8Array; checksum: number }, length: number): boolean =>
  bytes.length === length && crc32(bytes) === checksum;

/** Fetches the fragments of one version, segment by segment, and replaces sources that fail or lag. */
export class StripeReader {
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

  /**
   * Extends the lease to the rest of the nearest full set of archives, without waiting for it. The lookup leased only as
   * many as a read needs, and if one of those fails later, an overwrite may have removed the others by then.
   */
  leaseSpares(): void {
    const { operation, placement, found, lease } = this;
    const { coding, key } = placement;
    const inHand = found.sources.filter(({ included }) => included).map(({ index }) => index);
    if (found.object.size === 0 || coding.needed(inHand)) return;
    for (const { device } of rankPrimaries(operation, placement).slice(0, coding.width)) {
      if (found.sources.some((source) => source.device.id === device.id)) continue;
      const request = { device: device.id, key, lease: lease.id, eager: false, unscreened: true };
      const lookup = operation.core.context.callDevice(device.id, 'object.look', request, {
        txn: operation.txn,
      });
      lease.follow(device.id, lookup).then(
        (stat) => this.#addSources([{ device, stat }]),
        // The read does not need this device unless another fails, and then it searches again.
        () => undefined,
      );
    }
  }

  /** Releases the fragments that came with the lookup. */
  close(): void {
    for (const source of this.found.sources) {
      if (source.included) release(source.included.bytes);
      source.included = undefined;
    }
  }

  /** Like `fetch`, if the object has one segment and enough sound fragments of it came with the lookup. */
  inHand(): Uint8Array[] | undefined {
    const { coding } = this.placement;
    const length = coding.fragmentSize(this.found.object.size);
    const sound = new Map<Index, Uint8Array>();
    for (const { index, included } of this.#sources)
      if (included && isSound(included, length)) sound.set(index, included.bytes);
    return coding.needed([...sound.keys()])?.map((index) => hold(sound.get(index)!));
  }

  /** Fetches enough fragments of a segment to decode it, or to rebuild `wanted`. They are the caller's to `release`. */
  async fetch(segment: number, wanted?: readonly Index[]): Promise<Uint8Array[]> {
    const { core } = this.operation;
    const { clock, directory } = core.context;
    const { coding } = this.placement;
    const fragments = new Map<Index, Uint8Array>();
    const awaited = new Map<ArchiveSource, 'timely' | 'slow'>();
    const failed = new Set<ArchiveSource>();
    const wakeup = new Wakeup(clock);
    let searches = 0;
    let searching = false;
    let deadline = 0;
    let isComplete = false;
    const isWanted = (): boolean => !isComplete && !this.lease.released;

    const start = (source: ArchiveSource): void => {
      awaited.set(source, 'timely');
      deadline = clock.elapsed() + core.readDelay.ms;
      void this.#read(source, segment, isWanted)
        .then(
          (bytes) => fragments.set(source.index, bytes),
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
      const complete = coding.needed([...fragments.keys()], wanted);
      isComplete = !!complete;
      if (complete) return complete.flatMap((index) => fragments.get(index) ?? []);
      if (this.lease.released)
        throw new StoreError('gone', `a read of ${pathOf(this.found.object.name)} that has ended`);

      const timely = [...awaited].filter(([, pace]) => pace === 'timely').map(([source]) => source.index);
      const coming = [...fragments.keys(), ...timely];
      if (!coding.needed(coming, wanted)) {
        const idle = this.#sources.filter((source) => !awaited.has(source) && !failed.has(source));
        const spare = byPreference(this.operation, this.placement, idle).sort(
          (a, b) => Number(!a.included) - Number(!b.included),
        );
        const spareIndexes = [...coming, ...spare.map((source) => source.index)];
        const withoutSlow = coding.needed(spareIndexes, wanted);
        const plan =
          withoutSlow ??
          coding.needed([...spareIndexes, ...[...awaited.keys()].map((source) => source.index)], wanted);
        for (const index of plan ?? []) {
          const source = coming.includes(index)
            ? undefined
            : spare.find((candidate) => candidate.index === index);
          if (source) start(source);
        }
        if (!withoutSlow && !searching && searches < (plan ? 1 : MAX_SEARCHES_PER_SEGMENT)) {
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
        awaited.set(source, 'slow');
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
    const length = this.placement.coding.fragmentSize(
      Math.min(segmentSize, object.size - segment * segmentSize),
    );
    let fragment = included && { ...included, bytes: hold(included.bytes) };
    while (!fragment) {
      const request = {
        device: device.id,
        key: this.placement.key,
        version,
        index,
        segment,
        lease: this.lease.id,
      };
      fragment = await core.readDelay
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
    if (!isSound(fragment, length))
      throw new StoreError('corrupt', `segment ${segment} on its way from ${device.id}`);
    return fragment.bytes;
  }

  #drop(source: ArchiveSource, error: unknown): void {
    if (!this.#sources.includes(source)) return;
    // A source that only timed out is kept: it may be the last that still holds open a file which an overwrite has
    // removed.
    const mayRecover = isFault(error, 'timeout', 'busy');
    this.#sources = this.#sources.filter((other) => other !== source || mayRecover);
    this.operation.trace.note(`was dropped: ${messageOf(error)}`, source.device.id);
    this.operation.core.reportDamage(this.placement.key, 'degraded-read');
    this.sourceLost();
  }

  #addSources(answers: readonly DeviceAnswer[]): void {
    const others = sourcesOf(answers, this.found.object).filter(
      (source) => !this.#sources.some((known) => sameArchive(known, source)),
    );
    this.#sources = [...this.#sources, ...others];
  }

  #searchAgain(): Promise<void> {
    const search = async (): Promise<void> => {
      const { answers } = await quorumLookup(this.operation, this.placement, {
        everyone: true,
        lease: this.lease,
      });
      this.#addSources(answers);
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
        // A failure is thrown when the segment's turn comes, which it never does if the reader stops first.
        fetching.catch(() => undefined);
        ahead.push(fetching);
      }
      const fragments = await ahead.shift();
      if (!fragments) return;
      yield fragments;
    }
  } finally {
    core.transfers--;
  }
}
