// Makes DIR the place from which a bus is administered, when the host that set it up is lost. The servers' own files
// hold all that is needed. No secret is asked of the bus, so a host learns only what the operator copies to it.
import { isDeepStrictEqual } from 'node:util';
import { z } from 'zod';
import { hostOf, parseServer } from '#bus';
import { readHostFile } from '#disk';
import { errorCode, parseTypedJson } from '#runtime';
import { parseJsonFile } from '#settings';
import { ACCESS_FILE } from '../defaults.js';
import { UsageError } from '../errors.js';
import type { StoreDir } from '../store/dir.js';
import { BusAccess, changeAccess, type Cluster, newPassword, readAccess } from './access.js';
import { accountFragment } from './account-config.js';
import { checkServers, publicKeyOf, writeAccountFiles } from './account-files.js';
import { CLUSTER_FOLDER, urlsOf, writeClusterFiles } from './cluster-files.js';
import { FRAGMENT_FILE } from './explanations.js';
import { eventsOf, isPlainWord, LOGINS } from './permissions.js';
import { clusterConfigs, queuesIn } from './server-config.js';

const Address = z.string().refine((text) => URL.canParse(text.includes('://') ? text : `nats://${text}`));

const ServerFile = z.object({
  server_name: z.string().regex(/^nats-[1-9]\d*$/),
  listen: Address,
  tls: z.object({ cert_file: z.string(), key_file: z.string(), ca_file: z.string() }).optional(),
  cluster: z
    .object({ listen: Address, authorization: z.object({ password: z.string() }), routes: z.array(Address) })
    .optional(),
  jetstream: z.object({ store_dir: z.string(), max_memory_store: z.int() }),
  authorization: z.object({
    users: z.array(
      z.object({
        user: z.string(),
        password: z.string(),
        permissions: z.object({ subscribe: z.object({ allow: z.array(z.string()) }) }).optional(),
      }),
    ),
  }),
});
type ServerFile = z.infer<typeof ServerFile>;

/** The one entry of a fragment. Its users are in the order of LOGINS, since an NKey has no name. */
const AccountEntry = z.tuple([
  z.string().refine(isPlainWord),
  z.object({
    users: z
      .array(z.object({ password: z.string().optional(), nkey: z.string().optional() }))
      .length(LOGINS.length),
    exports: z.array(z.object({ stream: z.string().optional(), accounts: z.array(z.string()) })),
  }),
]);

export interface RecoveredBus {
  access: BusAccess;
  /** The file has more than Apus would write, and the next change would drop that. */
  wasEdited: boolean;
}

const notGenerated = (file: string, why: string): UsageError =>
  new UsageError(`${file} is not a nats-N.conf or an ${FRAGMENT_FILE} as Apus wrote it: ${why}.`);

/** The store's account whose events these subjects let one hear. */
function accountHeardIn(subjects: readonly string[]): string | undefined {
  const accounts = subjects.map((subject) => subject.split('.')[2] ?? '');
  return accounts.find((account) => isPlainWord(account) && subjects.includes(eventsOf(account)));
}

/** A server's file has the other servers' route ports but not their client ports, so those come from `known`. */
function serversOf({ listen, cluster }: ServerFile, position: number, known: string[]): Cluster['servers'] {
  const own = parseServer(listen).url;
  // A lone server listens for no routes, so any other port will do.
  if (!cluster)
    return [{ host: hostOf(own), port: Number(own.port), routePort: own.port === '6222' ? 6223 : 6222 }];
  const routes = [...cluster.routes.slice(0, position), cluster.listen, ...cluster.routes.slice(position)];
  const urls = known.map((server) => parseServer(server).url);
  return routes.map((route, at) => {
    const { url } = parseServer(route);
    if (urls.length !== routes.length || urls[at]?.hostname !== url.hostname) {
      const hosts = routes.map((one) => `${parseServer(one).url.hostname}:PORT`).join(',');
      throw new UsageError(
        `The file does not have the other servers' ports. Give them with --servers ${hosts}.`,
      );
    }
    return { host: hostOf(url), port: Number(urls[at].port || 4222), routePort: Number(url.port) };
  });
}

function fromServerFile(file: string, json: unknown, known: string[]): RecoveredBus {
  const { data: config, error } = ServerFile.safeParse(json);
  if (error) throw notGenerated(file, `look at ${error.issues[0]?.path.join('.') || 'its beginning'}`);
  const { server_name: name, tls, jetstream, authorization } = config;
  const passwords = Object.fromEntries(
    LOGINS.map((login) => [login, authorization.users.find(({ user }) => user === login)?.password]),
  );
  const missing = LOGINS.find((login) => !passwords[login]);
  if (missing) throw notGenerated(file, `it has no user ${missing}`);
  const applications = authorization.users.flatMap(({ user, password, permissions }) => {
    const account = accountHeardIn(permissions?.subscribe.allow ?? []);
    return account ? [{ name: user, account, password }] : [];
  });
  const position = Number(name.slice('nats-'.length)) - 1;
  const cluster: Cluster = {
    servers: serversOf(config, position, known),
    routePassword: config.cluster?.authorization.password ?? newPassword(),
    storeFolder: jetstream.store_dir.replace(/\/nats-\d+$/, ''),
    tls: tls && { cert: tls.cert_file, key: tls.key_file, ca: tls.ca_file },
    storageProcesses: queuesIn(jetstream.max_memory_store),
  };
  const access: BusAccess = {
    version: 1,
    kind: 'generated',
    servers: urlsOf(cluster),
    passwords,
    applications,
    cluster,
  };
  const again = clusterConfigs(access, cluster)[position];
  if (!again) throw notGenerated(file, `it is named ${name}, but has too few routes for that`);
  return { access, wasEdited: !isDeepStrictEqual(JSON.parse(again), json) };
}

