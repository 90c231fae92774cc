import { z } from 'zod';
import { type NatsOptions, readHostFile, replaceHostFile, systemRandom } from '#runtime';
import { formatJsonFile, parseJsonFile } from '#settings';
import { UsageError } from '../errors.js';
import type { HostConfig } from '../store/config.js';
import type { StoreDir } from '../store/dir.js';
import { type Login, LOGINS } from './permissions.js';

const ACCESS_FILE = 'etc/bus.json';

/** How to reach the bus. `up` and `nats-config` write it; it holds secrets. */
const BusAccess = z.object({
  version: z.literal(1, 'only version 1 of the format is known'),
  servers: z.array(z.string()),
  /** `own`: the server that `up` runs. `generated`: from `nats-config`. `foreign`: named by `up --nats`. */
  kind: z.enum(['own', 'generated', 'foreign']),
  /** By login. */
  passwords: z.record(z.string(), z.string()),
});
export type BusAccess = z.infer<typeof BusAccess>;

export async function readAccess(dir: StoreDir): Promise<BusAccess | undefined> {
  const bytes = await readHostFile(dir.at(ACCESS_FILE));
  return bytes && parseJsonFile(BusAccess, bytes, dir.at(ACCESS_FILE));
}

/** Keeps the passwords that there are, and makes up the others. */
export async function writeAccess(
  dir: StoreDir,
  { kind, servers }: Pick<BusAccess, 'kind' | 'servers'>,
  logins: readonly string[] = LOGINS,
): Promise<BusAccess> {
  const before = await readAccess(dir);
  const fresh = Object.fromEntries(logins.map((login) => [login, systemRandom.hex(24)]));
  const access: BusAccess = { version: 1, servers, kind, passwords: { ...fresh, ...before?.passwords } };
  if (JSON.stringify(access) !== JSON.stringify(before)) {
    await replaceHostFile(dir.at(ACCESS_FILE), formatJsonFile(access));
  }
  return access;
}

export async function readNamedFile(dir: StoreDir, file: string | undefined): Promise<Buffer | undefined> {
  if (file === undefined) return undefined;
  const bytes = await readHostFile(dir.at(file));
  if (!bytes) throw new UsageError(`${dir.at(file)} does not exist.`);
  return bytes;
}

function checkUrl(server: string): void {
  const url = URL.parse(server.includes('://') ? server : `nats://${server}`);
  // The text may hold a password, so it is not repeated.
  if (!url?.hostname || !['nats:', 'tls:'].includes(url.protocol)) {
    throw new UsageError('A NATS server is written nats://[USER:PASSWORD@]HOST[:PORT], or with tls://.');
  }
}

/** How this host signs in as `login`; nothing if it knows of no bus. */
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
  // Passwords that were made for one bus are never shown to another.
  const ours = access?.kind === 'generated' || (access?.kind === 'own' && !config.nats);
  const user = ours ? [login, 'operator'].find((name) => access.passwords[name]) : undefined;
  return { servers, tls, user, password: user && access?.passwords[user] };
}
