// Finds out whether a folder takes writes. A thread that writes to a frozen file system cannot be killed, and keeps
// its process's ports and locks for as long as that lasts. So the trial is made by a shell that holds nothing.
import { spawn } from 'node:child_process';
import type { Socket } from 'node:net';
import { systemClock, within } from '#runtime/light';

const TIMEOUT_MS = 10_000;
const PROBE = `
  [ -d "$1" ] || command -p mkdir -p "$1" || exit
  command -p dd if=/dev/zero of="$1/.probe-$$" bs=4096 count=1; status=$?
  command -p rm -f "$1/.probe-$$"; exit $status`;

export class Unwritable extends Error {
  /** `blocked` means that the write did not fail, but did not end either. */
  constructor(
    folder: string,
    reason: string,
    readonly blocked = false,
  ) {
    super(`Cannot write to ${folder}: ${reason}.`);
  }
}

/** There is at most one trial for each folder, so that shells do not pile up on one that is frozen. */
const running = new Map<string, Promise<void>>();

function probe(folder: string): Promise<void> {
  return new Promise((resolve, reject) => {
    const shell = spawn('/bin/sh', ['-c', PROBE, 'apus-probe', folder], {
      stdio: ['ignore', 'ignore', 'pipe'],
      cwd: '/',
      // A Ctrl-C must not pass for a folder that takes no writes.
      detached: true,
    });
    let complaint = '';
    shell.on('error', reject).on('close', (code, signal) => {
      // The first line ends with the system's own words for the error.
      const reason = complaint.split('\n')[0]?.split(': ').at(-1) || `the trial ended with ${signal ?? code}`;
      if (code === 0) resolve();
      else reject(new Unwritable(folder, reason));
    });
    shell.stderr.setEncoding('utf8').on('data', (text: string) => (complaint += text));
    (shell.stderr as Socket).unref();
    shell.unref();
  });
}

/** Makes the folder if it is missing. Throws `Unwritable` if it is full, read-only or blocked. */
export async function expectWritable(folder: string, timeoutMs = TIMEOUT_MS): Promise<void> {
  const trial = running.get(folder) ?? probe(folder).finally(() => running.delete(folder));
  running.set(folder, trial);
  const hasEnded = await within(
    systemClock,
    timeoutMs,
    trial.then(() => true),
  );
  if (!hasEnded)
    throw new Unwritable(folder, `its file system has not answered for ${timeoutMs / 1000} s`, true);
}

/** Like `expectWritable`, for a caller that goes on either way. */
export function writeProblem(folder: string, timeoutMs?: number): Promise<Unwritable | undefined> {
  return expectWritable(folder, timeoutMs).then(
    () => undefined,
    (error: unknown) => {
      if (error instanceof Unwritable) return error;
      throw error;
    },
  );
}
