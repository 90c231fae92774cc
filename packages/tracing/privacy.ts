import { ACCOUNT_PREFIX } from '#auth';
import type { TracedRun } from '#protocol';

// An admin of one account sees the store at work, but no other account's names. `undefined` sees everything.

export function isNameOf(account: string | undefined, path: string): boolean {
  return account === undefined || path === account || path.startsWith(`${account}/`);
}

/** Cuts the text off where another account's name begins, since nothing shows where such a name ends. */
export function redact(account: string | undefined, text: string): string {
  const names = [...text.matchAll(new RegExp(ACCOUNT_PREFIX, 'g'))];
  const foreign = names.find(({ index }) => !isNameOf(account, text.slice(index)));
  return foreign ? `${text.slice(0, foreign.index)}another account's object` : text;
}

export function redactRun(account: string | undefined, run: TracedRun): TracedRun {
  const notes = run.notes.map((note) => ({ ...note, text: redact(account, note.text) }));
  return { ...run, notes, cause: run.cause && redact(account, run.cause) };
}
