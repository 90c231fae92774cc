// The table of the bus: every call between processes, with the schemas of its request and reply.
//
// Processes of different releases share a bus. So names and keys never change, a new field is optional, and the caller
// of a new call expects `unreachable` from a process that does not know it.
import type { z } from 'zod';
import { auditCalls, auditorCalls } from './audit.js';
import { batchCalls } from './batch.js';
import { catalogCalls } from './catalog.js';
import { consoleCalls } from './console.js';
import { deviceCalls } from './device.js';
import { migrationCalls } from './migration.js';
import { packingCalls } from './packing.js';
import { peerCalls } from './peer.js';
import { proxyCalls } from './proxy.js';
import { reconstructorCalls, repairCalls } from './repair.js';
import { settingsCalls } from './settings.js';
import { storageCalls } from './storage.js';
import { tracingCalls } from './tracing.js';

/** Every request between actors. A top-level field named `bytes` travels raw, outside the msgpack. */
export const calls = {
  ...peerCalls,
  ...settingsCalls,
  ...tracingCalls,
  ...storageCalls,
  ...batchCalls,
  ...deviceCalls,
  ...catalogCalls,
  ...proxyCalls,
  ...consoleCalls,
  ...auditCalls,
  ...auditorCalls,
  ...migrationCalls,
  ...packingCalls,
  ...repairCalls,
  ...reconstructorCalls,
};

export type CallName = keyof typeof calls;
export type RequestOf<C extends CallName> = z.infer<(typeof calls)[C]['request']>;
export type ReplyOf<C extends CallName> = z.infer<(typeof calls)[C]['reply']>;

/** The first release has no `isBackground`, and knows background work by a transaction id that starts with this. */
export const RELEASED_BACKGROUND_PREFIX = 'repair-';

export interface Caller {
  /** The calling process's address. */
  from: string;
  txn: string;
  /** The call is part of repair, audit or migration, so no client waits for it. */
  isBackground: boolean;
}

export type Handler<C extends CallName> = (
  request: RequestOf<C>,
  caller: Caller,
) => Promise<ReplyOf<C>> | ReplyOf<C>;

/** Handlers for one table of calls: a new row fails the build until it has one. */
export type Handlers<Table> = { [C in keyof Table & CallName]: Handler<C> };

export * from './audit.js';
export * from './batch.js';
export * from './catalog.js';
export * from './device.js';
export * from './migration.js';
export * from './packing.js';
export * from './repair.js';
export { storageCalls };
export { IDLE_LIMIT_MS } from './storage.js';
export * from './tracing.js';
