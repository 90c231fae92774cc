// What `apus up` does before any actor starts: check the flags and ports, make the store if there is none, and apply
// edits.
import { isDeepStrictEqual } from 'node:util';
import { parseUser, randomKey, shortSecretWarning, type User, userName } from '#auth';
import type { Files } from '#ring';
import { systemRandom } from '#runtime';
import { type Change, readUsers, type Settings, withUsers } from '#settings';
import { requireStoreFeature } from '../admin/level.js';
import { CONFIG_FILE } from '../defaults.js';
import { UsageError } from '../errors.js';
import { checkCutover } from '../cutover/cutover.js';
import { keySourceOf, ROOT_KEYS, withSwitch } from '../keyring/index.js';
import { changeAccess, isSetUpElsewhere, natsOptions, readAccess } from '../nats/access.js';
import { listenOf } from '../run/actor-process.js';
import { expectDistinctFolders, resolveDevices } from '../run/devices.js';
import { configFor, roles } from '../run/roles.js';
import {
  changeRunningSettings,
  changeStoppedSettings,
  editsAtStart,
  withHandEdits,
} from '../store/change-settings.js';
import { changeConfig, type HostConfig, readConfig, type StoreLayout, withFlags } from '../store/config.js';
import { createStore } from '../store/create.js';
import type { StoreDir } from '../store/dir.js';
import { loadSettings } from '../store/local-settings.js';
import { expectOwnDisks } from '../store/same-store.js';
import { joinStore } from '../store/session.js';
import type { ServerLaunch } from '../supervisor/server-process.js';
import { scaleOf } from './worker-specs.js';
import { ownServerPort, planServer, SERVER_HOST } from './own-server.js';
import { checkPortIsFree } from './ports.js';
import { checkSameLayout, storeLayoutOf } from './store-layout.js';

export interface UpFlags {
  layout: Partial<StoreLayout>;
  /** These flags are remembered for the next start. */
  host: Partial<HostConfig>;
  /** The servers of `--nats` apply to this start only. */
  nats: string[] | undefined;
  users: string[];
  /** Turns the store-wide switch on or off. It stays as it is without the flag. */
  encrypt?: boolean;
}

export interface Prepared {
  config: HostConfig;
  settings: Settings;
  server: ServerLaunch | undefined;
  /** The first user, if this start generated it. */
  generatedUser: User | undefined;
}

async function checkPorts(dir: StoreDir, config: HostConfig, serverPort: number | undefined): Promise<void> {
  await listenOf(dir, config);
  for (const [name, { portOffset }] of Object.entries(roles)) {
    const { host, port } = configFor(name, config);
    if (portOffset !== undefined && scaleOf(config, name) > 0) await checkPortIsFree(host, port, name);
  }
  if (serverPort) await checkPortIsFree(SERVER_HOST, serverPort, 'NATS server');
}

/** Records the servers of `--nats`, so that later commands find the bus without being told. */
async function rememberServers(dir: StoreDir, servers: string[]): Promise<void> {
  if (isSetUpElsewhere(await readAccess(dir))) return;
  await changeAccess(dir, (access) => ({ ...access, kind: 'foreign', servers }));
}

function withNamedUsers(files: Files, named: readonly User[]): Files {
  const users = readUsers(files);
  if (named.every((user) => isDeepStrictEqual(users.find(userName(user)), user))) return files;
  return withUsers(
    files,
    named.reduce((all, user) => all.with(user), users),
  );
}

/** Everything that can be refused is refused here, before any process starts. */
export async function prepare(dir: StoreDir, flags: UpFlags): Promise<Prepared> {
  const users = flags.users.map(parseUser);
  const wanted = withFlags(await readConfig(dir), { ...flags.host, nats: flags.nats });
  const existing = await loadSettings(dir);
  if (existing) checkSameLayout(flags.layout, wanted.created, dir.root);
  await natsOptions(dir, wanted, 'operator');
  const serverPort = await ownServerPort(dir, wanted);
  await checkPorts(dir, wanted, serverPort);
  const { topology } = existing ?? (await createStore(dir, storeLayoutOf(flags.layout)));
  keySourceOf(dir, wanted).checkPlace();

  const remembered = await changeConfig(dir, (before) => withFlags(before, flags.host));
  const config = withFlags(remembered, { nats: flags.nats });
  const devices = resolveDevices(dir, config.devices, topology);
  if (devices.length === 0) {
    throw new UsageError(`${dir.at(CONFIG_FILE)} lists no devices of this host.`);
  }
  const disks = devices.map((device) => device.path);
  await Promise.all([
    expectDistinctFolders(devices),
    checkCutover(disks),
    expectOwnDisks(disks, topology, `in ${dir.root}`),
  ]);
  const server = serverPort ? await planServer(dir, config, serverPort) : undefined;
  if (flags.nats) await rememberServers(dir, flags.nats);

  if (flags.encrypt && existing && existing.level < ROOT_KEYS.level)
    await requireStoreFeature(dir.root, ROOT_KEYS);

  const base = (await dir.settings.load())!;
  const edits = await editsAtStart(dir);
  let generatedUser: User | undefined;
  const change: Change = async (before) => {
    const edited = withHandEdits(before, edits, base.files);
    const files =
      flags.encrypt === undefined
        ? edited
        : await withSwitch(edited, flags.encrypt, keySourceOf(dir, config));
    const nobody = users.length === 0 && readUsers(files).all.length === 0;
    generatedUser = nobody ? parseUser(`test:tester:${randomKey(systemRandom)}:.admin`) : undefined;
    return withNamedUsers(files, generatedUser ? [generatedUser] : users);
  };
  const { settings } = server
    ? await changeStoppedSettings(dir, change)
    : await joinStore(dir, config, (session) => changeRunningSettings(session, change));
  for (const user of users) {
    const warning = shortSecretWarning(`the key of ${userName(user)}`, user.key);
    if (warning) console.error(`warning: ${warning}`);
  }
  return { config, settings, server, generatedUser };
}
