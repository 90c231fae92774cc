import type { ActorContext } from '#protocol';
import type { Service } from '#runtime';
import type { ConsoleDeps, ConsoleOptions } from './dependencies.js';
import { listenLazily } from './server.js';

export { AdminRefusal, type DeviceActivity, type StoreAdmin } from './admin/store-admin.js';
export type { MigrationView } from './admin/views.js';
export type { ConsoleDeps, DemoControls } from './dependencies.js';

/** Resolves once the console listens. Its code and its `deps` are loaded by the first visitor. */
export function startConsole(
  context: ActorContext,
  { deps, ...options }: ConsoleOptions & { deps: () => Promise<ConsoleDeps> },
): Promise<Service> {
  return listenLazily(context, options.listen, async () => {
    const { consoleApp } = await import('./app.js');
    return consoleApp(context, options, await deps());
  });
}

/** Serves `/metrics` for this process alone. */
export function startOwnMetrics(context: ActorContext, options: ConsoleOptions): Promise<Service> {
  return listenLazily(context, options.listen, async () =>
    (await import('./app.js')).metricsApp(context, options),
  );
}
export type { DemoAction, DemoResult } from './views.js';
