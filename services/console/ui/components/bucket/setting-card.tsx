// The frame of the form for one setting of a bucket. A form edits a copy of the whole stored value, so what it has no
// control for is saved again as it was.
import type { ComponentChildren, VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { BucketView, FormName, SettingValues } from '../../../buckets/views.js';
import { call, type Params } from '../../api.js';
import { Card, Problem } from '../common.js';
import { Confirm } from '../dialog.js';
import { Form } from '../forms.js';

export interface BucketProps {
  bucket: BucketView;
  /** The account and the container. */
  name: Params;
  /** Resolves once `bucket` has been read again, or that has failed. */
  reload: () => Promise<void>;
}

/** What the user must agree to before a change is saved. */
export interface Warning {
  title: string;
  text: ComponentChildren;
  submit: string;
  /** The bucket's name must be typed, as the change cannot be undone. */
  isFinal?: boolean;
}

interface SettingCardProps<Name extends FormName, Draft> extends BucketProps {
  setting: Name;
  title: string;
  aside?: ComponentChildren;
  draftOf: (value: SettingValues[Name] | null) => Draft;
  /** Null removes the setting. */
  valueOf: (draft: Draft, before: Draft) => Partial<SettingValues[Name]> | null;
  warningOf?: (draft: Draft) => Warning | undefined | Promise<Warning | undefined>;
  children: (draft: Draft, edit: (draft: Draft) => void) => ComponentChildren;
}

export function SettingCard<Name extends FormName, Draft>(props: SettingCardProps<Name, Draft>): VNode {
  const { bucket, name, reload, setting, title, aside, draftOf, valueOf, warningOf, children } = props;
  const view = bucket.settings[setting];
  // Edits keep what they began from, so a refresh of the page neither wipes them nor hides another client's change.
  const [edits, setEdits] = useState<{ draft: Draft; before: Draft; seen: string }>();
  const [isSaved, setSaved] = useState(false);
  const [discarded, setDiscarded] = useState(0);
  const [warning, setWarning] = useState<Warning>();
  if (view.state === 'hidden') {
    return (
      <Card title={title}>
        <p class="faint">You may not see this setting.</p>
      </Card>
    );
  }
  if (view.state === 'unknown') {
    return (
      <Card title={title}>
        <Problem
          tone="warn"
          text="This setting holds more than the console knows, perhaps from a later release. A form would drop that, so change it through the S3 API."
        />
        <pre class="source">{view.text}</pre>
      </Card>
    );
  }

  const stored = draftOf(view.value);
  const { draft, before, seen } = edits ?? { draft: stored, before: stored, seen: view.seen };
  const save = async (): Promise<void> => {
    await call(
      'PUT',
      `bucket/${setting}`,
      name,
      JSON.stringify({ value: valueOf(draft, before), seen }),
    ).finally(reload);
    setEdits(undefined);
    setSaved(true);
  };
  const submit = async (): Promise<void> => {
    const wanted = await warningOf?.(draft);
    if (wanted) setWarning(wanted);
    else await save();
  };
  const edit = (next: Draft): void => {
    setSaved(false);
    setEdits(JSON.stringify(next) === JSON.stringify(before) ? undefined : { draft: next, before, seen });
  };
  const discard = (): void => {
    setEdits(undefined);
    setDiscarded(discarded + 1);
  };
  const controls = (
    <fieldset key={seen} class="form" disabled={!view.mayChange}>
      {children(draft, edit)}
    </fieldset>
  );
  const buttons = edits ? (
    <button type="button" onClick={discard}>
      Discard
    </button>
  ) : (
    isSaved && (
      <span class="good" role="status">
        Saved
      </span>
    )
  );
  return (
    <Card title={title} aside={view.mayChange ? aside : 'You may not change this'}>
      {view.mayChange ? (
        <Form key={discarded} submit="Save" disabled={!edits} onSubmit={submit} buttons={buttons}>
          {controls}
        </Form>
      ) : (
        controls
      )}
      {warning && (
        <Confirm
          danger
          title={warning.title}
          submit={warning.submit}
          typed={warning.isFinal ? (name.container ?? '') : undefined}
          onSubmit={save}
          onClose={() => setWarning(undefined)}
        >
          <div>{warning.text}</div>
        </Confirm>
      )}
    </Card>
  );
}

let lastKey = 0;

/** A rule in a form. Its key stays the same while other rules come and go, and so do its controls. */
export interface Keyed<Rule> {
  key: number;
  rule: Rule;
}

export const keyed = <Rule,>(rules: readonly Rule[] | null): Keyed<Rule>[] =>
  (rules ?? []).map((rule, key) => ({ key, rule }));

/** A list of rules, each of which opens into its controls. */
export function RuleList<Rule>(props: {
  rules: Keyed<Rule>[];
  edit: (rules: Keyed<Rule>[]) => void;
  blank: Rule;
  describe: (rule: Rule) => ComponentChildren;
  children: (rule: Rule, change: (fields: Partial<Rule>) => void) => ComponentChildren;
}): VNode {
  const { rules, edit, blank, describe, children } = props;
  // A bucket may have a thousand rules, so only those that have been opened get their controls.
  const [opened, setOpened] = useState<number[]>([]);
  const add = (): void => {
    const key = --lastKey;
    setOpened([...opened, key]);
    edit([...rules, { key, rule: blank }]);
  };
  return (
    <>
      {rules.map(({ key, rule }, at) => (
        <details
          key={key}
          class="rule"
          aria-label={`Rule ${at + 1}`}
          open={key < 0}
          onToggle={() => setOpened((keys) => (keys.includes(key) ? keys : [...keys, key]))}
          onInvalidCapture={({ currentTarget }) => (currentTarget.open = true)}
        >
          <summary>
            <b>Rule {at + 1}</b> {describe(rule)}
          </summary>
          {opened.includes(key) && (
            <div class="form">
              {children(rule, (fields) => edit(rules.with(at, { key, rule: { ...rule, ...fields } })))}
              <div class="row">
                <button type="button" onClick={() => edit(rules.toSpliced(at, 1))}>
                  Remove rule
                </button>
              </div>
            </div>
          )}
        </details>
      ))}
      <div class="row">
        <button type="button" onClick={add}>
          Add a rule
        </button>
      </div>
    </>
  );
}
