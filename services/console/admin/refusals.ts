// The checks that the console shares with the commands and the S3 API each throw an error of their own kind.
import { PolicyError, UserError } from '#auth';
import { LifecycleRuleError } from '#lifecycle';
import { ConsoleError } from '../request.js';
import type { Routes } from '../routes/routes.js';
import { AdminRefusal } from './store-admin.js';

const BAD_INPUT = [UserError, PolicyError, LifecycleRuleError];

/** The same routes, which answer with the messages of those checks. */
export function explaining(routes: Routes): Routes {
  const wrap =
    (route: Routes[string]): Routes[string] =>
    async (exchange, viewer) => {
      try {
        return await route(exchange, viewer);
      } catch (error) {
        if (error instanceof AdminRefusal) throw new ConsoleError(409, error.message);
        if (BAD_INPUT.some((kind) => error instanceof kind))
          throw new ConsoleError(400, (error as Error).message);
        throw error;
      }
    };
  return Object.fromEntries(Object.entries(routes).map(([name, route]) => [name, wrap(route)]));
}
