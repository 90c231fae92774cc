import type { AnyStateMachine } from 'xstate';
import type { Catalog } from '#catalog';
import type { ObjectInfo, ObjectStore, Upload } from '#objects';
import type { ObjectName } from '#protocol';
import type { Tuning } from '#settings';
import type { DemoAction, DemoResult } from './views.js';

/** Objects as the APIs treat them: with their limits and quotas, and large ones made of their segments. */
export interface ObjectContents {
  /** Throws `bad-request`. */
  checkName(name: Partial<ObjectName>): void;
  /** The content type follows from the name. */
  store(txn: string, name: ObjectName, upload: Omit<Upload, 'contentType'>): Promise<ObjectInfo>;
  describe(
    txn: string,
    name: ObjectName,
  ): Promise<{ info: ObjectInfo; kind: string; size: number; etag: string }>;
  open(
    txn: string,
    name: ObjectName,
  ): Promise<{ size: number; read(): AsyncIterable<Uint8Array>; close(): void }>;
}

/** Ways to do harm. Only `apus demo` has any. */
export interface DemoControls {
  actions(): DemoAction[];
  run(action: string): Promise<DemoResult>;
}

/** What the console is handed, since it may not import the services that it shows. */
export interface ConsoleParts {
  machines: readonly AnyStateMachine[];
  catalog: Catalog;
  objects: ObjectStore;
  contents: ObjectContents;
  tuning: { readonly current: Tuning };
  demo?: DemoControls;
}
