// A process's log and console output. In a long-running process, a full or blocked log never stalls or fails a request.
import type { ChildProcess } from 'node:child_process';
import { createInterface } from 'node:readline';
import { isatty } from 'node:tty';
import { format } from 'node:util';
import { type Logger, pino } from 'pino';
import { UsageError } from './errors.js';
import { LogBuffer } from './log/buffer.js';
import { ParentSink, ShellSink } from './log/sinks.js';

/** How long a process that is ending waits for its last lines. */
const CLOSE_TIMEOUT_MS = 2000;

/** Buffers standard error in a long-running process. A short command has no buffer, and writes directly. */
let buffer: LogBuffer | undefined;
/** On a terminal, this turns a JSON line into a readable one. */
let formatLine = (line: string): string => line;

function writeLine(line: string): void {
  if (buffer) buffer.write(formatLine(line));
  else process.stderr.write(formatLine(line));
}

/**
 * For a process that serves: from here on, no log line and no call of `console` waits or fails, whatever becomes of
 * standard output and error. With `parent`, both go to the `up` that started it. End with `exitAfterLog`.
 */
export function protectOutput(name: string, to: 'parent' | 'host' = 'host'): void {
  // Node makes a pipe non-blocking when it first opens the stream. That must come before the shell starts, which
  // makes it blocking again and so can wait for a slow reader.
  process.stderr.on('error', () => {});
  let notice = '';
  const notices = pino({ name }, { write: (line) => (notice = formatLine(line)) });
  const errors = new LogBuffer(to === 'parent' ? new ParentSink() : new ShellSink(2), (dropped) => {
    notices.warn({ dropped }, 'log lines were dropped, as the log was full or blocked');
    return notice;
  });
  buffer = errors;
  process.on('exit', () => void errors.flush());
  console.error = console.warn = (...words: unknown[]): void => errors.write(`${format(...words)}\n`);
  console.log =
    to === 'parent' ? console.error : (...words: unknown[]): void => print(`${format(...words)}\n`);
}

/** Writes to standard output. A long-running process prints only once, so the shell is ended afterwards. */
function print(text: string): void {
  const sink = new ShellSink(1);
  process.on('exit', () => sink.abandon());
  void sink.write(Buffer.from(text)).then((written) => {
    if (!written) console.error('warning: standard output cannot be written to');
    sink.end();
  });
}

/** Passes on all that a child prints. */
export function forwardLog({ stdout, stderr }: ChildProcess): void {
  for (const output of [stdout, stderr]) {
    if (output) createInterface(output).on('line', (line) => writeLine(`${line}\n`));
  }
}

export async function exitAfterLog(status: number): Promise<never> {
  await buffer?.close(CLOSE_TIMEOUT_MS);
  process.exit(status);
}

/** Logs to standard error: JSON, or readable lines on a terminal. APUS_LOG_LEVEL overrides `level`. */
export async function openLog(name: string, level = 'info'): Promise<Logger> {
  level = process.env.APUS_LOG_LEVEL || level;
  const levels = [...Object.keys(pino.levels.values), 'silent'];
  if (!levels.includes(level)) throw new UsageError(`APUS_LOG_LEVEL must be one of ${levels.join(', ')}.`);
  if (isatty(2)) {
    const { prettyFactory } = await import('pino-pretty');
    const prettify = prettyFactory({
      singleLine: true,
      ignore: 'pid,hostname',
      translateTime: 'SYS:HH:MM:ss',
    });
    formatLine = (line) => prettify(line.trimEnd());
  }
  // A log that is full or closed must not fail a command either.
  if (!buffer && process.stderr.listenerCount('error') === 0) process.stderr.on('error', () => {});
  return pino({ name, level }, { write: writeLine });
}
