import { releaseLocks } from '#disk/light';
import type { Logger } from '#runtime';
import { exitStatusOf, explain } from './errors.js';
import { exitAfterLog } from './log.js';
import type { ActorProcess } from './run/actor-process.js';

/** Later signals are ignored: npm, for one, passes on a Ctrl-C that its child has had already. */
export function nextSignal(...signals: NodeJS.Signals[]): Promise<NodeJS.Signals> {
  return new Promise((resolve) => signals.forEach((signal) => process.on(signal, resolve)));
}

/** A bug leaves a process in a state that nobody has thought about; what is acknowledged is on disk. */
export function crashOnBugs(log: Logger): void {
  process.on('uncaughtException', (error) => {
    log.fatal({ err: error }, 'crashed');
    process.exit(1);
  });
}

/** Serves until `stopping` settles, lets the work under way finish, and ends the process. */
export async function serveUntil(actors: ActorProcess, stopping: Promise<unknown>): Promise<never> {
  const refusal = await Promise.race([actors.refused, stopping.then(() => undefined)]);
  // It leaves without a goodbye, and touches the disks no more.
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
