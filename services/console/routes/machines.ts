import type { ActorContext, MachineTotals } from '#protocol';
import { gatherTotals } from '#tracing';
import { chartOf } from '../charts.js';
import type { ConsoleDeps } from '../dependencies.js';
import type { MachinesView } from '../views.js';
import type { Routes } from './routes.js';

function addInto(sum: MachineTotals, more: MachineTotals): void {
  for (const key of ['ms', 'failed', 'degraded'] as const) sum[key] += more[key];
  sum.durations = sum.durations.map((runs, bucket) => runs + (more.durations[bucket] ?? 0));
  for (const state of more.states) {
    const known = sum.states.find((other) => other.state === state.state);
    if (!known) sum.states.push(state);
    else for (const key of ['entered', 'active', 'ms'] as const) known[key] += state[key];
  }
}

export function machineRoutes(context: ActorContext, { machines }: ConsoleDeps): Routes {
  return {
    'GET /api/charts': () => machines.map(chartOf),
    async 'GET /api/machines'(): Promise<MachinesView> {
      const processes = await gatherTotals(context);
      const sums = new Map<string, MachineTotals>();
      for (const totals of processes.flatMap((one) => one.totals?.machines ?? [])) {
        const sum = sums.get(totals.machine);
        if (sum) addInto(sum, totals);
        else sums.set(totals.machine, totals);
      }
      const silent = processes.filter(({ totals }) => !totals).length;
      return { at: context.clock.elapsed(), machines: [...sums.values()], silent };
    },
  };
}
