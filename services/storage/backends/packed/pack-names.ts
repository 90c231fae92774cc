// Works out from the names in the packs' folder which packs there are. A pack is a data file and an index. The index's
// name says which ids the pack is for, how much of both files counts, and the index's checksum, so a rename commits an
// append. The packs' ranges cover all ids without overlap, so a pack that is missing leaves a gap.
import { FIRST_ID, GROUP_DIGITS, PAST_IDS, ROW_BYTES } from './rows.js';

export interface IdRange {
  start: string;
  /** The first id that is not in the range. */
  end: string;
}

export interface Pack extends IdRange {
  /** A later pack has a higher number. It is 0 for a gap, which has no files and holds nothing. */
  number: number;
  rows: number;
  dataBytes: number;
  /** What the entries that have not been removed take, with their rows. */
  liveBytes: number;
  /** The CRC-32 of the index's rows. */
  checksum: number;
}

const INDEX_NAME = /^([1-9]\d{0,14})-([0-9a-f]{1,50})-([0-9a-f]{1,50}|g)-(\d+)-(\d+)-(\d+)-(\d+)\.index$/;
const DATA_NAME = /^([1-9]\d{0,14})\.pack$/;

export const indexName = ({ number, start, end, rows, dataBytes, liveBytes, checksum }: Pack): string =>
  `${number}-${start}-${end}-${rows}-${dataBytes}-${liveBytes}-${checksum}.index`;

export const dataName = ({ number }: Pack): string => `${number}.pack`;

export const isGap = ({ number }: Pack): boolean => number === 0;

export const bytesOnDisk = ({ rows, dataBytes }: Pack): number => rows * ROW_BYTES + dataBytes;

export const overlaps = (a: IdRange, b: IdRange): boolean => a.start < b.end && b.start < a.end;

export const ALL_IDS: IdRange = { start: FIRST_ID, end: PAST_IDS };

export const idsWith = (prefix: string): IdRange => ({ start: prefix, end: prefix + PAST_IDS });

export function gapFor({ start, end }: IdRange): Pack {
  return { number: 0, start, end, rows: 0, dataBytes: 0, liveBytes: 0, checksum: 0 };
}

function parseIndexName(name: string): Pack | undefined {
  const [, number, start, end, ...counts] = INDEX_NAME.exec(name) ?? [];
  if (!start || !end || start >= end) return undefined;
  const [rows, dataBytes, liveBytes, checksum] = counts.map(Number) as [number, number, number, number];
  return { number: Number(number), start, end, rows, dataBytes, liveBytes, checksum };
}

const byStart = (a: Pack, b: Pack): number => Number(a.start > b.start) - Number(a.start < b.start);

/** The packs, which are sorted and do not overlap, with gaps wherever they leave out part of the range. */
function withGaps(packs: readonly Pack[], range: IdRange): Pack[] {
  const all: Pack[] = [];
  let reached = range.start;
  for (const pack of packs) {
    if (pack.start > reached) all.push(gapFor({ start: reached, end: pack.start }));
    all.push(pack);
    reached = pack.end;
  }
  return reached < range.end ? [...all, gapFor({ start: reached, end: range.end })] : all;
}

/**
 * Packs overlap after a crash in a rewrite. The old packs are removed only once the new ones are durable. So while the
 * old ones still cover a new one, that may be torn and they count, and otherwise it does.
 */
function survivorsOf(overlapping: Pack[]): Pack[] {
  let survivors: Pack[] = [];
  for (const pack of overlapping.sort((a, b) => a.number - b.number)) {
    const older = survivors.filter((other) => overlaps(other, pack));
    if (withGaps(older, pack).some(isGap))
      survivors = [...survivors.filter((other) => !older.includes(other)), pack].sort(byStart);
  }
  return survivors;
}

export interface Arrangement {
  /** Sorted, and with gaps, so that each id is in exactly one. */
  packs: Pack[];
  /** The files of packs that do not count. */
  strays: string[];
  lastNumber: number;
}

/** Work that yields wherever it may be interrupted. */
export type Steps<T> = Generator<void, T>;

const ITEMS_PER_STEP = 4096;

export function* eachInSteps<T>(items: Iterable<T>, visit: (item: T) => void): Steps<void> {
  let count = 0;
  for (const item of items) {
    visit(item);
    if (++count % ITEMS_PER_STEP === 0) yield;
  }
}

/** Sorts each group's packs by themselves, since one sort of all would be a single long step. */
function* sortedInSteps(packs: readonly Pack[]): Steps<Pack[]> {
  const groups = new Map<string, Pack[]>();
  yield* eachInSteps(packs, (pack) => {
    const group = pack.start.slice(0, GROUP_DIGITS);
    if (!groups.get(group)?.push(pack)) groups.set(group, [pack]);
  });
  function* inOrder(): Generator<Pack, void> {
    for (const group of [...groups.keys()].sort()) yield* groups.get(group)!.sort(byStart);
  }
  const sorted: Pack[] = [];
  yield* eachInSteps(inOrder(), (pack) => sorted.push(pack));
  return sorted;
}

/** `damaged` names indexes that count as missing. A large disk has so many names that this takes seconds in all. */
export function* arrangeInSteps(names: readonly string[], damaged: ReadonlySet<string>): Steps<Arrangement> {
  const own = new Set<string>();
  let lastNumber = 0;
  yield* eachInSteps(names, (name) => {
    if (!INDEX_NAME.test(name) && !DATA_NAME.test(name)) return;
    own.add(name);
    lastNumber = Math.max(lastNumber, parseInt(name));
  });
  const whole: Pack[] = [];
  yield* eachInSteps(own, (name) => {
    const pack = damaged.has(name) ? undefined : parseIndexName(name);
    if (pack && own.has(dataName(pack))) whole.push(pack);
  });
  const clusters: Pack[][] = [];
  let reached = '';
  yield* eachInSteps(yield* sortedInSteps(whole), (pack) => {
    if (pack.start < reached) clusters.at(-1)!.push(pack);
    else clusters.push([pack]);
    if (pack.end > reached) reached = pack.end;
  });
  const packs: Pack[] = [];
  yield* eachInSteps(clusters, (cluster) => {
    for (const pack of survivorsOf(cluster)) {
      packs.push(pack);
      for (const name of [indexName(pack), dataName(pack)]) own.delete(name);
    }
  });
  return { packs: withGaps(packs, ALL_IDS), strays: [...own], lastNumber };
}

/** The same at one go, for callers that serve nobody meanwhile. */
export function arrangePacks(names: readonly string[]): Arrangement {
  const steps = arrangeInSteps(names, new Set());
  for (let step = steps.next(); ; step = steps.next()) if (step.done) return step.value;
}
