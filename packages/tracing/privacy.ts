import { ACCOUNT_PREFIX } from '#auth';
import type { TracedRun } from '#protocol';

// An admin of one account sees the store at work, but no other account's names. `undefined` sees everything.

export function isNameOf(account: string | undefined, path: string): boolean {
  return account === undefined || path === account || path.startsWith(`${account}/`);
}

/** Cuts the text off where another account's name begins, since nothing shows where such a name ends. */
export function redact(account: string | undefined, text: string): string {
  const start = text.indexOf(ACCOUNT_PREFIX);
  return start < 0 || isNameOf(account, text.slice(start))
    ? text
    : `${text.slice(0, start)}another account's object`;
}

export function redactRun(account: string | undefined, run: TracedRun): TracedRun {
  const notes = run.notes.map((note) => ({ ...note, text: redact(account, note.text) }));
  return { ...run, notes, cause: run.cause && redact(account, run.cause) };
}
