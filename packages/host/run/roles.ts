// The roles that a process can have, and the services that each of them starts.
import type { Service } from '#runtime';
import { DEFAULT_HOST, DEFAULT_PORT } from '../defaults.js';
import type { Login } from '../nats/permissions.js';
import type { HostConfig } from '../store/config.js';
import type { RoleHost } from './role-host.js';

export interface Role {
  /** The role's login on the bus. Under `up`, roles of one kind share a process. */
  kind: Exclude<Login, 'operator'>;
  /** The role serves HTTP on the store's port plus this. */
  portOffset?: number;
  /** The role listens on the address under this key, and not on `host`. */
  hostKey?: 'consoleHost';
  /** The role serves users' bytes, so its process reads the root keys. No other process does. */
  needsKeys?: true;
  /** Imports the role's code, so that other processes need not load it, and starts its actors. They stop in reverse. */
  start(host: RoleHost): Promise<Service[]>;
}

/** Roles that share a process start in this order. */
export const roles: Record<string, Role> = {
  storage: {
    kind: 'storage',
    async start({ context, localDevices, queue, settings, hostNote }) {
      const [{ startCatalog }, { startStorage }] = await Promise.all([
        import('../../../services/catalog/index.js'),
        import('../../../services/storage/index.js'),
      ]);
      return [
        await startCatalog(context, localDevices),
        await startStorage(context, localDevices, {
          queue,
          tuning: settings.tuning,
          copied: { settings, host: hostNote },
        }),
      ];
    },
  },
  reconstructor: {
    kind: 'background',
    async start({ context, settings, clients }) {
      const { publishNextStep, startReconstructor, startRingSteps } =
        await import('../../../services/reconstructor/index.js');
      const { startMigrator } = await import('../../../services/lifecycle/index.js');
      return [
        startReconstructor(context, settings.tuning),
        startRingSteps(
          context,
          (version) => publishNextStep(context, settings.current, version),
          settings.tuning,
        ),
        startMigrator(context, (await clients()).gateway, settings.tuning),
      ];
    },
  },
  proxy: {
    kind: 'proxy',
    portOffset: 0,
    needsKeys: true,
    async start(host) {
      const [{ startProxy }, lifecycle, { publishStoreEvents }, { gateway }] = await Promise.all([
        import('../../../services/proxy/index.js'),
        import('../../../services/lifecycle/index.js'),
        import('#events'),
        host.clients(),
      ]);
      const { context, settings, listen } = host;
      const s3 = { domains: host.s3Domains };
      const proxy = await startProxy(context, {
        gateway,
        users: settings.users,
        listen,
        publicUrl: host.publicUrl,
        limits: { shutdownDelayMs: host.shutdownDelayMs },
        s3,
        nats: host.bus.connection,
      });
      const stopEvents = publishStoreEvents(context, 'proxy', host.events);
      // The proxy stops first, so the clean-up still hears of the uploads that end while requests drain.
      return [
        { stop: async () => stopEvents() },
        lifecycle.startPartCleanup(context, gateway),
        lifecycle.startLifecycleRules(context, gateway, settings.tuning),
        proxy,
      ];
    },
  },
  auditor: {
    kind: 'background',
    async start(host) {
      const { startAuditor } = await import('../../../services/auditor/index.js');
      const { Expiry } = await import('../../../services/lifecycle/index.js');
      const { catalog, gateway } = await host.clients();
      const deps = { catalog, expiry: new Expiry(host.context, gateway) };
      return [startAuditor(host.context, deps, { tuning: host.settings.tuning })];
    },
  },
  console: {
    kind: 'background',
    portOffset: 1,
    needsKeys: true,
    hostKey: 'consoleHost',
    start: async (host) => [await (await import('./console-role.js')).startConsoleRole(host)],
  },
};

/** The configuration with the `host` and `port` that a role listens on. */
export function configFor(role: string, config: HostConfig): HostConfig & { host: string; port: number } {
  const { hostKey = 'host', portOffset = 0 } = roles[role] ?? {};
  return {
    ...config,
    host: config[hostKey] ?? DEFAULT_HOST,
    port: (config.port ?? DEFAULT_PORT) + portOffset,
  };
}
