// DIR/etc/bus.json, which says where the bus is and holds its passwords, and the connection options that follow from
// it.
import path from 'node:path';
import { z } from 'zod';
import { type KeyFile, type NatsOptions, readKeyFile } from '#bus';
import { readHostFile, withLock } from '#disk';
import { messageOf } from '#protocol';
import { systemRandom } from '#runtime';
import { formatJsonFile, parseJsonFile } from '#settings';
import { ACCESS_FILE } from '../defaults.js';
import { UsageError } from '../errors.js';
import type { HostConfig } from '../store/config.js';
import type { StoreDir } from '../store/dir.js';
import { type Login, LOGINS, userIn } from './permissions.js';

export const Cluster = z.object({
  servers: z.array(z.object({ host: z.string(), port: z.int(), routePort: z.int() })),
  routePassword: z.string(),
  /** These are paths on the servers' hosts. */
  storeFolder: z.string(),
  tls: z.object({ cert: z.string(), key: z.string(), ca: z.string() }).optional(),
  storageProcesses: z.int(),
});
export type Cluster = z.infer<typeof Cluster>;

const ByLogin = z.partialRecord(z.enum(LOGINS), z.string());

export const SIGN_INS = ['password', 'nkey', 'creds'] as const;

/** Apus's own account on servers that the operator configures. */
const NatsAccount = z.object({ name: z.string(), auth: z.enum(SIGN_INS) });
export type NatsAccount = z.infer<typeof NatsAccount>;

/** What the account's fragment of the servers' configuration is made from, beside the passwords. */
const Fragment = z.object({
  publicKeys: ByLogin,
  /** The NATS account `name` may use the API, and hear the events of the store's `account`. */
  grants: z.array(z.object({ name: z.string(), account: z.string() })),
});
export type Fragment = z.infer<typeof Fragment>;

/** How to reach the bus. `apus up` and `apus bus` write it; it holds secrets. */
export const BusAccess = z.object({
  version: z.literal(1, 'only version 1 of the format is known'),
  /**
   * `own`: the server that `up` runs. `generated`: from `apus bus config`. `account`: from `apus bus account`.
   * `foreign`: named by `up --nats`.
   */
  kind: z.enum(['own', 'generated', 'account', 'foreign']),
  servers: z.array(z.string()),
  passwords: ByLogin,
  seeds: ByLogin.optional(),
  applications: z
    .array(z.object({ name: z.string(), account: z.string(), password: z.string() }))
    .default([]),
  natsAccount: NatsAccount.optional(),
  /** These two are set only on the host that writes the servers' configuration. */
  cluster: Cluster.optional(),
  fragment: Fragment.optional(),
});
export type BusAccess = z.infer<typeof BusAccess>;

export const newPassword = (): string => systemRandom.hex(24);

/** Whether this has the form of what `newPassword` makes. */
export const isGeneratedPassword = (text: string): boolean => /^[\da-f]{48}$/.test(text);

export const newPasswords = (): BusAccess['passwords'] =>
  Object.fromEntries(LOGINS.map((login) => [login, newPassword()]));

/** Whether `apus bus` set up this bus. Its logins are then in files on the servers, which `up` cannot change. */
export const isSetUpElsewhere = (access: BusAccess | undefined): boolean =>
  access?.kind === 'generated' || access?.kind === 'account';

/** While DIR has no bus.json, the file that APUS_BUS_FILE names stands in for it. */
export async function readAccess(dir: StoreDir): Promise<BusAccess | undefined> {
  const bytes = await readHostFile(dir.at(ACCESS_FILE));
  if (bytes) return parseJsonFile(BusAccess, bytes, dir.at(ACCESS_FILE));
  if (!process.env.APUS_BUS_FILE) return undefined;
  const file = path.resolve(process.env.APUS_BUS_FILE);
  const given = await readHostFile(file);
  if (!given) throw new UsageError(`APUS_BUS_FILE names ${file}, which does not exist.`);
  return parseJsonFile(BusAccess, given, file);
}

