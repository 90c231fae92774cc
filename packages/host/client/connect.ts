import { checkServerIdentity, type ConnectionOptions as TlsOptions } from 'node:tls';
import { connect, type ConnectionOptions } from 'nats';
import type { NatsOptions } from '#bus';
import { ApusClient } from '#client';
import { messageOf } from '#protocol';
import { UsageError } from '../errors.js';
import { natsOptions } from '../nats/access.js';
import { inboxOf, LOGINS } from '../nats/permissions.js';
import { readCommandConfig, withFlags } from '../store/config.js';
import { StoreDir } from '../store/dir.js';
import { noStore } from '../store/local-settings.js';
import { userOf } from '../store/users.js';

export interface ClientFlags {
  dir: string;
  nats?: string[];
  user?: string;
  account?: string;
}

/**
 * When a server is named by its address, the `nats` package checks its certificate against the name "localhost". This
 * checks it against the address.
 */
function identityCheck(servers: readonly URL[]): Pick<TlsOptions, 'checkServerIdentity'> {
  const hosts = servers.map(({ hostname }) => hostname.replace(/^\[|\]$/g, ''));
  return {
    checkServerIdentity(_, certificate) {
      const errors = hosts.map((host) => checkServerIdentity(host, certificate));
      return errors.includes(undefined) ? undefined : errors[0];
    },
  };
}

/** The `nats` package takes no credentials from a URL. */
function connectionOptions({ servers, tls, user, password }: NatsOptions): ConnectionOptions {
  const urls = servers.map((server) => new URL(server.includes('://') ? server : `nats://${server}`));
  const [name, secret] = [urls[0]?.username, urls[0]?.password].map(
    (text) => text && decodeURIComponent(text),
  );
  const login = name && !secret ? { token: name } : { user: name || user, pass: secret || password };
  const needsTls = tls ?? urls.some(({ protocol }) => protocol === 'tls:');
  const pem = Object.entries(tls ?? {}).flatMap(([field, value]) =>
    value ? [[field, String(value)] as const] : [],
  );
  return {
    ...login,
    servers: urls.map(({ host }) => host),
    tls: needsTls ? { ...Object.fromEntries(pem), ...(identityCheck(urls) as object) } : undefined,
    inboxPrefix: login.user && /^[\w-]+$/.test(login.user) ? inboxOf(login.user) : undefined,
    ignoreClusterUpdates: true,
  };
}

export async function withClient(
  flags: ClientFlags,
  work: (client: ApusClient) => Promise<void>,
): Promise<void> {
  const dir = new StoreDir(flags.dir);
  const options = await natsOptions(
    dir,
    withFlags(await readCommandConfig(dir), { nats: flags.nats }),
    'operator',
  );
  if (!options) throw noStore(dir);
  const user = await userOf(dir, flags.user);
  const login = connectionOptions(options);
  // The NATS server would silently drop this login's requests to the API.
  if (login.user === options.user && LOGINS.some((name) => name === login.user && name !== 'operator')) {
    throw new UsageError(
      `This host's login to the bus, ${login.user}, may not use the API. ` +
        'Make one that may with `apus bus grant`, and give it in --nats.',
    );
  }
  const connection = await connect(login).catch((error: unknown) => {
    throw new UsageError(`Cannot reach the store's bus (${messageOf(error)}). Is it running?`);
  });
  try {
    await work(new ApusClient(connection, { ...user, account: flags.account }));
  } finally {
    await connection.close();
  }
}
