import type { AnyStateMachine } from 'xstate';
import type { Gateway } from '#gateway';
import type { Tuning } from '#settings';
import type { DemoAction, DemoResult } from './views.js';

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
  demo?: DemoControls;
}
