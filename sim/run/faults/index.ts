// Every fault, by the name that `--faults` and the totals use. Seeds shuffle this table's keys, so adding or reordering
// one changes the faults of every seed.
import { busFaults } from './bus.js';
import { defectFaults } from './defects.js';
import { diskFaults } from './disks.js';
import { operations } from './operations.js';
import { processFaults } from './processes.js';

export const FAULTS = { ...busFaults, ...processFaults, ...diskFaults, ...defectFaults, ...operations };
export type FaultName = keyof typeof FAULTS;
