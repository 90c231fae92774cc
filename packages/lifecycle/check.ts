// What a bucket's rules may say. The limits are those of S3.
import { DAY_MS, expiresCurrent, expiresNoncurrent, type LifecycleRule } from './rules.js';

export const MAX_LIFECYCLE_RULES = 1000;
const MAX_ID_LENGTH = 255;
const MAX_PREFIX_BYTES = 1024;
const MAX_FILTER_TAGS = 10;
export const MAX_KEPT_VERSIONS = 100;
const MAX_DAYS = 2 ** 31 - 1;

/** Rules are refused for one `value` that is out of range, or for a `combination` that makes no sense. */
export class LifecycleRuleError extends Error {
  constructor(
    readonly reason: 'value' | 'combination',
    message: string,
  ) {
    super(message);
  }
}

/** A rule as a client gives it, which may lack an id. */
export type RuleDraft = Omit<LifecycleRule, 'id'> & { id?: string };

function wrongValueIn(rule: RuleDraft): string | undefined {
  const { id = '', prefix = '', tags = [], date = 0 } = rule;
  if (id.length > MAX_ID_LENGTH) return `the ID has more than ${MAX_ID_LENGTH} characters`;
  if (new TextEncoder().encode(prefix).length > MAX_PREFIX_BYTES)
    return `the Prefix has more than ${MAX_PREFIX_BYTES} bytes`;
  if (tags.length > MAX_FILTER_TAGS) return `there are more than ${MAX_FILTER_TAGS} tags`;
  if (date < 0 || date % DAY_MS !== 0) return 'the Date must be at midnight UTC, in 1970 or later';
  const ranges: [name: string, value: number | undefined, least: number, most: number][] = [
    ['Days', rule.days, 1, MAX_DAYS],
    ['NoncurrentDays', rule.noncurrentDays, 1, MAX_DAYS],
    ['DaysAfterInitiation', rule.abortDays, 1, MAX_DAYS],
    ['NewerNoncurrentVersions', rule.keepNewest, 1, MAX_KEPT_VERSIONS],
    ['ObjectSizeGreaterThan', rule.largerThan, 0, Number.MAX_SAFE_INTEGER],
    ['ObjectSizeLessThan', rule.smallerThan, 1, Number.MAX_SAFE_INTEGER],
  ];
  for (const [name, value, least, most] of ranges) {
    if (value !== undefined && !(Number.isInteger(value) && value >= least && value <= most))
      return `${name} must be a whole number from ${least} to ${most}`;
  }
  return undefined;
}

function wrongCombinationIn(rule: LifecycleRule): string | undefined {
  const { tags = [], largerThan, smallerThan, days, date, loneMarkers, abortDays } = rule;
  if (!expiresCurrent(rule) && !expiresNoncurrent(rule) && (loneMarkers ?? abortDays) === undefined)
    return 'there is no action';
  if ([days, date, loneMarkers || undefined].filter((one) => one !== undefined).length > 1)
    return 'the Expiration takes only one of Days, Date and ExpiredObjectDeleteMarker';
  if (new Set(tags.map(([key]) => key)).size < tags.length) return 'two tags have the same key';
  if ((largerThan ?? -1) >= (smallerThan ?? Infinity))
    return 'ObjectSizeGreaterThan must be less than ObjectSizeLessThan';
  if (rule.keepNewest !== undefined && rule.form === 'prefix')
    return 'NewerNoncurrentVersions needs a Filter in place of the Prefix';
  if (tags.length === 0 && (largerThan ?? smallerThan) === undefined) return undefined;
  if (loneMarkers) return 'ExpiredObjectDeleteMarker cannot go with a filter on tags or size';
  if (abortDays !== undefined)
    return 'AbortIncompleteMultipartUpload cannot go with a filter on tags or size';
  return undefined;
}

/** Gives the rules as they are to be stored, each with an id, or throws a `LifecycleRuleError`. */
export function checkedRules(drafts: readonly RuleDraft[]): LifecycleRule[] {
  if (drafts.length === 0 || drafts.length > MAX_LIFECYCLE_RULES)
    throw new LifecycleRuleError(
      'combination',
      `A bucket takes 1 to ${MAX_LIFECYCLE_RULES} lifecycle rules.`,
    );
  const given = new Set(drafts.map(({ id }) => id));
  const used = new Set<string>();
  let lastNumber = 0;
  const newId = (): string => {
    while (given.has(`rule-${++lastNumber}`));
    return `rule-${lastNumber}`;
  };
  return drafts.map((draft, index) => {
    const refusal = (reason: LifecycleRuleError['reason'], why: string): LifecycleRuleError =>
      new LifecycleRuleError(reason, `In lifecycle rule ${index + 1}, ${why}.`);
    const rule = { ...draft, id: draft.id || newId() };
    const value = used.has(rule.id) ? 'the ID is that of an earlier rule' : wrongValueIn(rule);
    if (value) throw refusal('value', value);
    const combination = wrongCombinationIn(rule);
    if (combination) throw refusal('combination', combination);
    used.add(rule.id);
    return rule;
  });
}
