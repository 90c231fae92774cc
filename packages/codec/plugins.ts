import { createHash } from 'node:crypto';
import { createRequire } from 'node:module';
import { isAbsolute, resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { builtinTypes } from './builtin-codes.js';
import type { Code, CodeFactory, Scheme } from './code.js';
import type { Codec } from './codec.js';
import { CodecError } from './errors.js';
import { range, symbolBytes } from './field.js';
import { binomial, subsets } from './index-sets.js';
import { fatalLoss } from './tolerance.js';

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}

export function unknownType(type: string, why: string, cause?: unknown): CodecError {
  const message = `ec_type "${type}" is not one of ${builtinTypes.join(', ')}, and ${why}`;
  return new CodecError('unknown-type', message, { cause });
}

function locate(type: string, baseDir: string): string {
  try {
    const path = createRequire(resolve(baseDir, 'index.js')).resolve(type);
    if (isAbsolute(path)) return pathToFileURL(path).href;
  } catch {
    // It may still be a package that only `import` can see, or one installed beside Apus.
  }
  if (/^(@[\w.-]+\/)?\w[\w./-]*$/.test(type)) return type;
  throw unknownType(type, `no such module is found from ${baseDir}`);
}

export async function importFactory(type: string, baseDir: string): Promise<CodeFactory> {
  const specifier = locate(type, baseDir);
  let module: { default?: unknown };
  try {
    module = (await import(specifier)) as typeof module;
  } catch (cause) {
    if (specifier === type && /Cannot find|Failed to load|Could not resolve/.test(messageOf(cause))) {
      throw unknownType(type, `no such module loads from ${baseDir}`, cause);
    }
    throw new CodecError('bad-plugin', `plug-in ${type} does not load: ${messageOf(cause)}`, { cause });
  }
  if (typeof module.default === 'function') return module.default as CodeFactory;
  throw new CodecError('bad-plugin', `plug-in ${type} must export a function by default`);
}

function within(value: unknown, least: number, most: number): boolean {
  return typeof value === 'number' && Number.isInteger(value) && value >= least && value <= most;
}

/** What is wrong with the description that a plug-in gave, if anything. */
export function findFlaw(code: Code, { k, m }: Scheme): string | undefined {
  if (typeof code !== 'object' || code === null) return 'its function must return an object';
  if (!within(code.backendId, 128, 255)) return 'backendId must be 128 to 255';
  if (!within(code.backendVersion ?? 0, 0, 2 ** 32 - 1)) return 'backendVersion must fit in 32 bits';
  if (!within(code.tolerance, 1, m)) return `tolerance must be 1 to ${m}`;
  const unit = code.unit ?? 1;
  if (!within(unit, 1, 65536) || unit & (unit - 1)) return 'unit must be a power of two, at most 65536';
  if (!('parity' in code)) {
    if (typeof code.compute !== 'function') return 'it must have either parity or compute';
    return code.tolerance < m && !code.needed ? 'it must have needed, as not any k will do' : undefined;
  }
  if (![1, 4, 8, 16].includes(code.fieldBits)) return 'fieldBits must be 1, 4, 8 or 16';
  const symbol = symbolBytes[code.fieldBits];
  if ((code.unit ?? symbol) % symbol !== 0) return `unit must be a multiple of ${symbol}`;
  const isRow = (row: unknown): boolean =>
    Array.isArray(row) &&
    row.length === k &&
    range(k).every((j) => within(row[j], 0, 2 ** code.fieldBits - 1));
  const isMatrix = Array.isArray(code.parity) && code.parity.length === m && code.parity.every(isRow);
  return isMatrix ? undefined : `parity must be ${m} rows of ${k} field elements`;
}

/** Trying this many loss patterns takes a fraction of a second, which every start pays. */
const mostProvenPatterns = 1_000_000;

/**
 * Tries every loss pattern of a matrix code. A sample would miss the few bad ones, and the search needs no payloads.
 */
function proveTolerance(code: Code, { k, m }: Codec): void {
  if (!('parity' in code) || binomial(k + m, Math.min(code.tolerance, (k + m) >> 1)) > mostProvenPatterns)
    return;
  const lost = fatalLoss(code, k);
  if (lost)
    throw new Error(
      `without indexes [${lost.join(', ')}] the others do not give the data: lower its tolerance`,
    );
}

/** Checks that a plug-in has its stated tolerance, before any data depends on it. */
export function selfTest(code: Code, codec: Codec): void {
  proveTolerance(code, codec);
  const mostPatterns = 1001;
  const count = codec.k + codec.m;
  const noise = (seed: string, outputLength: number): Buffer =>
    createHash('shake128', { outputLength }).update(seed).digest();
  const sampled = (trial: number): number[] => {
    const order = noise(String(trial), count);
    return range(count)
      .sort((a, b) => order[a]! - order[b]!)
      .slice(0, codec.tolerance);
  };
  const exhaustive = binomial(count, codec.tolerance) <= mostPatterns;
  const segment = noise('segment', codec.k * 64 - 1);
  const fragments = codec.encode(segment);
  for (const lost of exhaustive ? subsets(count, codec.tolerance) : range(mostPatterns).map(sampled)) {
    const left = fragments.filter((_, index) => !lost.includes(index));
    const rebuilt = codec.rebuild(left, lost);
    if (
      !codec.decode(left).equals(segment) ||
      lost.some((index, i) => !rebuilt[i]!.equals(fragments[index]!))
    ) {
      throw new Error(`it gives wrong bytes without indexes [${lost.join(', ')}]`);
    }
  }
}
