import { Authenticator } from '#auth';
import { StoreError } from '#protocol';
import type { ConsoleParts, ObjectContents } from '../../../services/console/index.js';
import {
  type Backend,
  checkName,
  describeContent,
  guessContentType,
  openContent,
  type ContentReader,
  storeObject,
} from '../../../services/proxy/index.js';
import { machines } from './machines.js';
import type { RoleHost } from './roles.js';

/** The proxy's own rules, so that the console is no way around a quota. */
function contentsOf(backend: Backend): ObjectContents {
  const reader = (txn: string, owner: string): ContentReader => ({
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
