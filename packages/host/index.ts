// What every process of a host needs, and the supervisor of `apus up`. It loads no actor, so that the supervisor stays small.
export {
  DEFAULT_DIR,
  DEFAULT_HOST,
  DEFAULT_PORT,
  DEFAULT_SCHEME,
  MAX_PORT,
  MAX_PROCESSES,
  MAX_SHUTDOWN_DELAY,
} from './defaults.js';
export { loadSecretFiles, readSecret, readSmallFile } from './environment.js';
export { exitStatusOf, explain, StartRefusal, UsageError } from './errors.js';
export { askHealth } from './healthcheck/ask.js';
export { crashOnBugs, exitWithError, nextSignal, serveUntil } from './lifetime.js';
export { commaList, lineList } from './lists.js';
export { programWithArguments } from './program.js';
export { exitAfterLog, openLog, protectOutput } from './log.js';
export { askPlanner } from './supervisor/launches.js';
export { Supervisor } from './supervisor/supervisor.js';
export { killWithParent } from './supervisor/kill-with-parent.js';
