// The settings of a bucket that have a form: how each is read from its stored text, checked and stored. The checks and
// the gateway's operations are those of the S3 calls.
import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { type Action, parsePolicy, PublicAccessBlock } from '#auth';
import type { ContainerName } from '#catalog';
import {
  BucketEncryption,
  CorsRule,
  deleteBucketEncryption,
  type GatewayCaller,
  LockConfiguration,
  MAX_CORS_RULES,
  setBucketEncryption,
  setBucketPolicy,
  setLockConfiguration,
  type SettingsCheck,
  setVersioning,
  type ShownSetting,
  tagProblem,
  VersioningSetting,
  writeSetting,
  wrongCorsValue,
} from '#gateway';
import { checkedRules, LifecycleRule, type RuleDraft } from '#lifecycle';
import { neededKeys, type RootKeys } from '#settings';
import { ConsoleError } from '../request.js';
import type { SettingValues } from './views.js';

/** The last day that S3's dates, with their four digits for the year, can name. */
const LAST_DATE = Date.UTC(9999, 11, 31);

export interface FormTarget {
  caller: GatewayCaller;
  bucket: ContainerName;
  /** Refuses the change if the setting is no longer what the form showed. */
  check: SettingsCheck;
  rootKeys: RootKeys;
}

export interface SettingForm<Value> {
  action: Action;
  schema: z.ZodType<Value>;
  /** The value is stored as it is, and not as JSON. */
  isText?: true;
  store(target: FormTarget, value: Value): Promise<void>;
  /** Absent if the setting can never be taken away. */
  remove?(target: FormTarget): Promise<void>;
}

export const fingerprintOf = (text: string | null | undefined): string =>
  text ? createHash('sha256').update(text).digest('base64url') : '';

/** The value in a stored text. Undefined unless the schema accounts for all of it, as a later release may store more. */
export function valueIn<Value>({ schema, isText }: SettingForm<Value>, text: string): Value | undefined {
  try {
    const stored: unknown = isText ? text : JSON.parse(text);
    const value = schema.parse(stored);
    return isDeepStrictEqual(value, stored) ? value : undefined;
  } catch {
    return undefined;
  }
}

function refuseIf(problem: string | undefined): void {
  if (problem) throw new ConsoleError(400, problem);
}

/** Keeps the way in which S3 shows the rule's filter, unless that way cannot hold what the rule now says. */
export function withFittingForm(rule: RuleDraft): RuleDraft {
  const { prefix, tags = [], largerThan, smallerThan, keepNewest, form } = rule;
  const others = tags.length + [largerThan, smallerThan].filter((size) => size !== undefined).length;
  if (form === 'prefix' && others === 0 && keepNewest === undefined) return { ...rule, prefix: prefix ?? '' };
  const needsAnd = others + Number(prefix !== undefined) > 1;
  return { ...rule, form: needsAnd || form === 'and' ? 'and' : undefined };
}

function checkedLifecycle(drafts: RuleDraft[]): LifecycleRule[] {
  for (const [index, { tags = [], date = 0 }] of drafts.entries()) {
    const problem = tags.map(([key, value]) => tagProblem(key, value)).find(Boolean);
    refuseIf(problem && `In lifecycle rule ${index + 1}: ${problem}`);
    if (date > LAST_DATE)
      refuseIf(`In lifecycle rule ${index + 1}, the date must lie before the year 10000.`);
  }
  return checkedRules(drafts.map(withFittingForm));
}

function checkedCors(rules: CorsRule[]): CorsRule[] {
  if (rules.length === 0 || rules.length > MAX_CORS_RULES)
    refuseIf(`A bucket takes 1 to ${MAX_CORS_RULES} CORS rules.`);
  for (const [index, rule] of rules.entries()) {
    refuseIf(wrongCorsValue(rule, index));
    if (rule.origins.length === 0 || rule.methods.length === 0)
      refuseIf(`CORS rule ${index + 1} needs an origin and a method.`);
  }
  return rules;
}

/** A setting that the gateway stores as it is given. */
function jsonForm<Value>(
  name: ShownSetting,
  action: Action,
  schema: z.ZodType<Value>,
  { checked, claimsName }: { checked?: (value: Value) => Value; claimsName?: true } = {},
): SettingForm<Value> {
  return {
    action,
    schema,
    store: ({ caller, bucket, check }, value) =>
      writeSetting(caller, action, bucket, name, JSON.stringify(checked?.(value) ?? value), {
        claimsName,
        check,
      }),
    remove: ({ caller, bucket, check }) => writeSetting(caller, action, bucket, name, undefined, { check }),
  };
}

export const FORMS: { [Name in ShownSetting]: SettingForm<SettingValues[Name]> } = {
  policy: {
    action: 's3:PutBucketPolicy',
    schema: z.string(),
    isText: true,
    store: ({ caller, bucket, check }, text) =>
      setBucketPolicy(caller, bucket, parsePolicy(text, { kind: 'bucket', bucket: bucket.container }), check),
    remove: ({ caller, bucket, check }) =>
      writeSetting(caller, 's3:DeleteBucketPolicy', bucket, 'policy', undefined, { check }),
  },
  'public-access-block': jsonForm('public-access-block', 's3:PutBucketPublicAccessBlock', PublicAccessBlock),
  versioning: {
    action: 's3:PutBucketVersioning',
    schema: VersioningSetting,
    store: ({ caller, bucket }, { status }) => setVersioning(caller, bucket, status),
  },
  'object-lock': {
    action: 's3:PutBucketObjectLockConfiguration',
    schema: LockConfiguration,
    store: ({ caller, bucket, check }, lock) => setLockConfiguration(caller, bucket, lock, check),
  },
  lifecycle: jsonForm<RuleDraft[]>(
    'lifecycle',
    's3:PutLifecycleConfiguration',
    z.array(LifecycleRule.partial({ id: true })),
    { checked: checkedLifecycle },
  ),
  // A preflight is not signed, so it can find a bucket only by its name.
  cors: jsonForm('cors', 's3:PutBucketCORS', z.array(CorsRule), { checked: checkedCors, claimsName: true }),
  encryption: {
    action: 's3:PutEncryptionConfiguration',
    schema: BucketEncryption,
    store({ caller, bucket, check, rootKeys }, encryption) {
      const { isKms, keyName } = encryption;
      if (keyName !== undefined && !isKms) refuseIf('A root key can be named only with aws:kms.');
      // S3's call takes a key that does not exist yet. In a form that is a slip, which would fail every upload.
      if (keyName !== undefined && !neededKeys(rootKeys).some(({ name }) => name === keyName))
        refuseIf('The store has no root key of that name. `apus keyring list` shows the names.');
      return setBucketEncryption(caller, bucket, encryption, check);
    },
    remove: ({ caller, bucket, check }) => deleteBucketEncryption(caller, bucket, check),
  },
};
