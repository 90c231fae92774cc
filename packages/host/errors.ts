import { getSystemErrorMap } from 'node:util';

/** Something that the operator can put right. It is printed without a stack. */
export class UsageError extends Error {
  override readonly name = 'UsageError';
}

/** The exit status of a process that starting again would not help (EX_CONFIG). */
const EXIT_REFUSED = 78;

/** A configuration that this process must not run with. */
export class StartRefusal extends UsageError {}

export function exitStatusOf(error: unknown): number {
  // The error is known by its name, because the supervisor must not load the settings' libraries.
  const isLaterLevel = error instanceof Error && error.name === 'LaterLevelError';
  return error instanceof StartRefusal || isLaterLevel ? EXIT_REFUSED : 1;
}

const NO_SQLITE =
  'The SQLite addon is not built, which happens when npm runs with --ignore-scripts.\n' +
  'Run `npm rebuild --ignore-scripts=false better-sqlite3 apus` where you installed Apus (add -g if you did).';

/** SQLite is an optional dependency, so that programs that only use `apus/client` install without a compiler. */
const SQLITE_LEFT_OUT =
  'The package better-sqlite3 is missing. npm leaves it out when it cannot be built, or with --omit=optional.\n' +
  'Install g++, make and Python 3, and then install Apus again. With --foreground-scripts, npm shows the build.';

/** A message for people. Only what looks like a bug of ours comes with its stack. */
export function explain(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  if (/better_sqlite3\.node/.test(error.message)) return NO_SQLITE;
  if (error.message.startsWith("Cannot find package 'better-sqlite3'")) return SQLITE_LEFT_OUT;
  const { errno = 0, path } = error as NodeJS.ErrnoException;
  const [, reason] = getSystemErrorMap().get(errno) ?? [];
  if (reason && path && !('dest' in error)) return `${path}: ${reason}`;
  const isBug = error instanceof TypeError || error instanceof ReferenceError || error instanceof RangeError;
  return (isBug && error.stack) || error.message;
}
