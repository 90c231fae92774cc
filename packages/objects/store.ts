import type { Catalog } from '#catalog';
import { type ActorContext, type ObjectName, pathOf, StoreError } from '#protocol';
import { untraced } from '#runtime';
import { deleteObject, postObject } from './update.js';
import { deleteObjectIf } from './conditional-delete.js';
import { Core, type Operation } from './core.js';
import { openObject } from './get.js';
import { checkName } from './limits.js';
import { locateObject } from './locate.js';
import { policiesOf } from './lookup.js';
import { Placement } from './placement.js';
import { putObject } from './put.js';
import type { ObjectChange, ObjectStore } from './types.js';

export function openObjectStore(context: ActorContext, catalog: Catalog): ObjectStore {
  const core = new Core(context);
  const listeners = new Set<(change: ObjectChange) => void>();
  const changed = (change: ObjectChange): void => listeners.forEach((listener) => listener(change));
  const begin = (txn: string, name: ObjectName, machine?: 'put' | 'get'): Operation => {
    checkName(name);
    const lane = context.identity.roles[0] ?? 'command';
    return {
      core,
      txn,
      trace: machine ? context.tracer.begin({ machine, txn, lane, subject: pathOf(name) }) : untraced,
    };
  };

  return {
    async put(txn, name, upload) {
      const stored = await putObject(() => begin(txn, name, 'put'), catalog, name, upload);
      changed({ kind: 'stored', txn, name, info: stored.info });
      return stored;
    },
    open: async (txn, name, options) =>
      openObject(begin(txn, name, 'get'), catalog, name, { ...options, forReading: true }),
    async head(txn, name, options) {
      const object = await openObject(begin(txn, name, 'get'), catalog, name, {
        ...options,
        forReading: false,
      });
      object.close();
      return object.info;
    },
    async post(txn, name, change, options) {
      const info = await postObject(begin(txn, name), catalog, name, change, options);
      changed({ kind: 'updated', txn, name, info });
      return info;
    },
    async delete(txn, name, only) {
      const operation = begin(txn, name);
      const { version, existed, info } = await (only
        ? deleteObjectIf(operation, catalog, name, only)
        : deleteObject(operation, catalog, name));
      if (existed || info) changed({ kind: 'deleted', txn, name, version });
      if (!existed) throw new StoreError('not-found', pathOf(name));
      return info;
    },
    async locate(txn, name) {
      const operation = begin(txn, name);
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
