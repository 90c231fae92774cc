import type { UserSource } from '#auth';
import type { ActorContext } from '#protocol';
import type { Listen, Service } from '#runtime';
import type { ConsoleDeps } from './dependencies.js';
import { listenLazily } from './server.js';

export type { ConsoleDeps, DemoControls } from './dependencies.js';

/** Resolves once the console listens. Its code and its `deps` are loaded by the first visitor. */
export function startConsole(
  context: ActorContext,
  { listen, users, deps }: { listen: Listen; users: UserSource; deps: () => Promise<ConsoleDeps> },
): Promise<Service> {
  return listenLazily(context, listen, async () => {
    const { consoleApp } = await import('./app.js');
    return consoleApp(context, users, listen, await deps());
  });
}

/** Serves `/metrics` for this process alone. */
export function startOwnMetrics(
  context: ActorContext,
  { listen, users }: { listen: Listen; users: UserSource },
): Promise<Service> {
  return listenLazily(context, listen, async () => (await import('./app.js')).metricsApp(context, users));
}
export type { DemoAction, DemoResult } from './views.js';
