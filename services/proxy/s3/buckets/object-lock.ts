// The calls that get and put a bucket's object lock and its default retention. ../objects/lock.ts has those for one version.
import {
  type BucketSettings,
  type LockConfiguration,
  readLockConfiguration,
  setLockConfiguration,
  versioningSettings,
} from '#gateway';
import type { Headers, HttpReply } from '../../http/types.js';
import type { S3Call } from '../call.js';
import { invalidArgument, S3Error } from '../errors.js';
import { modeIn } from '../objects/lock.js';
import { malformed, type XmlElement } from '../payload/parse-xml.js';
import { requireXml } from '../payload/payload.js';
import { childrenOf, numberIn, textIn } from '../payload/xml-values.js';
import { element, fields, rootElement, xmlReply } from '../xml.js';

export const LOCK_ENABLED = 'x-amz-bucket-object-lock-enabled';
const ROOT = 'ObjectLockConfiguration';

type DefaultRetention = NonNullable<LockConfiguration['defaultRetention']>;

/** The settings of a new bucket whose CreateBucket asks for object lock. They enable versioning too. */
export function lockSettingsIn(headers: Headers): BucketSettings {
  const wanted = headers[LOCK_ENABLED]?.toLowerCase() || 'false';
  if (wanted !== 'true' && wanted !== 'false') throw invalidArgument(LOCK_ENABLED, 'must be true or false');
  return wanted === 'true' ? versioningSettings('Enabled', {}) : {};
}

function defaultRetentionIn(rule: XmlElement): DefaultRetention {
  const { DefaultRetention } = childrenOf(rule, ['DefaultRetention']);
  if (!DefaultRetention) throw malformed('<Rule> takes a <DefaultRetention>.');
  const { Mode, Days, Years } = childrenOf(DefaultRetention, ['Mode', 'Days', 'Years']);
  const [days, years] = [numberIn(Days), numberIn(Years)];
  if (Mode && days !== undefined && years === undefined) return { mode: modeIn(Mode), days };
  if (Mode && years !== undefined && days === undefined) return { mode: modeIn(Mode), years };
  throw malformed('<DefaultRetention> takes a <Mode>, and either <Days> or <Years>.');
}

function ruleElement(period: DefaultRetention): string {
  const length = 'days' in period ? { Days: period.days } : { Years: period.years };
  return element('Rule', element('DefaultRetention', fields({ Mode: period.mode.toUpperCase(), ...length })));
}

export async function getLockConfiguration({ caller, bucket }: S3Call): Promise<HttpReply> {
  const lock = await readLockConfiguration(caller, bucket);
  if (!lock)
    throw new S3Error('ObjectLockConfigurationNotFoundError', undefined, { BucketName: bucket.container });
  const rule = lock.defaultRetention ? ruleElement(lock.defaultRetention) : '';
  return xmlReply(rootElement(ROOT, [fields({ ObjectLockEnabled: 'Enabled' }), rule]));
}

export async function putLockConfiguration(call: S3Call): Promise<HttpReply> {
  const { ObjectLockEnabled, Rule } = childrenOf(await requireXml(call, ROOT), ['ObjectLockEnabled', 'Rule']);
  if (textIn(ObjectLockEnabled)?.trim() !== 'Enabled')
    throw malformed('<ObjectLockEnabled> must be Enabled, since object lock cannot be turned off.');
  await setLockConfiguration(call.caller, call.bucket, {
    defaultRetention: Rule && defaultRetentionIn(Rule),
  });
  return { status: 200, headers: {} };
}