/** `change` gets what there is. Passwords that are missing are made up, unless servers elsewhere may have them. */
export function changeAccess(dir: StoreDir, change: (access: BusAccess) => BusAccess): Promise<BusAccess> {
  return withLock(dir.lock('config'), async () => {
    const before = await readAccess(dir);
    const passwords = { ...(isSetUpElsewhere(before) ? {} : newPasswords()), ...before?.passwords };
    const after = change({ version: 1, kind: 'own', servers: [], applications: [], ...before, passwords });
    const bytes = formatJsonFile(after);
    // Parsing puts the keys in one order. A start that changes nothing must write nothing, as DIR may be full.
    const parsed = parseJsonFile(BusAccess, bytes, dir.at(ACCESS_FILE));
    if (JSON.stringify(parsed) !== JSON.stringify(before)) await dir.replace(ACCESS_FILE, bytes);
    return after;
  });
}

export async function readNamedFile(dir: StoreDir, file: string | undefined): Promise<Buffer | undefined> {
  if (file === undefined) return undefined;
  const bytes = await readHostFile(dir.at(file));
  if (!bytes) throw new UsageError(`${dir.at(file)} does not exist.`);
  return bytes;
}

export function checkUrl(server: string): void {
  const url = URL.parse(server.includes('://') ? server : `nats://${server}`);
  // The text may hold a password, so it is not repeated.
  if (!url?.hostname || !['nats:', 'tls:'].includes(url.protocol)) {
    throw new UsageError('A NATS server is written nats://[USER:PASSWORD@]HOST[:PORT], or with tls://.');
  }
}

/** Reads the file once now, so that a wrong one is reported as such and not as a bus that does not answer. */
async function keyFileOf(dir: StoreDir, { natsCreds, natsNkey }: HostConfig): Promise<KeyFile | undefined> {
  if (natsCreds && natsNkey) throw new UsageError('Give --nats-creds or --nats-nkey, not both.');
  const file = natsCreds ?? natsNkey;
  if (!file) return undefined;
  const keyFile: KeyFile = { kind: natsCreds ? 'creds' : 'nkey', path: dir.at(file) };
  await readKeyFile(keyFile).catch((error: unknown) => {
    throw new UsageError(messageOf(error), { cause: error });
  });
  return keyFile;
}

/** The `wanted` login if this host has it, or else the one that it has. */
export const heldLogin = ({ passwords, seeds }: BusAccess, wanted: Login): Login | undefined =>
  [wanted, ...LOGINS].find((login) => passwords[login] ?? seeds?.[login]);

function loginOf(access: BusAccess, wanted: Login): Pick<NatsOptions, 'user' | 'password' | 'seed'> {
  const login = heldLogin(access, wanted);
  if (!login) return {};
  const seed = access.seeds?.[login];
  if (seed) return { seed };
  const user = access.natsAccount ? userIn(access.natsAccount.name, login) : login;
  return { user, password: access.passwords[login] };
}

/** How this host connects to the bus, as `login` if it has that password. Undefined if it knows of no bus. */
export async function natsOptions(
  dir: StoreDir,
  config: HostConfig,
  login: Login,
): Promise<NatsOptions | undefined> {
  const access = await readAccess(dir);
  const servers = config.nats ?? access?.servers;
  if (!servers?.length) return undefined;
  servers.forEach(checkUrl);
  const files = [config.natsCa, config.natsCert, config.natsKey];
  const [ca, cert, key] = await Promise.all(files.map((file) => readNamedFile(dir, file)));
  const tls = (ca ?? cert) ? { ca, cert, key } : undefined;
  const isOwnServer = access?.kind === 'own' && !config.nats;
  // The server that `up` runs knows no keys, which may be left in the settings from a start with --nats.
  const keyFile = isOwnServer ? undefined : await keyFileOf(dir, config);
  const tlsFirst = !isOwnServer && config.natsTlsFirst;
  // The passwords of the server that `up` runs are never sent to another server.
  const ours = access && !keyFile && (isSetUpElsewhere(access) || isOwnServer);
  return { servers, tls, tlsFirst, keyFile, ...(ours && loginOf(access, login)) };
}
