// Modal dialogs. One is open for as long as it is rendered. The browser keeps the focus inside it, and closes it on Escape.
import type { ComponentChildren, VNode } from 'preact';
import { useId, useLayoutEffect, useRef, useState } from 'preact/hooks';
import { Field, Form, type FormProps } from './forms.js';

interface DialogProps {
  title: string;
  onClose: () => void;
  children?: ComponentChildren;
}

export function Dialog({ title, onClose, children }: DialogProps): VNode {
  const dialog = useRef<HTMLDialogElement>(null);
  const id = useId();
  useLayoutEffect(() => {
    const opener = document.activeElement;
    dialog.current?.showModal();
    // The browser gives the focus back only when a dialog is closed, and not when it is removed.
    return () => queueMicrotask(() => opener instanceof HTMLElement && opener.focus());
  }, []);
  return (
    <dialog ref={dialog} aria-labelledby={id} onClose={onClose}>
      <h2 id={id}>{title}</h2>
      {children}
    </dialog>
  );
}

/** Asks before an action, with any fields that the action needs. It closes once `onSubmit` has succeeded. */
export function Confirm(
  props: DialogProps &
    Omit<FormProps, 'buttons'> & {
      /** A name that the user must type first, where a slip would cost much. */
      typed?: string;
    },
): VNode {
  const { title, onClose, typed, onSubmit, disabled, children, ...form } = props;
  const [text, setText] = useState('');
  return (
    <Dialog title={title} onClose={onClose}>
      <Form
        {...form}
        disabled={disabled || (typed !== undefined && text.trim() !== typed.trim())}
        onSubmit={async (values) => {
          await onSubmit(values);
          onClose();
        }}
        buttons={
          <button type="button" onClick={onClose}>
            Cancel
          </button>
        }
      >
        {children}
        {typed !== undefined && (
          <Field label={`Type “${typed}” to confirm`}>
            {(control) => (
              <input
                {...control}
                autocomplete="off"
                autocapitalize="off"
                onInput={({ currentTarget }) => setText(currentTarget.value)}
              />
            )}
          </Field>
        )}
      </Form>
    </Dialog>
  );
}
