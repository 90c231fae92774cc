// A bucket's lifecycle rules: how they are stored, what they may say, and what they make due. None of this does I/O.
// services/lifecycle/rules carries them out.
export * from './check.js';
export * from './evaluate.js';
export * from './rules.js';