function fromFragment(json: unknown, entry: z.infer<typeof AccountEntry>, servers: string[]): RecoveredBus {
  const [name, { users, exports }] = entry;
  if (servers.length === 0)
    throw new UsageError('The file does not name the servers. Give them with --servers.');
  const byLogin = (key: 'password' | 'nkey'): BusAccess['passwords'] =>
    Object.fromEntries(LOGINS.flatMap((login, at) => (users[at]?.[key] ? [[login, users[at][key]]] : [])));
  const grants = exports.flatMap(({ stream, accounts }) => {
    const account = accountHeardIn(stream ? [stream] : []);
    return account ? accounts.map((importer) => ({ name: importer, account })) : [];
  });
  const [passwords, fragment] = [byLogin('password'), { publicKeys: byLogin('nkey'), grants }];
  const natsAccount = { name, auth: fragment.publicKeys.operator ? 'nkey' : 'password' } as const;
  // The order of the accounts in an export means nothing, and is not recovered.
  const sorted = (text: string): string[] => text.replaceAll(',', '').split('\n').sort();
  const [again, given] = [accountFragment(name, passwords, fragment).trim(), JSON.stringify(json, null, 2)];
  return {
    access: { version: 1, kind: 'account', servers, passwords, applications: [], natsAccount, fragment },
    wasEdited: !isDeepStrictEqual(sorted(again), sorted(given)),
  };
}

/** Whether the logins that this host has are among those of the recovered bus. */
const isSameBus = (held: BusAccess, { passwords, fragment }: BusAccess): boolean =>
  LOGINS.every((login) => {
    const [password, seed] = [held.passwords[login], held.seeds?.[login]];
    return (
      (!password || password === passwords[login]) &&
      (!seed || publicKeyOf(seed) === fragment?.publicKeys[login])
    );
  });

/** Adds the seeds in DIR's login files that belong to this bus. No server has them, and those files are written anew. */
async function withSavedSeeds(dir: StoreDir, access: BusAccess): Promise<BusAccess> {
  let { seeds } = access;
  for (const login of LOGINS) {
    const publicKey = access.fragment?.publicKeys[login];
    const file = dir.at(CLUSTER_FOLDER, `bus.${login}.json`);
    const bytes = publicKey && (await readHostFile(file));
    const seed = bytes && parseJsonFile(BusAccess, bytes, file).seeds?.[login];
    if (seed && publicKeyOf(seed) === publicKey) seeds = { ...seeds, [login]: seed };
  }
  return { ...access, seeds };
}

/** Takes over the bus that a server's `file` describes. `servers` are needed only if DIR does not know them. */
export async function recoverBus(dir: StoreDir, file: string, servers?: string[]): Promise<RecoveredBus> {
  const bytes = await readHostFile(file).catch((error: unknown) => {
    throw errorCode(error) === 'EISDIR' ? notGenerated(file, 'it is a folder') : error;
  });
  if (!bytes) throw new UsageError(`${file} does not exist.`);
  const json = parseTypedJson(bytes, (why) => notGenerated(file, `it is not JSON (${why})`));
  const before = await readAccess(dir);
  // The passwords beside the servers of `up --nats` were never in use.
  const held = before?.kind === 'foreign' ? undefined : before;
  if (servers) checkServers(servers);
  const known = servers ?? (held?.kind === 'own' ? undefined : held?.servers) ?? [];
  const entries = Object.entries(json ?? {});
  const entry = entries.length === 1 ? AccountEntry.safeParse(entries[0]).data : undefined;
  const { access: found, wasEdited } = entry
    ? fromFragment(json, entry, known)
    : fromServerFile(file, json, known);
  if (held && !isSameBus(held, found)) {
    throw new UsageError(
      `${file} does not have the login of ${dir.at(ACCESS_FILE)}, so one of them is old or of another bus. ` +
        'If the servers run this file, move that bus.json away and try again.',
    );
  }
  const recovered = await withSavedSeeds(dir, { ...found, seeds: held?.seeds });
  const access = await changeAccess(dir, () => recovered);
  if (access.cluster) await writeClusterFiles(dir, access, access.cluster);
  else await writeAccountFiles(dir, access);
  return { access, wasEdited };
}
