// Chooses the schemes that fit a number of devices and failures, and works out their overhead and risk of loss.
import { builtinTypes, type Codec, CodecError, createCodec, maxFragments } from '#codec';
import { UsageError } from '#host';

export interface Needs {
  devices: number;
  /** Devices that may be down at once. */
  failures: number;
  /** The largest k to consider, which is also the most devices that one read must wait for. */
  maxK: number;
  segmentBytes: number;
  annualFailureRate: number;
  rebuildHours: number;
}

export interface Assessment {
  type: string;
  k: number;
  m: number;
  tolerance: number;
  /** Bytes stored per byte of data, with headers and padding. */
  overhead: number;
  /** Fragments read to rebuild one, on average. */
  rebuildReads: number;
  /** Whether a write still finds its quorum with `failures` devices down. */
  writable: boolean;
  annualLossProbability: number;
}

export interface Measured extends Assessment {
  encodeBytesPerSecond: number;
  decodeBytesPerSecond: number;
}

const defaultType = 'isa_l_rs_cauchy';
const hoursPerYear = 365.25 * 24;

/** The chance in a year that one of an object's devices fails, and `tolerance` more follow before it is rebuilt. */
export function annualLossProbability(fragments: number, tolerance: number, needs: Needs): number {
  const duringRebuild = (needs.annualFailureRate * needs.rebuildHours) / hoursPerYear;
  let rate = fragments * needs.annualFailureRate;
  for (let lost = 1; lost <= tolerance; lost++) rate *= ((fragments - lost) / lost) * duringRebuild;
  return -Math.expm1(-rate);
}

export function assess(codec: Codec, needs: Needs): Assessment {
  const { type, k, m, tolerance } = codec;
  const indexes = Array.from({ length: k + m }, (_, index) => index);
  const reads = indexes.map((lost) => codec.needed(indexes.toSpliced(lost, 1), [lost])!.length);
  return {
    type,
    k,
    m,
    tolerance,
    overhead: ((k + m) * codec.fragmentSize(needs.segmentBytes)) / needs.segmentBytes,
    rebuildReads: reads.reduce((sum, count) => sum + count) / reads.length,
    writable: isWritable(codec, needs),
    annualLossProbability: annualLossProbability(k + m, tolerance, needs),
  };
}

/** A write must leave a margin of one, and every device that is up can take an archive as a handoff. */
function isWritable({ k, m, tolerance }: Codec, { devices, failures }: Needs): boolean {
  return devices - failures > k + m - tolerance;
}

/** The shape of this type with the least overhead that meets the needs, if there is one. */
function leanest(type: string, needs: Needs, writable: boolean): Codec | undefined {
  const mostFragments = Math.min(needs.devices, maxFragments);
  const shapes: { k: number; m: number }[] = [];
  // Flat XOR needs up to six parities, whatever it survives.
  for (let m = needs.failures; m <= Math.max(needs.failures, 6); m++) {
    for (let k = 1; k <= needs.maxK && k + m <= mostFragments; k++) shapes.push({ k, m });
  }
  for (const shape of shapes.sort((a, b) => a.m / a.k - b.m / b.k)) {
    try {
      const codec = createCodec({ type, ...shape });
      if (codec.tolerance >= needs.failures && (!writable || isWritable(codec, needs))) return codec;
    } catch (error) {
      if (!(error instanceof CodecError) || error.code !== 'bad-scheme') throw error;
    }
  }
  return undefined;
}

/** Each type's leanest shape, and for comparison a narrower, a safer and a tighter one of the default. */
export function candidates(needs: Needs): Codec[] {
  const fit = (type: string, wanted: Needs): Codec | undefined =>
    leanest(type, wanted, true) ?? leanest(type, wanted, false);
  const usual = fit(defaultType, needs);
  if (!usual) {
    const most = Math.min(needs.devices, maxFragments) - 1;
    throw new UsageError(
      `no scheme on ${needs.devices} devices survives ${needs.failures} failures; the most is ${most}`,
    );
  }
  const found = [
    usual,
    fit(defaultType, { ...needs, maxK: Math.ceil(usual.k / 2) }),
    fit(defaultType, { ...needs, failures: needs.failures + 1 }),
    leanest(defaultType, needs, false),
    ...builtinTypes.map((type) => fit(type, needs)),
  ].filter((codec) => codec !== undefined);
  return [...new Map(found.map((codec) => [`${codec.type} ${codec.k}+${codec.m}`, codec])).values()];
}

/**
 * Prefers schemes that stay writable, then the least overhead, then the default type unless another is clearly faster.
 */
export function recommend(results: readonly Measured[]): Measured {
  const pool = results.some(({ writable }) => writable)
    ? results.filter(({ writable }) => writable)
    : results;
  const leastOverhead = Math.min(...pool.map(({ overhead }) => overhead));
  const cost = ({ type, encodeBytesPerSecond, decodeBytesPerSecond }: Measured): number =>
    (1 / encodeBytesPerSecond + 1 / decodeBytesPerSecond) * (type === defaultType ? 1 : 1.5);
  return pool
    .filter(({ overhead }) => overhead <= leastOverhead * 1.005)
    .reduce((best, result) => (cost(result) < cost(best) ? result : best));
}

export function assumptions({ annualFailureRate, rebuildHours, segmentBytes }: Needs): string[] {
  return [
    `Devices fail independently, ${+(annualFailureRate * 100).toPrecision(6)}% of them a year, and each is rebuilt in ${rebuildHours} hours.`,
    'Loss is for one object, with each archive on its own device; any loss beyond the tolerance counts as fatal.',
    'Shared hosts, power, bad batches and mistakes are left out, and in practice they weigh more.',
    `Speeds are per CPU second, on ${segmentBytes}-byte segments with CRCs; decoding lacks as many fragments as it may.`,
  ];
}
