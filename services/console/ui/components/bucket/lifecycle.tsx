// The form of a bucket's lifecycle rules.
import type { VNode } from 'preact';
import type { RuleDraft } from '#lifecycle';
import { formatBytes, plural } from '#tracing/words';
import { Check, NumberField, TextField } from '../admin/controls.js';
import { Badge } from '../common.js';
import { Field } from '../forms.js';
import { type BucketProps, type Keyed, keyed, RuleList, SettingCard, type Warning } from './setting-card.js';

const dayOf = (date: number): string => new Date(date).toISOString().slice(0, -'T00:00:00.000Z'.length);

/** All that the rule does, as a sentence. */
function describeRule(rule: RuleDraft): string {
  const {
    prefix,
    tags = [],
    largerThan,
    smallerThan,
    days,
    date,
    noncurrentDays,
    keepNewest,
    abortDays,
  } = rule;
  const scope = [
    prefix && `under “${prefix}”`,
    ...tags.map(([key, value]) => `tagged ${key}=${value}`),
    largerThan !== undefined && `over ${formatBytes(largerThan)}`,
    smallerThan !== undefined && `below ${formatBytes(smallerThan)}`,
  ].filter(Boolean);
  const old = [
    noncurrentDays !== undefined && `after ${plural(noncurrentDays, 'day')}`,
    keepNewest !== undefined && `except the newest ${keepNewest}`,
  ].filter(Boolean);
  const actions = [
    days !== undefined && `delete after ${plural(days, 'day')}`,
    date !== undefined && `delete from ${dayOf(date)} on`,
    old.length > 0 && `delete old versions ${old.join(', ')}`,
    rule.loneMarkers && 'remove lone delete markers',
    abortDays !== undefined && `abort uploads after ${plural(abortDays, 'day')}`,
  ].filter(Boolean);
  return `${scope.length > 0 ? `Objects ${scope.join(', ')}` : 'All objects'}: ${actions.join('; ') || 'no action'}.`;
}

type RuleProps = { rule: RuleDraft; change: (fields: Partial<RuleDraft>) => void };

function Tags({ rule: { tags = [] }, change }: RuleProps): VNode {
  const set = (next: typeof tags): void => change({ tags: next.length > 0 ? next : undefined });
  return (
    <>
      {tags.map(([key, value], at) => (
        <div key={at} class="fields">
          <TextField
            required
            label="Tag"
            value={key}
            onChange={(text) => set(tags.with(at, [text, value]))}
          />
          <TextField label="Value" value={value} onChange={(text) => set(tags.with(at, [key, text]))} />
          <button type="button" onClick={() => set(tags.toSpliced(at, 1))}>
            Remove tag
          </button>
        </div>
      ))}
      <div class="row">
        <button type="button" onClick={() => set([...tags, ['', '']])}>
          Require a tag
        </button>
      </div>
    </>
  );
}

function RuleControls({ rule, change }: RuleProps): VNode {
  type Count = 'largerThan' | 'smallerThan' | 'days' | 'noncurrentDays' | 'keepNewest' | 'abortDays';
  const number = (field: Count, label: string, min = 1): VNode => (
    <NumberField
      label={label}
      min={min}
      value={rule[field]}
      onChange={(value) => change({ [field]: value })}
    />
  );
  return (
    <>
      <div class="fields">
        <TextField
          label="Name"
          placeholder="Optional"
          value={rule.id ?? ''}
          onChange={(id) => change({ id })}
        />
        <TextField
          label="Prefix"
          placeholder="All objects"
          value={rule.prefix ?? ''}
          onChange={(prefix) => change({ prefix: prefix || undefined })}
        />
        {number('largerThan', 'Larger than (bytes)', 0)}
        {number('smallerThan', 'Smaller than (bytes)')}
      </div>
      <Tags rule={rule} change={change} />
      <div class="fields">
        {number('days', 'Delete after (days)')}
        <Field label="Or from a date on (UTC)">
          {(control) => (
            <input
              {...control}
              type="date"
              min="1970-01-01"
              max="9999-12-31"
              defaultValue={rule.date === undefined ? '' : dayOf(rule.date)}
              onInput={({ currentTarget }) =>
                change({ date: currentTarget.value ? currentTarget.valueAsNumber : undefined })
              }
            />
          )}
        </Field>
        {number('noncurrentDays', 'Delete old versions after (days)')}
        {number('keepNewest', 'Old versions to keep')}
        {number('abortDays', 'Abort uploads after (days)')}
      </div>
      <Check
        label="Remove delete markers that have no version left"
        value={!!rule.loneMarkers}
        onChange={(isSet) => change({ loneMarkers: isSet || undefined })}
      />
      <Check
        label="Enabled"
        value={!rule.disabled}
        onChange={(isOn) => change({ disabled: isOn ? undefined : true })}
      />
    </>
  );
}

function warningOf(rules: Keyed<RuleDraft>[]): Warning | undefined {
  const enabled = rules.filter(({ rule }) => !rule.disabled);
  if (enabled.length === 0) return undefined;
  const text = (
    <>
      <p>They apply to what is stored already too, and the store carries them out by itself.</p>
      <ul class="sentences">
        {enabled.map(({ key, rule }) => (
          <li key={key}>{describeRule(rule)}</li>
        ))}
      </ul>
    </>
  );
  return { title: 'These rules delete data', text, submit: 'Save the rules' };
}

export function LifecycleCard(props: BucketProps): VNode {
  const describe = (rule: RuleDraft): VNode => (
    <>
      {rule.disabled && <Badge tone="plain">disabled</Badge>}{' '}
      {rule.id && <bdi class="faint">{rule.id} · </bdi>}
      {describeRule(rule)}
    </>
  );
  return (
    <SettingCard
      {...props}
      setting="lifecycle"
      title="Lifecycle"
      aside="Deletes objects and versions by their age"
      draftOf={keyed<RuleDraft>}
      valueOf={(rules) => (rules.length > 0 ? rules.map(({ rule }) => rule) : null)}
      warningOf={warningOf}
    >
      {(rules, edit) => (
        <RuleList<RuleDraft> rules={rules} edit={edit} blank={{}} describe={describe}>
          {(rule, change) => <RuleControls rule={rule} change={change} />}
        </RuleList>
      )}
    </SettingCard>
  );
}
