import type { AnyStateMachine } from 'xstate';
import { getMachine, putMachine } from '#objects';
import { auditMachine } from '../../../services/auditor/index.js';
import { migrationMachine } from '../../../services/lifecycle/index.js';
import { repairMachine } from '../../../services/reconstructor/index.js';
import { receiveMachine } from '../../../services/storage/index.js';

/** The definitions that the actors run. The console and the pictures in the docs are drawn from them. */
export const machines: readonly AnyStateMachine[] = [
  putMachine,
  receiveMachine,
  getMachine,
  repairMachine,
  migrationMachine,
  auditMachine,
];
