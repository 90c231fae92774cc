// What a bucket's CORS rules may say. The setting `cors` is a JSON array of them. This file does no I/O.
import { z } from 'zod';

export const MAX_CORS_RULES = 100;
const MAX_ID_LENGTH = 255;
const MAX_AGE_SECONDS = 2 ** 31 - 1;
const METHODS = ['GET', 'HEAD', 'PUT', 'POST', 'DELETE'];
const SHOWN_CHARACTERS = 100;

/** Each of `origins` and `headers` has at most one `*`. */
export const CorsRule = z.strictObject({
  id: z.string().optional(),
  origins: z.array(z.string()),
  methods: z.array(z.string()),
  headers: z.array(z.string()),
  exposed: z.array(z.string()),
  maxAge: z.number().optional(),
});
export type CorsRule = z.infer<typeof CorsRule>;

const hasOneWildcard = (text: string): boolean => text.indexOf('*') === text.lastIndexOf('*');

/** A sentence on the first value that the rule must not have, under S3's name for it. `index` counts from 0. */
export function wrongCorsValue(rule: CorsRule, index: number): string | undefined {
  const { id = '', origins, methods, headers, exposed, maxAge = 0 } = rule;
  const demands: [name: string, wrong: string | undefined, demand: string][] = [
    [
      'AllowedOrigin',
      origins.find((text) => !/^[!-~]+$/.test(text) || !hasOneWildcard(text)),
      'be ASCII without spaces, with at most one *',
    ],
    ['AllowedMethod', methods.find((text) => !METHODS.includes(text)), `be one of ${METHODS.join(', ')}`],
    [
      'AllowedHeader',
      headers.find((text) => !/^[!-9;-~\x80-\xff]+$/.test(text) || !hasOneWildcard(text)),
      "be one header's name, with at most one *",
    ],
    [
      'ExposeHeader',
      exposed.find((text) => !/^[!-9;-~]+$/.test(text) || text.includes('*')),
      "be one header's name, without a *",
    ],
    ['ID', id.length > MAX_ID_LENGTH ? id : undefined, `have at most ${MAX_ID_LENGTH} characters`],
  ];
  const where = `In CORS rule ${index + 1}`;
  for (const [name, wrong, demand] of demands)
    if (wrong !== undefined)
      return `${where}, the ${name} "${wrong.slice(0, SHOWN_CHARACTERS)}" must ${demand}.`;
  if (Number.isInteger(maxAge) && maxAge >= 0 && maxAge <= MAX_AGE_SECONDS) return undefined;
  return `${where}, the MaxAgeSeconds must be a whole number up to ${MAX_AGE_SECONDS}.`;
}
