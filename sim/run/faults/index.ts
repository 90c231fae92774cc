// Every fault, by the name that `--faults` and the totals use. Seeds shuffle the common ones, so adding or reordering
// one changes the faults of every seed.
import { busFaults } from './bus.js';
import { defectFaults } from './defects.js';
import { diskFaults, losePack } from './disks.js';
import { operations } from './operations.js';
import { processFaults, yearAhead } from './processes.js';

export const COMMON_FAULTS = {
  ...busFaults,
  ...processFaults,
  ...diskFaults,
  ...defectFaults,
  ...operations,
};
export const FAULTS = { ...COMMON_FAULTS, 'clock a year ahead': yearAhead, 'pack lost': losePack };
export type FaultName = keyof typeof FAULTS;
