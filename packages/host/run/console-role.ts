import { errorCode, type Service } from '#runtime';
import type { RootKeys } from '#settings';
import { type DemoControls, startConsole, startOwnMetrics } from '../../../services/console/index.js';
import { UsageError } from '../errors.js';
import type { RoleHost } from './role-host.js';

export function startConsoleRole(host: RoleHost, demo?: DemoControls): Promise<Service> {
  return startConsole(host.context, {
    listen: host.listen,
    publicUrl: host.publicUrl,
    users: host.settings.users,
    async deps() {
      const [{ machines }, { storeAdminOf }, { gateway }] = await Promise.all([
        import('./machines.js'),
        import('./console-admin.js'),
        host.clients(),
      ]);
      const { settings } = host;
      const rootKeys = (): RootKeys => settings.current.rootKeys;
      return { machines, gateway, admin: storeAdminOf(host), tuning: settings.tuning, rootKeys, demo };
    },
  });
}

export function serveOwnMetrics({ context, listen, settings }: RoleHost, port: number): Promise<Service> {
  return startOwnMetrics(context, { listen: { ...listen, port }, users: settings.users }).catch(
    (error: unknown) => {
      if (errorCode(error) !== 'EADDRINUSE') throw error;
      throw new UsageError(`Port ${port} is in use. Choose another with --metrics-port.`);
    },
  );
}
