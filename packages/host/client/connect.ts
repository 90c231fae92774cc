import { checkServerIdentity, type ConnectionOptions as TlsOptions } from 'node:tls';
import { connect, type ConnectionOptions } from 'nats';
import { ACTOR_INBOX, keyLogin, type NatsOptions, parseServer, passwordLogin } from '#bus';
import { ApusClient } from '#client';
import { messageOf } from '#protocol';
import { UsageError } from '../errors.js';
import { heldLogin, natsOptions, readAccess } from '../nats/access.js';
import { inboxOf } from '../nats/permissions.js';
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

/**
 * An application's login may hear only the inbox that has its name. A login that is named like the actors' inbox gets
 * the default one, since a proxy sends no reply to theirs.
 */
function inboxPrefixOf(user: string | undefined): string | undefined {
  return user && /^[\w-]+$/.test(user) && inboxOf(user) !== ACTOR_INBOX ? inboxOf(user) : undefined;
}

async function connectionOptions(options: NatsOptions): Promise<ConnectionOptions> {
  const { servers, tls, tlsFirst } = options;
  const urls = servers.map((server) => parseServer(server).url);
  const login = passwordLogin(urls[0]!, options);
  const needsTls = Boolean(tls ?? tlsFirst) || urls.some(({ protocol }) => protocol === 'tls:');
  const pem = Object.entries(tls ?? {}).flatMap(([field, value]) =>
    value ? [[field, String(value)] as const] : [],
  );
  return {
    ...login,
    authenticator: await keyLogin(urls[0]!, options),
    name: 'apus command',
    servers: urls.map(({ host }) => host),
    tls: needsTls
      ? { ...Object.fromEntries(pem), ...(identityCheck(urls) as object), handshakeFirst: tlsFirst }
      : undefined,
    inboxPrefix: inboxPrefixOf(login.user),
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
  const login = await connectionOptions(options);
  const access = await readAccess(dir);
  const isFromDir = Boolean(options.user ?? options.seed) && !parseServer(options.servers[0]!).url.username;
  const held = isFromDir && access ? heldLogin(access, 'operator') : undefined;
  if (held && held !== 'operator') {
    throw new UsageError(
      `This host's login to the bus, ${held}, may not use the API. ` +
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
