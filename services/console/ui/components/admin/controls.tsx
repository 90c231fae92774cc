// Labelled controls whose value is kept by the form that has them.
import type { ComponentChildren, VNode } from 'preact';
import { Field } from '../forms.js';

interface Labelled<Value> {
  label: string;
  hint?: ComponentChildren;
  value: Value;
  onChange: (value: Value) => void;
}

export function TextField({
  label,
  hint,
  value,
  onChange,
  ...input
}: Labelled<string> & { required?: boolean; placeholder?: string }): VNode {
  return (
    <Field label={label} hint={hint}>
      {(control) => (
        <input
          {...control}
          {...input}
          autocomplete="off"
          autocapitalize="off"
          spellcheck={false}
          value={value}
          onInput={({ currentTarget }) => onChange(currentTarget.value)}
        />
      )}
    </Field>
  );
}

/** An empty field is undefined. The browser does not submit the form while the field holds anything but a whole number. */
export function NumberField({
  label,
  hint,
  value,
  onChange,
  ...input
}: Labelled<number | undefined> & { min: number; max?: number; required?: boolean; step?: 'any' }): VNode {
  return (
    <Field label={label} hint={hint}>
      {(control) => (
        <input
          {...control}
          {...input}
          type="number"
          defaultValue={value}
          onInput={({ currentTarget }) =>
            onChange(currentTarget.value ? currentTarget.valueAsNumber : undefined)
          }
        />
      )}
    </Field>
  );
}

export function TextArea({
  label,
  hint,
  value,
  onChange,
  ...input
}: Labelled<string> & { rows: number; required?: boolean }): VNode {
  return (
    <Field label={label} hint={hint}>
      {(control) => (
        <textarea
          {...control}
          {...input}
          class="source"
          autocapitalize="off"
          spellcheck={false}
          value={value}
          onInput={({ currentTarget }) => onChange(currentTarget.value)}
        />
      )}
    </Field>
  );
}

export function SelectField<Value extends string>({
  label,
  hint,
  value,
  onChange,
  options,
}: Labelled<Value> & { options: Record<Value, string> }): VNode {
  return (
    <Field label={label} hint={hint}>
      {(control) => (
        <select
          {...control}
          value={value}
          onChange={({ currentTarget }) => onChange(currentTarget.value as Value)}
        >
          {Object.entries<string>(options).map(([id, title]) => (
            <option key={id} value={id}>
              {title}
            </option>
          ))}
        </select>
      )}
    </Field>
  );
}

export function Check({ label, hint, value, onChange }: Labelled<boolean>): VNode {
  return (
    <label class="check">
      <input
        type="checkbox"
        checked={value}
        onChange={({ currentTarget }) => onChange(currentTarget.checked)}
      />
      <span>
        {label} {hint && <span class="faint">{hint}</span>}
      </span>
    </label>
  );
}

export const withMember = <T,>(list: readonly T[], member: T, isIn: boolean): T[] => [
  ...list.filter((other) => other !== member),
  ...(isIn ? [member] : []),
];
