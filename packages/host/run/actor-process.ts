// Starts one process of a store: it connects to the bus, loads the settings, claims its devices and starts its roles.
import { setFlagsFromString } from 'node:v8';
import { LocalDevice } from '#archive';
import { NatsBus } from '#bus';
import { RealDisk } from '#disk';
import { EventPublisher, publishObjectEvents } from '#events';
import { type ActorContext, type Heartbeat, joinBus, messageOf } from '#protocol';
import {
  errorCode,
  type Listen,
  type Logger,
  type Runtime,
  type Service,
  sleep,
  systemClock,
  within,
} from '#runtime';
import { replicateSettings, LiveSettings, type Settings } from '#settings';
import { TraceRecorder, serveTraces } from '#tracing';
import { DEFAULT_HOST, DEFAULT_PORT } from '../defaults.js';
import { StartRefusal, UsageError } from '../errors.js';
import { natsOptions, readNamedFile } from '../nats/access.js';
import { isolationWarning } from '../nats/isolation.js';
import { unlessForbidden } from '../nats/violations.js';
import { openClients } from '../store/clients.js';
import { type HostConfig, hostNoteOf, publicUrlOf } from '../store/config.js';
import { identityOf, realRuntime } from '../store/connect.js';
import type { StoreDir } from '../store/dir.js';
import { fetchNewerSettings, fetchFirstSettings, loadSettings, NoPeer } from '../store/local-settings.js';
import { loadPlugIns } from '../store/plug-ins.js';
import { expectOwnBus, expectOwnDisks } from '../store/same-store.js';
import { claimDevices, queueName, resolveDevices, watchForOtherOwners } from './devices.js';
import { linksOf, takeLinks } from './links.js';
import type { RoleHost } from './role-host.js';
import { configFor, roles } from './roles.js';

export interface ProcessPlan {
  dir: StoreDir;
  roles: string[];
  /** The host's configuration, with only this process's devices. */
  config: HostConfig;
  supervised?: boolean;
}

export interface ActorProcess extends Service {
  context: ActorContext;
  host: RoleHost;
  /** Resolves if another process turns out to own one of this process's devices. */
  refused: Promise<StartRefusal>;
}

const TIMEOUT_MS = 10_000;
const RETRY_MS = 100;
const CLOSE_TIMEOUT_MS = 1000;
/** Long enough for a balancer to see two probes fail, if it sends one every two seconds. */
const BALANCED_SHUTDOWN_DELAY = 5;

/** Retries for a while, since hosts start in any order and the bus or a peer may not be there yet. */
async function withRetries<T>(
  attempt: () => Promise<T>,
  isTransient: (error: unknown) => boolean,
): Promise<T> {
  const deadline = systemClock.elapsed() + TIMEOUT_MS;
  for (;;) {
    try {
      return await attempt();
    } catch (error) {
      if (!isTransient(error) || systemClock.elapsed() > deadline) throw error;
      await sleep(systemClock, RETRY_MS);
    }
  }
}

async function connect({ dir, config, roles: names }: ProcessPlan, log: Logger): Promise<NatsBus> {
  const [kind, otherKind] = new Set(names.map((name) => roles[name]!.kind));
  const options = await natsOptions(dir, config, kind && !otherKind ? kind : 'operator');
  if (!options)
    throw new StartRefusal('Name the NATS servers with --nats, APUS_NATS or "nats" in DIR/etc/apus.json.');
  return withRetries(
    () => NatsBus.connect({ ...options, name: `apus ${names.join(' ')}` }, log),
    (error) => !/authorization|certificate/i.test(messageOf(error)),
  );
}

async function settingsOf({ dir, config, supervised }: ProcessPlan, runtime: Runtime): Promise<Settings> {
  const own = await loadSettings(dir);
  // `up` has brought its DIR up to date already, and has checked its disks and its bus.
  if (own && supervised) return own;
  const disks = config.devices.map(({ path }) => dir.at(path));
  if (own) {
    const settings = await fetchNewerSettings(dir, runtime, own);
    await expectOwnDisks(disks, settings.topology, `in ${dir.root}`);
    return settings;
  }
  const fetch = (): Promise<Settings> => fetchFirstSettings(dir, runtime, disks);
  return withRetries(fetch, (error) => error instanceof NoPeer);
}

export async function listenOf(dir: StoreDir, config: HostConfig): Promise<Listen> {
  const [cert, key] = [await readNamedFile(dir, config.tlsCert), await readNamedFile(dir, config.tlsKey)];
  if (!cert !== !key) throw new StartRefusal('HTTPS needs both a certificate and its key.');
  return {
    host: config.host ?? DEFAULT_HOST,
    port: config.port ?? DEFAULT_PORT,
    tls: cert && key && { cert, key },
    trustedProxies: config.trustedProxies,
  };
}

function shutdownDelayMsOf({ config, supervised }: ProcessPlan): number {
  // The proxies of `up` share one port, so one that stops must not tell a balancer that the port is not ready.
  if (supervised) return 0;
  return 1000 * (config.shutdownDelay ?? (config.trustedProxies ? BALANCED_SHUTDOWN_DELAY : 0));
}

