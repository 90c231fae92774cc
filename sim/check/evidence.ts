// Compares a download with the bytes that were written, and traces where wrong ones came from.

/** What one GET delivered. */
export interface Reading {
  /** The whole of the version that its headers named. */
  expected: Buffer;
  /** Where in that the range begins. It goes on to the end. */
  start: number;
  received: Buffer;
  /** False when the body broke off with an error, as it may. */
  ended: boolean;
  head?: string;
}

export interface CandidateSource {
  title: string;
  bytes: Buffer;
}

const SAMPLE_BYTES = 16;
/** Fewer bytes would be found somewhere by chance. */
const MIN_TRACEABLE_BYTES = 6;

function originOf(sample: Buffer, candidateSources: Iterable<CandidateSource>): string {
  if (sample.length < MIN_TRACEABLE_BYTES) return 'They are too few to trace.';
  for (const { title, bytes } of candidateSources) {
    const at = bytes.indexOf(sample);
    if (at >= 0) return `They are those of ${title} at byte ${at}.`;
  }
  return 'They are from no version of this object, nor of one in recent use.';
}

/**
 * Describes wrong bytes, or gives undefined for a right answer. A real cluster cannot replay a wrong one, so the text
 * has all that may show its cause.
 */
export function describeWrongBytes(
  { expected, start, received, ended, head }: Reading,
  candidateSources: Iterable<CandidateSource>,
): string | undefined {
  const wanted = expected.subarray(start);
  const isPrefix = wanted.subarray(0, received.length).equals(received);
  if (isPrefix && (!ended || received.length === wanted.length)) return undefined;
  const ending = ended ? 'ended without an error' : 'broke off';
  const lines = [
    `A read gave ${received.length} of the ${wanted.length} bytes from ${start} on, and ${ending}.`,
  ];
  if (isPrefix) lines.push('Those that came are right.');
  else {
    const differs = (byte: number, at: number): boolean => byte !== wanted[at];
    const [first, last] = [received.findIndex(differs), received.findLastIndex(differs)];
    const sampleOf = (bytes: Buffer): Buffer => bytes.subarray(first, first + SAMPLE_BYTES);
    lines.push(
      `${received.filter(differs).length} are wrong, from byte ${start + first} to ${start + last}.`,
      `They begin ${sampleOf(received).toString('hex')}, not ${sampleOf(wanted).toString('hex') || 'the end'}.`,
      originOf(sampleOf(received), candidateSources),
    );
  }
  return [...lines, ...(head ? [`Its head: ${head}`] : [])].join('\n    ');
}
