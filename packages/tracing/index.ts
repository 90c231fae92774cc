export * from './file.js';
export * from './gather.js';
export * from './metrics.js';
export { Recorder } from './recorder.js';
export { isRequest, isVisibleTo, SLOW_MS } from './rules.js';
export { serveTraces } from './serve.js';
export * from './story.js';
export { DURATION_BOUNDS_MS } from './tally.js';
export * from './words.js';
