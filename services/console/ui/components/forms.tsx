// Forms, their fields, and the state of an action that a user has started.
import type { ComponentChildren, VNode } from 'preact';
import { useId, useLayoutEffect, useRef, useState } from 'preact/hooks';
import { messageOf } from '../api.js';
import { Problem } from './common.js';

export interface Action {
  busy: boolean;
  /** Why the last run failed. */
  error?: string;
  /** Resolves to whether the work succeeded. While one run is under way, another is not started. */
  run: (work: () => unknown) => Promise<boolean>;
}

export function useAction(): Action {
  const [state, setState] = useState<Omit<Action, 'run'>>({ busy: false });
  // A double click arrives before the state has been rendered.
  const isRunning = useRef(false);
  const run = async (work: () => unknown): Promise<boolean> => {
    if (isRunning.current) return false;
    isRunning.current = true;
    setState({ busy: true });
    try {
      await work();
      setState({ busy: false });
      return true;
    } catch (error) {
      setState({ busy: false, error: messageOf(error) });
      return false;
    } finally {
      isRunning.current = false;
    }
  };
  return { ...state, run };
}

/** What was typed or chosen in the control of this name. */
export function valueOf(form: FormData, name: string): string {
  const value = form.get(name);
  return typeof value === 'string' ? value : '';
}

interface ControlProps {
  id: string;
  'aria-describedby': string;
  'aria-invalid': boolean;
}

/** A control with its label, hint and error line: `<Field label="Name">{(it) => <input {...it} name="name" />}</Field>`. */
export function Field(props: {
  label: string;
  hint?: ComponentChildren;
  error?: string | null;
  children: (control: ControlProps) => ComponentChildren;
}): VNode {
  const id = useId();
  return (
    <div class="field">
      <label for={id}>{props.label}</label>
      {props.children({ id, 'aria-describedby': `${id}-notes`, 'aria-invalid': !!props.error })}
      <div id={`${id}-notes`} class="notes">
        {props.hint && <p class="faint">{props.hint}</p>}
        {props.error && (
          <p class="bad" role="alert">
            {props.error}
          </p>
        )}
      </div>
    </div>
  );
}

export interface FormProps {
  /** The title of the button that submits. */
  submit: string;
  /** The action cannot be undone. */
  danger?: boolean;
  disabled?: boolean;
  /** What it throws is shown above the buttons, and what was typed stays. */
  onSubmit: (form: FormData) => unknown;
  /** Buttons that stand before the one that submits. */
  buttons?: ComponentChildren;
  children?: ComponentChildren;
}

export function Form({ submit, danger, disabled, onSubmit, buttons, children }: FormProps): VNode {
  const { busy, error, run } = useAction();
  return (
    <form
      class="form"
      aria-busy={busy}
      onSubmit={(event) => {
        event.preventDefault();
        const form = new FormData(event.currentTarget);
        void run(() => onSubmit(form));
      }}
    >
      {children}
      <Problem text={error} />
      <div class="row buttons">
        {buttons}
        <button class={danger ? 'danger' : 'primary'} disabled={disabled} aria-disabled={busy}>
          {submit}
        </button>
      </div>
    </form>
  );
}

/** Searches as the user types. It follows `value` when that changes for another reason, such as a link or Back. */
export function SearchBox(props: { label: string; value: string; onSearch: (text: string) => void }): VNode {
  const { label, value, onSearch } = props;
  const box = useRef<HTMLInputElement>(null);
  useLayoutEffect(() => {
    // A space that was just typed is not yet part of the search, and must stay in the box.
    if (box.current && box.current.value.trim() !== value) box.current.value = value;
  }, [value]);
  return (
    <input
      ref={box}
      class="grow"
      type="search"
      placeholder={label}
      aria-label={label}
      onInput={({ currentTarget }) => onSearch(currentTarget.value.trim())}
    />
  );
}
