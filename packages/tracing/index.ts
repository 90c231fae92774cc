// Records the runs of state machines in each process, and turns them into timelines and metrics.
export * from './file.js';
export * from './gather.js';
export { GuestRuns, tracedAsGuest } from './guests.js';
export * from './metrics.js';
export * from './privacy.js';
export { TraceRecorder } from './recorder.js';
export { byTransaction, isFollower, SLOW_MS, txnIn, visibleRuns } from './rules.js';
export { serveTraces } from './serve.js';
export * from './timeline.js';
export { DURATION_BOUNDS_MS, sumTotals } from './machine-counters.js';
export { judge, type TraceSummary, type Verdict } from './verdict.js';
export * from './words.js';
