// The ways in which text leaves a process that serves. None of them ever makes the process wait.
import { type ChildProcess, spawn } from 'node:child_process';
import type { Socket } from 'node:net';

export interface Outlet {
  /** Says whether all of it was written. While the reader is blocked, so is the answer. */
  write(text: Buffer): Promise<boolean>;
  /** Gives up on what is still being written. */
  abandon(): void;
}

/** For a child of `up`. Its standard error is a pipe of its own, which Node writes without blocking. */
export class ParentOutlet implements Outlet {
  write(text: Buffer): Promise<boolean> {
    return new Promise((resolve) => process.stderr.write(text, (error) => resolve(!error)));
  }

  abandon(): void {}
}

interface Shell {
  child: ChildProcess;
  /** The writes that it has not confirmed, the oldest first. */
  waiting: ((written: boolean) => void)[];
}

/** Copies so many bytes and says so. After a failure it ends, since it cannot tell how many are left. */
const COPY = `
  trap "" INT TERM HUP PIPE XFSZ
  while read -r size; do command -p head -c "$size" 2>/dev/null && echo >&2 || exit; done`;

/**
 * Writes to one of our own descriptors through a shell. A thread of ours would not do: one that writes to a frozen
 * file system cannot be killed, and would keep our ports and locks from the next start. Nor can the descriptor be
 * made non-blocking, as that flag is shared with other processes and files ignore it.
 */
export class ShellOutlet implements Outlet {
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
