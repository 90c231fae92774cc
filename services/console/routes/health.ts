import { isNameOf, redact } from '#tracing';
import type { HealthWatch } from '../health-watch.js';
import type { HealthView } from '../views.js';
import type { Routes } from './routes.js';

export function healthRoutes(watch: HealthWatch): Routes {
  return {
    async 'GET /api/health'(_, { confinedTo }): Promise<HealthView> {
      const health = await watch.current();
      const { repair, unreadableObjects, lost } = health;
      return {
        ...health,
        repair: { ...repair, lastFailure: repair.lastFailure && redact(confinedTo, repair.lastFailure) },
        unreadableObjects: unreadableObjects.map((one) =>
          isNameOf(confinedTo, one.name ?? '') ? one : { ...one, name: null },
        ),
        lost: lost && { ...lost, names: lost.names.filter((name) => isNameOf(confinedTo, name)) },
      };
    },
  };
}
