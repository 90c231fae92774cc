import type { AnyStateMachine } from 'xstate';
import { getMachine, putMachine } from '#objects';
import { auditMachine } from '../../services/auditor/index.js';
import { migrationMachine, repairMachine } from '../../services/reconstructor/index.js';
import { receiveMachine } from '../../services/storage/index.js';
import { Tally, tallyRequests } from '../tally.js';
import { FAULTS } from './faults/index.js';
import type { SeedResult } from './simulation.js';

const MACHINES: AnyStateMachine[] = [
  putMachine,
  getMachine,
  receiveMachine,
  repairMachine,
  auditMachine,
  migrationMachine,
];

/** What a sweep of seeds has covered. */
export class Totals {
  readonly #run = new Tally();
  readonly #schemes = new Tally();
  readonly #requests = new Tally();
  readonly #faults = Tally.of([...Object.keys(FAULTS), 'torn write']);
  readonly #states = Tally.of(
    MACHINES.flatMap(({ id, states }) => Object.keys(states).map((state) => `${id}.${state}`)),
  );

  add({ plan, journal, requests, events, virtualMs }: SeedResult): void {
    this.#run.add('seeds');
    this.#run.add('seeds that failed', Number(journal.violations.length > 0));
    this.#run.add('events', events);
    this.#run.add('simulated seconds', Math.round(virtualMs / 1000));
    this.#run.add('requests', requests.length);
    this.#schemes.add(plan.scheme);
    tallyRequests(requests, this.#requests);
    for (const [fault, count] of journal.faults) this.#faults.add(fault, count);
    for (const [state, count] of journal.states) this.#states.add(state, count);
  }

  lines(): string[] {
    return [
      ...this.#schemes.lines('Policies'),
      ...this.#requests.lines('Requests'),
      ...this.#faults.lines('Faults'),
      ...this.#states.lines('Machine states'),
      ...this.#run.lines('Totals'),
    ];
  }
}
