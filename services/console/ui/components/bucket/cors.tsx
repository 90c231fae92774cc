// The form of a bucket's CORS rules.
import type { VNode } from 'preact';
import type { CorsRule } from '#gateway';
import { Check, NumberField, TextArea, TextField, withMember } from '../admin/controls.js';
import { type BucketProps, keyed, RuleList, SettingCard } from './setting-card.js';

const METHODS = ['GET', 'HEAD', 'PUT', 'POST', 'DELETE'];
const BLANK: CorsRule = { origins: [], methods: ['GET', 'HEAD'], headers: [], exposed: [] };

/** While a list is edited, it has every line as it was typed. */
const cleaned = (lines: readonly string[]): string[] => lines.map((line) => line.trim()).filter(Boolean);

const finished = (rule: CorsRule): CorsRule => ({
  ...rule,
  origins: cleaned(rule.origins),
  headers: cleaned(rule.headers),
  exposed: cleaned(rule.exposed),
});

const describeRule = ({ methods, origins }: CorsRule): string =>
  `${methods.join(', ') || 'No method'} from ${cleaned(origins).join(', ') || 'no origin'}`;

function RuleControls({
  rule,
  change,
}: {
  rule: CorsRule;
  change: (fields: Partial<CorsRule>) => void;
}): VNode {
  const list = (field: 'origins' | 'headers' | 'exposed', label: string, example: string): VNode => (
    <TextArea
      label={label}
      hint={`One on each line, such as ${example}`}
      rows={2}
      value={rule[field].join('\n')}
      onChange={(text) => change({ [field]: text.split('\n') })}
    />
  );
  return (
    <>
      <div class="fields wide">
        {list('origins', 'Origins', 'https://*.example.com')}
        {list('headers', 'Headers that pages may send', 'x-amz-*')}
        {list('exposed', 'Headers that pages may read', 'ETag')}
      </div>
      <div class="row wide" role="group" aria-label="Methods">
        {METHODS.map((method) => (
          <Check
            key={method}
            label={method}
            value={rule.methods.includes(method)}
            onChange={(isIn) => change({ methods: withMember(rule.methods, method, isIn) })}
          />
        ))}
      </div>
      <div class="fields">
        <TextField
          label="Name"
          placeholder="Optional"
          value={rule.id ?? ''}
          onChange={(id) => change({ id: id || undefined })}
        />
        <NumberField
          label="Cache preflights for (s)"
          min={0}
          value={rule.maxAge}
          onChange={(maxAge) => change({ maxAge })}
        />
      </div>
    </>
  );
}

export function CorsCard(props: BucketProps): VNode {
  return (
    <SettingCard
      {...props}
      setting="cors"
      title="CORS"
      aside="Lets other sites' pages make requests, and gives nobody a right"
      draftOf={keyed<CorsRule>}
      valueOf={(rules) => (rules.length > 0 ? rules.map(({ rule }) => finished(rule)) : null)}
    >
      {(rules, edit) => (
        <RuleList rules={rules} edit={edit} blank={BLANK} describe={describeRule}>
          {(rule, change) => <RuleControls rule={rule} change={change} />}
        </RuleList>
      )}
    </SettingCard>
  );
}
