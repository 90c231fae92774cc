import type { AnyStateMachine } from 'xstate';
import type { UserSource } from '#auth';
import type { Gateway } from '#gateway';
import type { Listen } from '#runtime';
import type { RootKeys, Tuning } from '#settings';
import type { StoreAdmin } from './admin/store-admin.js';
import type { DemoAction, DemoResult } from './views.js';

export interface ConsoleOptions {
  listen: Listen;
  users: UserSource;
  /** The store's public URL. A console on loopback answers to its host name too, on any port. */
  publicUrl?: string;
}

/** The faults that a visitor can inject. Only `apus demo` has any. */
export interface DemoControls {
  actions(): DemoAction[];
  run(action: string): Promise<DemoResult>;
}

/** What the console is handed, since it may not import the services that it shows. */
export interface ConsoleDeps {
  machines: readonly AnyStateMachine[];
  gateway: Gateway;
  tuning: { readonly current: Tuning };
  admin: StoreAdmin;
  /** The names of the root keys, without their secrets. */
  rootKeys: () => RootKeys;
  demo?: DemoControls;
}
