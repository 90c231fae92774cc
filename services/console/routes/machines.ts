import type { ActorContext } from '#protocol';
import { gatherTotals, sumTotals } from '#tracing';
import { chartOf } from '../charts.js';
import type { ConsoleDeps } from '../dependencies.js';
import type { MachinesView } from '../views.js';
import type { Routes } from './routes.js';

export function machineRoutes(context: ActorContext, { machines }: ConsoleDeps): Routes {
  return {
    'GET /api/charts': () => machines.map(chartOf),
    async 'GET /api/machines'(): Promise<MachinesView> {
      const processes = await gatherTotals(context);
      const sums = sumTotals(processes.flatMap(({ totals }) => totals?.machines ?? []));
      const silent = processes.filter(({ totals }) => !totals).length;
      return { at: context.clock.elapsed(), machines: sums, silent };
    },
  };
}