async function startRole(name: string, host: RoleHost, config: HostConfig): Promise<Service[]> {
  const role = roles[name]!;
  const { host: address, port } = configFor(name, config);
  const listen = { ...host.listen, host: address, port };
  return role.start({ ...host, listen }).catch((error: unknown) => {
    if (errorCode(error) !== 'EADDRINUSE') throw error;
    throw new UsageError(`Port ${listen.port} is in use. Choose another with --port.`);
  });
}

/** Starts these roles on real disks and a real bus. */
export async function startActorProcess(plan: ProcessPlan, log: Logger): Promise<ActorProcess> {
  // V8 counts Buffers against a limit that it sets just above a small heap, so an upload would cause a full
  // collection every few megabytes. docs/internals/performance.md has the measurement that earns this flag its place.
  setFlagsFromString('--heap-growing-percent=200');
  const listen = await listenOf(plan.dir, plan.config);
  const bus = await connect(plan, log);
  const [actors, warning] = await Promise.all([
    unlessForbidden(bus.connection, startActors(plan, bus, listen, log)),
    isolationWarning(bus.connection),
  ]);
  if (warning) log.warn(warning);
  return actors;
}

async function startActors(
  plan: ProcessPlan,
  bus: NatsBus,
  listen: Listen,
  log: Logger,
): Promise<ActorProcess> {
  const { dir, config } = plan;
  const links = linksOf(config, log);
  const runtime = { ...realRuntime(bus, log), links, tracer: new TraceRecorder(systemClock) };
  const settings = new LiveSettings(await settingsOf(plan, runtime));
  const topology = settings.topology.current;
  await loadPlugIns(dir, topology);
  const devices = resolveDevices(dir, config.devices, topology);
  for (const { id } of devices.filter((device) => !topology.device(device.id))) {
    log.warn({ device: id }, 'no ring has this device, so it gets no data until `apus device add`');
  }
  const region = config.region ?? topology.device(devices[0]?.id ?? '')?.region ?? null;

  // A role is announced only once it runs, since other processes send work to whoever announces one.
  const identity = { ...identityOf([], region), supervised: plan.supervised };
  const context = joinBus(runtime, settings.topology, identity, settings.level);
  const services = [replicateSettings(context, settings, dir.settings, (next) => loadPlugIns(dir, next))];
  services.push(serveTraces(context, runtime.tracer));
  if (devices.length > 0) await claimDevices(context, dir, devices);

  const { storeId } = topology;
  const mountCheck = config.mountCheck ?? true;
  const localDevices = devices.map(
    ({ id, path }) =>
      new LocalDevice(runtime, {
        id,
        disk: new RealDisk(path),
        storeId,
        mountCheck,
        lock: true,
        level: settings.level,
      }),
  );
  const serves = (id: string): boolean =>
    localDevices.some((localDevice) => localDevice.id === id && localDevice.state !== 'down');
  const refused = new Promise<StartRefusal>((resolve) => {
    if (devices.length > 0) watchForOtherOwners(context, serves, resolve);
  });

  const needsKeys = plan.roles.some((name) => roles[name]!.needsKeys);
  const keyring = needsKeys
    ? await (await import('../keyring/serve.js')).startKeyring(context, settings, dir, config)
    : undefined;
  if (keyring) services.push(keyring);

  const events = new EventPublisher(context, bus.connection);
  services.push(events);
  const openWithEvents: typeof openClients = async (joined) => {
    const opened = await openClients(joined, keyring?.keys);
    publishObjectEvents(opened.gateway, events, (await import('#gateway')).eventAttributesOf);
    return opened;
  };
  let clients: ReturnType<typeof openClients> | undefined;
  const queue = queueName(devices);
  // The storage processes of `up` share one configuration, and could not share one port.
  const address = plan.supervised ? undefined : config.linkAddress;
  if (links && devices.length > 0) await takeLinks(links, { queue, address }, log);
  const host = {
    dir,
    config,
    context,
    bus,
    settings,
    localDevices,
    queue,
    hostNote: hostNoteOf(config, !!plan.supervised),
    listen,
    s3Domains: config.s3Domains,
    publicUrl: publicUrlOf(config),
    shutdownDelayMs: shutdownDelayMsOf(plan),
    events,
    clients: () => (clients ??= openWithEvents(context)),
  };
  const names = Object.keys(roles).filter((name) => plan.roles.includes(name));
  for (const name of names) {
    services.push(...(await startRole(name, host, config)));
    identity.roles.push(name);
    context.beat();
  }
  // Hosts of two stores that start together each find the bus empty. The one that started later gives way.
  const isEarlier = ({ startedAt = 0 }: Heartbeat): boolean => startedAt <= (identity.startedAt ?? 0);
  if (!plan.supervised) await expectOwnBus(dir, context, settings.current, isEarlier);

  return {
    context,
    host,
    refused,
    async stop() {
      for (const service of services.reverse()) await service.stop();
      await within(
        systemClock,
        CLOSE_TIMEOUT_MS,
        Promise.all(localDevices.map((localDevice) => localDevice.close())),
      );
      context.leave();
      links?.close();
      await bus.close();
    },
  };
}
