// Wires the object operations to one process's core and catalog. Each operation's logic is in a file of its own.
import type { Catalog } from '#catalog';
import { type ActorContext, isLockable, pathOf, StoreError } from '#protocol';
import { deleteObject, postObject } from './update.js';
import { deleteObjectIf } from './conditional-delete.js';
import { Core } from './core.js';
import { findObject, openObject } from './get.js';
import { deleteObjectAt } from './given-version.js';
import { locateObject } from './locate.js';
import { setLock } from './lock-change.js';
import { policiesOf } from './lookup.js';
import { Placement } from './placement.js';
import { putObject } from './put.js';
import type { ObjectChange, ObjectStore } from './types.js';

export function openObjectStore(context: ActorContext, catalog: Catalog): ObjectStore {
  const core = new Core(context);
  const listeners = new Set<(change: ObjectChange) => void>();
  const changed = (change: ObjectChange): void => listeners.forEach((listener) => listener(change));

  return {
    put: (txn, name, upload) => putObject({ core, catalog, changed }, txn, name, upload),
    open: async (txn, name, options) =>
      openObject(core.begin(txn, name, 'get'), catalog, name, { ...options, forReading: true }),
    async head(txn, name, options) {
      const object = await openObject(core.begin(txn, name, 'get'), catalog, name, {
        ...options,
        forReading: false,
      });
      object.close();
      return object.info;
    },
    async inspect(txn, name, options) {
      const { object, ...state } = await findObject(core.begin(txn, name, 'get'), catalog, name, {
        ...options,
        forReading: false,
      });
      object?.close();
      return state;
    },
    find: async (txn, name, options) =>
      findObject(core.begin(txn, name, 'get'), catalog, name, { ...options, forReading: true }),
    async post(txn, name, change, options) {
      const info = await postObject(core.begin(txn, name), catalog, name, change, options);
      changed({ kind: 'updated', txn, name, info });
      return info;
    },
    async delete(txn, name, only, options = {}) {
      const operation = core.begin(txn, name);
      // Only the intents of a conditional DELETE let a majority of the devices refuse before any tombstone is written.
      const isConditional = only || options.notBefore !== undefined || isLockable(name);
      const { version, existed, info } = await (isConditional
        ? deleteObjectIf(operation, catalog, name, only ?? (() => true), options)
        : deleteObject(operation, catalog, name, options));
      if ((existed || info) && !options.quiet) changed({ kind: 'deleted', txn, name, version });
      if (!existed) throw new StoreError('not-found', pathOf(name));
      return info;
    },
    async deleteAt(txn, name, at, options = {}) {
      const hasChanged = await deleteObjectAt(core.begin(txn, name), catalog, name, at, options);
      if (!options.quiet) changed({ kind: 'deleted', txn, name, version: at.version });
      return { changed: hasChanged };
    },
    setLock: async (txn, name, change, options) =>
      setLock(core.begin(txn, name), catalog, name, change, options),
    async locate(txn, name) {
      const operation = core.begin(txn, name);
      const policies = policiesOf(await catalog.container(txn, name, { fresh: true }));
      return Promise.all(
        policies.map((policy) =>
          locateObject(operation, Placement.of(context.topology.current, policy, name)),
        ),
      );
    },
    onChange(listener) {
      listeners.add(listener);
      return () => listeners.delete(listener);
    },
  };
}
