// How a long-running process ends: on a signal, on a refusal, or on a bug.
import { releaseLocks } from '#disk/light';
import type { Logger } from '#runtime';
import { exitStatusOf, explain } from './errors.js';
import { exitAfterLog } from './log.js';
import type { ActorProcess } from './run/actor-process.js';

/**
 * Resolves at the first of these signals. Later ones are ignored: npm, for one, passes on a Ctrl-C that its child has
 * had already.
 */
export function nextSignal(...signals: NodeJS.Signals[]): Promise<NodeJS.Signals> {
  return new Promise((resolve) => signals.forEach((signal) => process.on(signal, resolve)));
}

/** Ends the process on an uncaught exception, since its state is then unknown. All that it acknowledged is on disk. */
export function crashOnBugs(log: Logger): void {
  process.on('uncaughtException', (error) => {
    log.fatal({ err: error }, 'crashed');
    process.exit(1);
  });
}

/** Serves until `stopping` settles, lets the work under way finish, and ends the process. */
export async function serveUntil(actors: ActorProcess, stopping: Promise<unknown>): Promise<never> {
  const refusal = await Promise.race([actors.refused, stopping.then(() => undefined)]);
  // Another process owns one of our devices, so this one ends at once and does not touch the disks again.
  if (refusal) throw refusal;
  await actors.stop();
  releaseLocks();
  return exitAfterLog(0);
}

/** Ends a command whose output is protected, once the reason has been written. */
export function exitWithError(error: unknown): Promise<never> {
  console.error(`apus: ${explain(error)}`);
  return exitAfterLog(exitStatusOf(error));
}
