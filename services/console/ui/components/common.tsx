import type { ComponentChildren, VNode } from 'preact';
import { plural } from '#tracing/words';
import type { Loaded } from '../api.js';

export type Tone = 'good' | 'warn' | 'bad' | 'busy' | 'plain';

/** How something that the user did has ended. */
export interface News {
  tone: Tone;
  text: string;
}

export const byName = new Intl.Collator('en', { numeric: true }).compare;
export const count = (value: number): string => value.toLocaleString('en');
export const percent = (fraction: number): string => `${Math.max(0, Math.min(1, fraction || 0)) * 100}%`;
export const clockTime = (at: number): string => new Date(at).toLocaleTimeString('en-GB');
export const dateTime = (at: number): string =>
  new Date(at).toLocaleString('en-GB', { dateStyle: 'medium', timeStyle: 'medium' });

export function Badge({ tone, children }: { tone: Tone; children: ComponentChildren }): VNode {
  return <span class={`badge ${tone}`}>{children}</span>;
}

/** Messages mark commands with backticks, as they are also printed in terminals. */
export function Prose({ text }: { text: string }): VNode {
  return (
    <>{text.split(/`(apus [^`]+)`/).map((part, at) => (at % 2 ? <code key={at}>{part}</code> : part))}</>
  );
}

export function Problem({
  text,
  tone = 'bad',
}: {
  text: string | null | undefined;
  tone?: Tone;
}): VNode | null {
  return text ? (
    <p class={`notice ${tone}`} role="alert">
      <Prose text={text} />
    </p>
  ) : null;
}

export function Silent({ processes = 0 }: { processes?: number }): VNode {
  const text = `${plural(processes, 'process', 'processes')} did not answer, so something may be missing here.`;
  return <Problem tone="warn" text={processes > 0 ? text : null} />;
}

/** Shown in place of data that has not been loaded. */
export function Pending({ loaded }: { loaded: Loaded<unknown> }): VNode {
  return loaded.error ? <Problem text={loaded.error} /> : <p class="empty loading">Loading…</p>;
}

/** Shown above data that may no longer be true. */
export function Stale({ loaded: { stale, error, at = 0 } }: { loaded: Loaded<unknown> }): VNode {
  return (
    <Problem tone="warn" text={stale ? `${error} What is shown here is from ${clockTime(at)}.` : null} />
  );
}

export function Empty({ title, children }: { title: string; children?: ComponentChildren }): VNode {
  return (
    <div class="empty">
      <strong>{title}</strong>
      {children}
    </div>
  );
}

export function Card(props: {
  title: string;
  aside?: ComponentChildren;
  children: ComponentChildren;
}): VNode {
  return (
    <section class="card" aria-label={props.title}>
      <header>
        <h2>{props.title}</h2>
        <div class="aside">{props.aside}</div>
      </header>
      {props.children}
    </section>
  );
}

export function Meter({ fraction, tone = 'busy' }: { fraction: number; tone?: Tone }): VNode {
  return (
    <span class={`meter ${tone}`}>
      <span style={{ width: percent(fraction) }} />
    </span>
  );
}

export function Facts({ facts }: { facts: Record<string, ComponentChildren> }): VNode {
  return (
    <dl class="facts">
      {Object.entries(facts).map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

export function FileButton(props: {
  title: string;
  multiple?: boolean;
  /** The user chooses a folder, and all the files in it and below it are given. */
  folder?: boolean;
  onFiles: (files: File[]) => Promise<void>;
}): VNode {
  return (
    <label class="button">
      {props.title}
      <input
        class="unseen"
        type="file"
        multiple={props.multiple}
        ref={(input) => void (input && (input.webkitdirectory = !!props.folder))}
        onChange={({ currentTarget: input }) => {
          void props.onFiles([...(input.files ?? [])]);
          // Clearing the input lets the same file be chosen again.
          input.value = '';
        }}
      />
    </label>
  );
}
