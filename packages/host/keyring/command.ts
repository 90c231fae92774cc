// Runs the program that prints a host's root keys. No shell is involved, and nothing that it prints reaches a log or an
// error: its standard error is discarded, since a failing script may well echo a secret.
import { spawn } from 'node:child_process';
import { errorCode, systemClock } from '#runtime';
import { UsageError } from '../errors.js';
import { MAX_KEYRING_BYTES } from './format.js';

export const COMMAND_TIMEOUT_MS = 10_000;

export function runKeyCommand(
  [program = '', ...rest]: readonly string[],
  cwd: string,
  timeoutMs = COMMAND_TIMEOUT_MS,
): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    // It leads a group of its own, so that the programs that a script has started can be ended with it.
    const child = spawn(program, rest, { cwd, stdio: ['ignore', 'pipe', 'ignore'], detached: true });
    const fail = (what: string): void => {
      cancel();
      // Its arguments may hold a token, so only the program is named.
      reject(new UsageError(`The keyring's command ${program} ${what}.`));
    };
    const abandon = (what: string): void => {
      fail(what);
      child.stdout.destroy();
      child.unref();
      try {
        if (child.pid) process.kill(-child.pid, 'SIGKILL');
      } catch {
        // The group has ended already, or is another user's.
      }
    };
    const cancel = systemClock.after(timeoutMs, () => abandon(`did not finish in ${timeoutMs / 1000} s`));
    const pieces: Buffer[] = [];
    let size = 0;
    child.on('error', (error) => fail(`cannot be run (${errorCode(error)})`));
    child.stdout.on('data', (piece: Buffer) => {
      if ((size += piece.length) > MAX_KEYRING_BYTES) abandon(`printed more than ${MAX_KEYRING_BYTES} bytes`);
      else pieces.push(piece);
    });
    child.on('close', (status, signal) => {
      if (status !== 0) return fail(`ended with ${signal ?? `status ${status}`}`);
      cancel();
      resolve(Buffer.concat(pieces));
    });
  });
}
