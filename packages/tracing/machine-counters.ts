import type { MachineTotals } from '#protocol';

export const DURATION_BOUNDS_MS = [1, 2.5, 5, 10, 25, 50, 100, 250, 500, 1000, 2500, 10_000, 60_000];

export type StateCounters = MachineTotals['states'][number];

/** Running totals of one machine in one process. */
export class MachineCounters {
  failed = 0;
  degraded = 0;
  readonly #states = new Map<string, StateCounters>();
  readonly #durations = new Array<number>(DURATION_BOUNDS_MS.length + 1).fill(0);
  #ms = 0;

  constructor(private readonly machine: string) {}

  of(state: string): StateCounters {
    let counters = this.#states.get(state);
    if (!counters) {
      counters = { state, entered: 0, active: 0, ms: 0 };
      this.#states.set(state, counters);
    }
    return counters;
  }

  finished(ms: number): void {
    let bucket = 0;
    while (ms > (DURATION_BOUNDS_MS[bucket] ?? Infinity)) bucket++;
    this.#durations[bucket]!++;
    this.#ms += ms;
  }

  totals(): MachineTotals {
    const { machine, failed, degraded } = this;
    const states = [...this.#states.values()].map((state) => ({ ...state }));
    return { machine, states, durations: [...this.#durations], ms: this.#ms, failed, degraded };
  }
}

/** Adds up the totals of each machine. */
export function sumTotals(all: readonly MachineTotals[]): MachineTotals[] {
  const sums = new Map<string, MachineTotals>();
  for (const more of structuredClone(all)) {
    const sum = sums.get(more.machine);
    if (!sum) {
      sums.set(more.machine, more);
      continue;
    }
    for (const key of ['ms', 'failed', 'degraded'] as const) sum[key] += more[key];
    sum.durations = sum.durations.map((runs, bucket) => runs + (more.durations[bucket] ?? 0));
    for (const state of more.states) {
      const known = sum.states.find((other) => other.state === state.state);
      if (!known) sum.states.push(state);
      else for (const key of ['entered', 'active', 'ms'] as const) known[key] += state[key];
    }
  }
  return [...sums.values()];
}
