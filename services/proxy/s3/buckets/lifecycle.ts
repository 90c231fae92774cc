// The calls that get, put and delete a bucket's lifecycle rules. ../expiration.ts shows what they will do to an object.
import { checkedRules, type LifecycleRule, LifecycleRuleError, type RuleDraft } from '#lifecycle';
import { S3Error } from '../errors.js';
import { checkedTags } from '../objects/tags.js';
import { itemsOf, malformed, type XmlElement } from '../payload/parse-xml.js';
import { childrenOf, choiceIn, dateIn, numberIn, textIn } from '../payload/xml-values.js';
import { element, fields } from '../xml.js';
import { settingRoutes } from './xml-setting.js';

/** Enough for the most rules that a bucket takes, with every element and indented. */
const MAX_DOCUMENT_BYTES = 2 ** 20;
const CONDITIONS = ['Prefix', 'Tag', 'ObjectSizeGreaterThan', 'ObjectSizeLessThan'] as const;

type Filter = Pick<LifecycleRule, 'prefix' | 'tags' | 'largerThan' | 'smallerThan' | 'form'>;

function conditionsIn(parent: XmlElement): Filter {
  const { Prefix, ObjectSizeGreaterThan, ObjectSizeLessThan } = childrenOf(parent, CONDITIONS);
  const tags = parent.children
    .filter(({ name }) => name === 'Tag')
    .map((tag) => childrenOf(tag, ['Key', 'Value']))
    .flatMap(({ Key, Value }) => checkedTags([[textIn(Key), textIn(Value) ?? '']]));
  return {
    prefix: textIn(Prefix),
    tags: tags.length > 0 ? tags : undefined,
    largerThan: numberIn(ObjectSizeGreaterThan),
    smallerThan: numberIn(ObjectSizeLessThan),
  };
}

function filterIn(prefix: XmlElement | undefined, filter: XmlElement | undefined): Filter {
  if (prefix && !filter) return { prefix: textIn(prefix), form: 'prefix' };
  if (prefix || !filter)
    throw malformed('a <Rule> takes either a <Filter> or a <Prefix>. An empty one stands for all objects.');
  const { And } = childrenOf(filter, [...CONDITIONS, 'And']);
  if (filter.children.length > 1)
    throw malformed('a <Filter> takes one condition. Put several into an <And>.');
  return And ? { ...conditionsIn(And), form: 'and' } : conditionsIn(filter);
}

/** The children of an action, which must have some if it is there at all. */
function actionIn<Name extends string>(
  action: XmlElement | undefined,
  known: readonly Name[],
): Partial<Record<Name, XmlElement>> {
  if (action?.children.length === 0) throw malformed(`<${action.name}> needs <${known.join('> or <')}>.`);
  return action ? childrenOf(action, known) : {};
}

function parseRule(rule: XmlElement, index: number): RuleDraft {
  if (rule.children.some(({ name }) => name === 'Transition' || name === 'NoncurrentVersionTransition'))
    throw new S3Error(
      'InvalidStorageClass',
      `Lifecycle rule ${index + 1} has a transition, but Apus has only one storage class. No rule was stored. ` +
        "The store's operator can move a whole bucket to other disks with `apus migrate`.",
    );
  const parts = childrenOf(rule, [
    'ID',
    'Status',
    'Prefix',
    'Filter',
    'Expiration',
    'NoncurrentVersionExpiration',
    'AbortIncompleteMultipartUpload',
  ]);
  if (!parts.Status) throw malformed('a <Rule> needs a <Status>.');
  const current = actionIn(parts.Expiration, ['Days', 'Date', 'ExpiredObjectDeleteMarker']);
  const noncurrent = actionIn(parts.NoncurrentVersionExpiration, [
    'NoncurrentDays',
    'NewerNoncurrentVersions',
  ]);
  const abort = actionIn(parts.AbortIncompleteMultipartUpload, ['DaysAfterInitiation']);
  const markers = current.ExpiredObjectDeleteMarker;
  return {
    id: textIn(parts.ID),
    disabled: choiceIn(parts.Status, 'Enabled', 'Disabled') ? undefined : true,
    ...filterIn(parts.Prefix, parts.Filter),
    days: numberIn(current.Days),
    date: dateIn(current.Date),
    loneMarkers: markers && choiceIn(markers, 'true', 'false'),
    noncurrentDays: numberIn(noncurrent.NoncurrentDays),
    keepNewest: numberIn(noncurrent.NewerNoncurrentVersions),
    abortDays: numberIn(abort.DaysAfterInitiation),
  };
}

export function parseLifecycleRules(root: XmlElement): LifecycleRule[] {
  const rules = itemsOf(root, 'Rule');
  if (rules.length === 0) throw malformed('it needs a <Rule>. DeleteBucketLifecycle removes all rules.');
  try {
    return checkedRules(rules.map(parseRule));
  } catch (error) {
    if (!(error instanceof LifecycleRuleError)) throw error;
    throw new S3Error(error.reason === 'value' ? 'InvalidArgument' : 'InvalidRequest', error.message);
  }
}

function filterElement({ prefix, tags = [], largerThan, smallerThan, form }: Filter): string {
  const conditions = [
    fields({ Prefix: prefix }),
    ...tags.map(([Key, Value]) => element('Tag', fields({ Key, Value }))),
    fields({ ObjectSizeGreaterThan: largerThan, ObjectSizeLessThan: smallerThan }),
  ];
  if (form === 'prefix') return fields({ Prefix: prefix });
  return element('Filter', ...(form === 'and' ? [element('And', ...conditions)] : conditions));
}

export function lifecycleRuleElement(rule: LifecycleRule): string {
  const { id, disabled, days, date, loneMarkers, noncurrentDays, keepNewest, abortDays } = rule;
  const current = fields({
    Days: days,
    Date: date === undefined ? undefined : new Date(date).toISOString(),
    ExpiredObjectDeleteMarker: loneMarkers,
  });
  const noncurrent = fields({ NoncurrentDays: noncurrentDays, NewerNoncurrentVersions: keepNewest });
  const abort = fields({ DaysAfterInitiation: abortDays });
  return element(
    'Rule',
    fields({ ID: id }),
    filterElement(rule),
    fields({ Status: disabled ? 'Disabled' : 'Enabled' }),
    current && element('Expiration', current),
    noncurrent && element('NoncurrentVersionExpiration', noncurrent),
    abort && element('AbortIncompleteMultipartUpload', abort),
  );
}

export const BUCKET_LIFECYCLE = settingRoutes<LifecycleRule[]>({
  name: 'lifecycle',
  when: 'lifecycle',
  root: 'LifecycleConfiguration',
  actions: { get: 's3:GetLifecycleConfiguration', put: 's3:PutLifecycleConfiguration' },
  absent: 'NoSuchLifecycleConfiguration',
  maxDocumentBytes: MAX_DOCUMENT_BYTES,
  // Terraform waits until it reads this default back. It has no effect without transitions.
  replyHeaders: { 'x-amz-transition-default-minimum-object-size': 'all_storage_classes_128K' },
  parse: parseLifecycleRules,
  render: (rules) => rules.map(lifecycleRuleElement),
});
