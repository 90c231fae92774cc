import { machines } from '../../packages/host/run/machines.js';
import { describeViolation } from '../check/history.js';
import { VERSION_CHECKS } from '../check/versions/history.js';
import { Counts, tallyRequests } from '../counts.js';
import { FAULTS } from './faults/index.js';
import { CHECKS } from './journal.js';
import type { SeedResult } from './simulation.js';

type Section = 'Policies' | 'Requests' | 'Faults' | 'Checks' | 'Machine states' | 'Totals';

/** What a sweep keeps of one seed. It is plain JSON, since it may come from another process. */
export interface Summary {
  seed: number;
  failure?: string;
  counts: Partial<Record<Section, [string, number][]>>;
}

export function summaryOf(seed: number, { plan, journal, requests, events, virtualMs }: SeedResult): Summary {
  const [violation] = journal.violations;
  return {
    seed,
    failure: violation && `(${plan.scheme}) ${describeViolation(violation)}`,
    counts: {
      Policies: [[plan.scheme, 1]],
      Requests: [...tallyRequests(requests)],
      Faults: [...journal.faults],
      Checks: [...journal.checks],
      'Machine states': [...journal.states],
      Totals: [
        ['events', events],
        ['simulated seconds', Math.round(virtualMs / 1000)],
        ['requests', requests.length],
      ],
    },
  };
}

/** What a sweep of seeds has covered. */
export class SweepTotals {
  readonly #sections: Record<Section, Counts> = {
    Policies: new Counts(),
    Requests: new Counts(),
    Faults: Counts.of([...Object.keys(FAULTS), 'torn write']),
    Checks: Counts.of([...CHECKS, ...VERSION_CHECKS]),
    'Machine states': Counts.of(
      machines.flatMap(({ id, states }) => Object.keys(states).map((state) => `${id}.${state}`)),
    ),
    Totals: new Counts(),
  };

  add({ failure, counts }: Summary): void {
    this.#sections.Totals.add('seeds');
    this.#sections.Totals.add('seeds that failed', Number(failure !== undefined));
    for (const [section, tally] of Object.entries(this.#sections))
      for (const [key, count] of counts[section as Section] ?? []) tally.add(key, count);
  }

  lines(): string[] {
    return Object.entries(this.#sections).flatMap(([section, tally]) => tally.lines(section));
  }
}
