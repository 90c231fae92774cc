// DIR/etc/apus.json: the configuration of one host.
import path from 'node:path';
import { z } from 'zod';
import { readHostFile, withLock } from '#disk';
import { publicUrlProblem, trustedProxiesProblem } from '#forwarding';
import { TRANSFER_MODES } from '#runtime';
import { formatJsonFile, parseJsonFile } from '#settings';
import { CONFIG_FILE, DEFAULT_HOST, DEFAULT_PORT, MAX_PROCESSES, MAX_SHUTDOWN_DELAY } from '../defaults.js';
import { commaList } from '../lists.js';
import { programWithArguments } from '../program.js';
import type { StoreDir } from './dir.js';

const Name = z.string().min(1);
const Trimmed = z.string().trim();

function refusing<T>(
  problemOf: (value: T) => string | undefined,
): (value: T, check: z.RefinementCtx) => void {
  return (value, check) => {
    const problem = problemOf(value);
    if (problem) check.addIssue(problem);
  };
}

export const DeviceConfig = z.strictObject({
  /** `IP:PORT/NAME`, as in the ring. */
  id: Name,
  path: Name,
  /** Which storage process serves it under `up`. */
  node: z.int().min(1).max(MAX_PROCESSES).default(1),
});
export type DeviceConfig = z.infer<typeof DeviceConfig>;

/** The flags of `apus up` with which a store was created. */
export const StoreLayout = z.strictObject({
  scheme: Name,
  devices: z.int(),
  ecType: Name,
  nodes: z.int(),
  regions: z.int(),
});
export type StoreLayout = z.infer<typeof StoreLayout>;

/** What a device's copy of the settings says of its host, so that `apus recover` can set the host up as it was. */
export const HostNote = z.object({
  underUp: z.boolean(),
  node: DeviceConfig.shape.node,
  created: StoreLayout.optional(),
  /** Without it, `up` would rebuild a disk that is not mounted on the file system below its folder. */
  mountCheck: z.literal(true).optional(),
});
export type HostNote = z.infer<typeof HostNote>;

/** What belongs to one host, as opposed to the settings that all hosts share. Paths may be relative to DIR. */
export const HostConfig = z.strictObject({
  version: z.literal(1, 'only version 1 of the format is known'),
  devices: z.array(DeviceConfig).default([]),
  mountCheck: z.boolean().optional(),
  region: z.int().min(0).optional(),
  host: Name.optional(),
  consoleHost: Name.optional(),
  port: z.int().min(1).max(65535).optional(),
  tlsCert: Name.optional(),
  tlsKey: Name.optional(),
  /** The file of root keys, or else a program that prints them, with its arguments. */
  keyring: Name.optional(),
  keyringCommand: z.array(z.string()).min(1).optional(),
  s3Domains: z.array(Name).optional(),
  publicUrl: Trimmed.superRefine(refusing(publicUrlProblem)).optional(),
  trustedProxies: z.array(Trimmed).superRefine(refusing(trustedProxiesProblem)).optional(),
  /** For how many seconds a stopping proxy under `run` goes on serving, while it says that it is not ready. */
  shutdownDelay: z.int().min(0).max(MAX_SHUTDOWN_DELAY).optional(),
  nats: z.array(Name).optional(),
  natsCa: Name.optional(),
  natsCert: Name.optional(),
  natsKey: Name.optional(),
  natsTlsFirst: z.boolean().optional(),
  natsCreds: Name.optional(),
  natsNkey: Name.optional(),
  transfer: z.enum(TRANSFER_MODES).optional(),
  /** `HOST:PORT`, where a storage process under `run` takes links from other hosts. */
  linkAddress: Name.optional(),
  /** How many processes `up` runs of each role. */
  scale: z.record(Name, z.int().min(0).max(MAX_PROCESSES)).default({}),
  created: StoreLayout.optional(),
});
export type HostConfig = z.infer<typeof HostConfig>;

export function hostNoteOf({ devices, created, mountCheck }: HostConfig, underUp: boolean): HostNote {
  return { underUp, node: devices[0]?.node ?? 1, created, ...(mountCheck && { mountCheck }) };
}

export async function readConfig(dir: StoreDir): Promise<HostConfig> {
  const file = dir.at(CONFIG_FILE);
  const bytes = await readHostFile(file);
  return bytes ? parseJsonFile(HostConfig, bytes, file) : HostConfig.parse({ version: 1 });
}

/** The configuration for a short command, which also takes the way to the bus and to the keyring from the environment. */
export async function readCommandConfig(dir: StoreDir): Promise<HostConfig> {
  const { env } = process;
  const file = (name: string | undefined): string | undefined => (name ? path.resolve(name) : undefined);
  return withFlags(await readConfig(dir), {
    nats: env.APUS_NATS ? commaList(env.APUS_NATS) : undefined,
    natsCa: file(env.APUS_NATS_CA),
    natsCert: file(env.APUS_NATS_CERT),
    natsKey: file(env.APUS_NATS_KEY),
    // As for every switch, it is enough that the variable is set.
    natsTlsFirst: env.APUS_NATS_TLS_FIRST === undefined ? undefined : true,
    natsCreds: file(env.APUS_NATS_CREDS),
    natsNkey: file(env.APUS_NATS_NKEY),
    keyring: file(env.APUS_KEYRING),
    keyringCommand: env.APUS_KEYRING_COMMAND ? programWithArguments(env.APUS_KEYRING_COMMAND) : undefined,
  });
}

/** A running `up` notices the change, and restarts the processes that it concerns. */
export function changeConfig(dir: StoreDir, change: (config: HostConfig) => HostConfig): Promise<HostConfig> {
  return withLock(dir.lock('config'), async () => {
    const before = await readConfig(dir);
    const bytes = formatJsonFile(change(before));
    const after = parseJsonFile(HostConfig, bytes, dir.at(CONFIG_FILE));
    if (JSON.stringify(after) !== JSON.stringify(before)) await dir.replace(CONFIG_FILE, bytes);
    return after;
  });
}

/** `config`, overridden by those of `flags` that were given. */
export function withFlags(config: HostConfig, flags: Partial<HostConfig>): HostConfig {
  const given = Object.entries(flags).filter(
    ([key, value]) => value !== undefined && key in HostConfig.shape,
  );
  const merged: HostConfig = { ...config, ...Object.fromEntries(given) };
  // `up` remembers its flags, and an empty value makes it forget these two.
  if (merged.publicUrl === '') delete merged.publicUrl;
  if (merged.trustedProxies?.length === 0) delete merged.trustedProxies;
  // Root keys have one source, so a flag for one kind takes the place of a remembered one of the other.
  if (flags.keyring && !flags.keyringCommand) delete merged.keyringCommand;
  if (flags.keyringCommand && !flags.keyring) delete merged.keyring;
  return merged;
}

/** The public URL as `SCHEME://HOST[:PORT]`, to which a path can be appended. */
export function publicUrlOf({ publicUrl }: HostConfig): string | undefined {
  return publicUrl && new URL(publicUrl).origin;
}

export function urlOf({ host = DEFAULT_HOST, port = DEFAULT_PORT, tlsCert }: HostConfig): string {
  const name = ['0.0.0.0', '::'].includes(host) ? '127.0.0.1' : host.includes(':') ? `[${host}]` : host;
  return `${tlsCert ? 'https' : 'http'}://${name}:${port}`;
}
