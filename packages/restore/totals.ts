// The counts of a restore. The console's pages use them too, so this file imports nothing.

export const NO_TOTALS = Object.freeze({
  checked: 0,
  restored: 0,
  bytes: 0,
  hidden: 0,
  unchanged: 0,
  unknown: 0,
  overtaken: 0,
  failed: 0,
});
