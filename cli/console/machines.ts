import type { AnyStateMachine } from 'xstate';
import { getMachine, putMachine } from '#objects';
import { auditMachine } from '../../services/auditor/audit-machine.js';
import { repairMachine } from '../../services/reconstructor/job-machine.js';
import { migrationMachine } from '../../services/reconstructor/migrate/machine.js';
import { receiveMachine } from '../../services/storage/receive-machine.js';

/** The definitions that the actors run. The console and the pictures in the docs are drawn from them. */
export const machines: readonly AnyStateMachine[] = [
  putMachine,
  receiveMachine,
  getMachine,
  repairMachine,
  migrationMachine,
  auditMachine,
];
