// The POST policy of a signed form: until when the form may be sent, what its fields may hold, and how large its file
// may be. Messages name fields and never their values, which may be encryption keys.
import { z } from 'zod';
import { type Body, capped } from '#gateway';
import { parseTypedJson } from '#runtime';
import { S3Error } from '../errors.js';
import type { FormFields } from './read-form.js';

interface FieldCondition {
  operator: 'eq' | 'starts-with';
  /** In lower case. */
  field: string;
  value: string;
}

export interface LengthRange {
  least: number;
  most: number;
}

export interface PostPolicy {
  /** In ms since 1970. */
  expires: number;
  conditions: FieldCondition[];
  length: LengthRange;
}

/** These make up the signature, so no policy can know them. */
const NEED_NO_CONDITION = new Set(['policy', 'x-amz-signature', 'signature', 'awsaccesskeyid']);

const Document = z.strictObject({ expiration: z.string(), conditions: z.array(z.unknown()) });
const Operator = z.string().toLowerCase();
const Value = z.union([z.string(), z.number().transform(String)]);
const Length = Value.pipe(z.string().regex(/^\d{1,19}$/)).transform(Number);
const Match = z.tuple([Operator.pipe(z.enum(['eq', 'starts-with'])), z.string().startsWith('$'), Value]);
const Range = z.tuple([Operator.pipe(z.literal('content-length-range')), Length, Length]);

const invalid = (why: string): S3Error => new S3Error('InvalidPolicyDocument', `Invalid Policy: ${why}.`);
const violated = (why: string): S3Error =>
  new S3Error('AccessDenied', `Invalid according to Policy: ${why}.`);

function documentIn(base64: string): z.infer<typeof Document> {
  // Beside JSON's escapes, S3 has `\$` for a dollar sign. Its own examples also end lists with a comma.
  const text = Buffer.from(base64, 'base64')
    .toString()
    .replace(/\\./gs, (escape) => (escape === '\\$' ? '$' : escape))
    .replace(/("(?:[^"\\]|\\.)*"?)|,(?=\s*[\]}])/gs, (_, string: string | undefined) => string ?? ' ');
  const { data } = Document.safeParse(
    parseTypedJson(text, (why) => invalid(`it is not JSON in base64: ${why}`)),
  );
  if (!data) throw invalid('it takes an "expiration" and a list of "conditions", and nothing else');
  return data;
}

/** `{"acl": "private"}` is short for `["eq", "$acl", "private"]`. */
function inLongForm(condition: unknown): unknown {
  if (typeof condition !== 'object' || condition === null || Array.isArray(condition)) return condition;
  return Object.entries(condition).flatMap(([field, value]: [string, unknown]) => ['eq', `$${field}`, value]);
}

export function parsePostPolicy(base64: string): PostPolicy {
  const { expiration, conditions } = documentIn(base64);
  const expires = /^\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d(\.\d{1,9})?Z$/.test(expiration)
    ? Date.parse(expiration)
    : NaN;
  if (Number.isNaN(expires)) throw invalid('"expiration" must read like 2030-01-31T23:59:59Z');
  const policy: PostPolicy = { expires, conditions: [], length: { least: 0, most: Infinity } };
  for (const [at, condition] of conditions.entries()) {
    const [match, range] = [Match.safeParse(inLongForm(condition)).data, Range.safeParse(condition).data];
    if (match) {
      const [operator, variable, value] = match;
      policy.conditions.push({ operator, field: variable.slice(1).toLowerCase(), value });
    } else if (range) {
      const { least, most } = policy.length;
      policy.length = { least: Math.max(least, range[1]), most: Math.min(most, range[2]) };
    } else {
      throw invalid(
        `condition ${at + 1} must be {"FIELD": "VALUE"}, ["eq" or "starts-with", "$FIELD", "VALUE"] or ` +
          '["content-length-range", LEAST, MOST]',
      );
    }
  }
  return policy;
}

function holds({ operator, field, value }: FieldCondition, sent = ''): boolean {
  if (operator === 'eq') return sent === value;
  // A browser goes by the last of several types, so `image/png, text/html` must not pass for an image.
  if (field === 'content-type') return sent.split(',').every((type) => type.trimStart().startsWith(value));
  return sent.startsWith(value);
}

/** Throws unless the policy allows the form. `bucket` counts as one of its fields, and a missing field as empty. */
export function checkPostPolicy(policy: PostPolicy, form: FormFields, bucket: string, now: number): void {
  if (now > policy.expires) throw violated('Policy expired');
  const fields = new Map(form).set('bucket', bucket);
  const failed = policy.conditions.find((condition) => !holds(condition, fields.get(condition.field)));
  if (failed) throw violated(`Policy Condition failed: "${failed.operator}" on $${failed.field}`);
  const covered = new Set(policy.conditions.map(({ field }) => field));
  const extra = [...fields.keys()].filter((field) => !covered.has(field) && !NEED_NO_CONDITION.has(field));
  if (extra.length > 0) throw violated(`Extra input fields: ${extra.join(', ')}`);
}

/** Throws in place of ending if the file is outside the range, so that nothing is stored. */
export async function* withinLength(
  file: Body,
  { least, most }: LengthRange,
): AsyncGenerator<Uint8Array, void> {
  const tooLarge = (): S3Error =>
    new S3Error('EntityTooLarge', `The form's policy allows at most ${most} bytes.`, {
      MaxSizeAllowed: most,
    });
  let size = 0;
  for await (const chunk of capped(file, most, tooLarge)) {
    size += chunk.length;
    yield chunk;
  }
  if (size < least)
    throw new S3Error('EntityTooSmall', `The form's policy asks for at least ${least} bytes.`, {
      ProposedSize: size,
      MinSizeAllowed: least,
    });
}
