// Turns what an operator gives as `--scheme` into the numbers of a code.
import { builtinTypes } from '#codec';
import { DEFAULT_EC_TYPE, type NewDevice, type TrialCode } from '#ring';
import { plural } from '#tracing/words';
import { AUTO_SCHEME } from '../defaults.js';
import { UsageError } from '../errors.js';

export function parseScheme(scheme: string): { k: number; m: number } {
  const match = /^([1-9]\d?)\+([1-9]\d?)$/.exec(scheme);
  if (match) return { k: Number(match[1]), m: Number(match[2]) };
  throw new UsageError(
    `A scheme is data + parity fragments, such as 4+2, or ${AUTO_SCHEME}, not ${JSON.stringify(scheme)}.`,
  );
}

/** Gives `K+M` for `auto`, and any other scheme as it is. */
export async function resolveScheme(
  scheme: string,
  devices: readonly NewDevice[],
  { ecType = DEFAULT_EC_TYPE, duplication }: Pick<TrialCode, 'ecType' | 'duplication'>,
): Promise<string> {
  if (scheme !== AUTO_SCHEME) return scheme;
  if (!builtinTypes.some((type) => type === ecType)) {
    throw new UsageError(
      `--scheme ${AUTO_SCHEME} knows only the codes ${builtinTypes.join(', ')}. With a plug-in, give K+M.`,
    );
  }
  const { chooseScheme } = await import('#repair');
  const choice = chooseScheme(devices, { ecType, duplication });
  if (choice) return `${choice.k}+${choice.m}`;
  throw new UsageError(
    `No scheme of ${ecType} fits ${plural(devices.length, 'device')}. ` +
      'Each region needs at least two with weight, each named once, and some codes need more.',
  );
}
