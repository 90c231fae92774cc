// Records the runs of state machines in each process, and turns them into timelines and metrics.
export * from './file.js';
export * from './gather.js';
export * from './metrics.js';
export * from './privacy.js';
export { TraceRecorder } from './recorder.js';
export { hasTrouble, isFollower, isVisibleTo, SLOW_MS } from './rules.js';
export { serveTraces } from './serve.js';
export * from './timeline.js';
export { DURATION_BOUNDS_MS } from './machine-counters.js';
export * from './words.js';
