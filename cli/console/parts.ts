import { Authenticator } from '#auth';
import { StoreError } from '#protocol';
import type { ConsoleParts, Contents } from '../../services/console/index.js';
import type { Backend } from '../../services/proxy/shared/backend.js';
import { describeContent, openContent, type Reader } from '../../services/proxy/shared/content.js';
import { checkName } from '../../services/proxy/shared/limits.js';
import { guessContentType } from '../../services/proxy/shared/object-headers.js';
import { storeObject } from '../../services/proxy/shared/writes.js';
import type { RoleHost } from '../roles.js';
import { machines } from './machines.js';

/** The proxy's own rules, so that the console is no way around a quota. */
function contentsOf(backend: Backend): Contents {
  const reader = (txn: string, owner: string): Reader => ({
    backend,
    txn,
    async permit({ account }) {
      if (account !== owner) throw new StoreError('forbidden', 'A segment in another account');
    },
  });
  return {
    checkName,
    store: (txn, name, upload) =>
      storeObject(backend, txn, name, { ...upload, contentType: guessContentType(name.object) }),
    describe: (txn, name) => describeContent(reader(txn, name.account), name),
    open: (txn, name) => openContent(reader(txn, name.account), name),
  };
}

export async function consoleParts(host: RoleHost): Promise<ConsoleParts> {
  const clients = await host.clients();
  const auth = new Authenticator(host.settings.users, host.context.clock);
  const backend: Backend = { ...host.context, ...clients, auth, onDiscard: new Set(), onRead: new Set() };
  return { ...clients, machines, tuning: host.settings.tuning, contents: contentsOf(backend) };
}
