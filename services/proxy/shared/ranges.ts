import type { ByteSpan } from '#gateway';

/** `first-last`, `first-` or `-suffix`. */
export type RangeSpec = { first: number; last?: number } | { suffix: number };

export const MAX_RANGES = 50;
const MAX_OVERLAPS = 2;
const MAX_UNORDERED_RANGES = 7;

export function parseRangeSpec(text: string): RangeSpec | undefined {
  const [, first, last] = /^(\d*)-(\d*)$/.exec(text.replaceAll(' ', '')) ?? [];
  if (!first) return last ? { suffix: Number(last) } : undefined;
  if (!last) return { first: Number(first) };
  return BigInt(last) < BigInt(first) ? undefined : { first: Number(first), last: Number(last) };
}

/** Undefined when there is no valid `Range` header, which asks for the whole body. */
export function parseRanges(header: string | undefined): RangeSpec[] | undefined {
  const list = header && /^bytes *=(.*)$/i.exec(header)?.[1];
  const specs = list ? list.split(',').map(parseRangeSpec) : undefined;
  return specs?.every((spec) => spec !== undefined) ? specs : undefined;
}

/** Undefined when the body has no byte of the range. A suffix of an empty body is an empty span. */
export function spanOf(spec: RangeSpec, size: number): ByteSpan | undefined {
  if ('suffix' in spec)
    return spec.suffix > 0 ? { start: Math.max(0, size - spec.suffix), end: size } : undefined;
  return spec.first < size ? { start: spec.first, end: Math.min(size, (spec.last ?? size) + 1) } : undefined;
}

/** Empty when nothing can be served, or when the list would multiply the work of a read. */
export function spansOf(specs: readonly RangeSpec[], size: number): ByteSpan[] {
  const spans = specs.flatMap((spec) => spanOf(spec, size) ?? []);
  if (spans.length > MAX_RANGES) return [];
  let overlaps = 0;
  let ordered = true;
  for (const [at, span] of spans.entries()) {
    const earlier = spans.slice(0, at);
    overlaps += earlier.filter(({ start, end }) => start < span.end && span.start < end).length;
    ordered &&= earlier.every(({ start }) => start <= span.start);
  }
  return overlaps > MAX_OVERLAPS || (!ordered && spans.length > MAX_UNORDERED_RANGES) ? [] : spans;
}

export function contentRange({ start, end }: ByteSpan, size: number): string {
  return `bytes ${start}-${end - 1}/${size}`;
}
