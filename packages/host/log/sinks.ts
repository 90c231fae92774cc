// The destinations of a long-running process's output. None of them ever blocks the process.
import { type ChildProcess, spawn } from 'node:child_process';
import type { Socket } from 'node:net';

export interface LogSink {
  /** Says whether the whole text was written. The promise stays pending while the reader is blocked. */
  write(text: Buffer): Promise<boolean>;
  /** Gives up on what is still being written. */
  abandon(): void;
}

/** For a child of `up`. Its standard error is a pipe of its own, which Node writes without blocking. */
export class ParentSink implements LogSink {
  write(text: Buffer): Promise<boolean> {
    return new Promise((resolve) => process.stderr.write(text, (error) => resolve(!error)));
  }

  abandon(): void {}
}

interface Shell {
  child: ChildProcess;
  /** The writes that the shell has not confirmed, the oldest first. */
  waiting: ((written: boolean) => void)[];
}

/**
 * The shell's script: read a length, copy that many bytes, and confirm with a newline on standard error. It exits after
 * a failure, since it cannot tell how many bytes of the text are left.
 */
const COPY = `
  trap "" INT TERM HUP PIPE XFSZ
  while read -r size; do command -p head -c "$size" 2>/dev/null && echo >&2 || exit; done`;

/**
 * Writes to one of our own descriptors through a shell. A thread of ours would not do: one that writes to a frozen
 * file system cannot be killed, and would keep our ports and locks from the next start. Nor can the descriptor be
 * made non-blocking, as that flag is shared with other processes and files ignore it.
 */
export class ShellSink implements LogSink {
  #shell: Shell | undefined;

  constructor(private readonly descriptor: 1 | 2) {}

  write(text: Buffer): Promise<boolean> {
    return new Promise<boolean>((resolve) => {
      const { child, waiting } = (this.#shell ??= this.#start());
      waiting.push(resolve);
      child.stdin?.write(Buffer.concat([Buffer.from(`${text.length}\n`), text]));
    }).catch(() => false);
  }

  /** Lets the shell end once it has written what it has. The next write starts another. */
  end(): void {
    this.#shell?.child.stdin?.end();
    this.#shell = undefined;
  }

  abandon(): void {
    const { pid, exitCode, signalCode } = this.#shell?.child ?? {};
    if (pid && exitCode === null && signalCode === null) process.kill(-pid, 'SIGKILL');
  }

  #start(): Shell {
    const child = spawn('/bin/sh', ['-c', COPY, 'apus-log'], {
      stdio: ['pipe', this.descriptor, 'pipe'],
      cwd: '/',
      detached: true,
    });
    const waiting: Shell['waiting'] = [];
    const ended = (): void => {
      if (this.#shell?.child === child) this.#shell = undefined;
      for (const tell of waiting.splice(0)) tell(false);
    };
    child.on('error', ended).on('close', ended);
    child.stdin?.on('error', () => {});
    child.stderr?.on('data', (answers: Buffer) => answers.forEach(() => waiting.shift()?.(true)));
    for (const handle of [child, child.stdin as Socket | null, child.stderr as Socket | null])
      handle?.unref();
    return { child, waiting };
  }
}
