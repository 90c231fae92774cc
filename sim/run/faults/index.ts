import { busFaults } from './bus.js';
import { defectFaults } from './defects.js';
import { diskFaults } from './disks.js';
import { operations } from './operations.js';
import { processFaults } from './processes.js';

export const FAULTS = { ...busFaults, ...processFaults, ...diskFaults, ...defectFaults, ...operations };
export type FaultName = keyof typeof FAULTS;
