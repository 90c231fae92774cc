import fs from 'node:fs';
import path from 'node:path';
import { pino } from 'pino';
import { afterAll, afterEach, beforeAll } from 'vitest';
import { objectFolder, LocalDevice, writeLabel } from '#archive';
import { NatsBus } from '#bus';
import { connectCatalog } from '#catalog';
import { RealDisk } from '#disk';
import { openObjectStore, Placement, type Upload } from '#objects';
import { type CallName, joinBus, StoreError } from '#protocol';
import { planStore, Topology } from '#ring';
import { type Bus, silentTracer, systemClock, systemMd5, systemRandom } from '#runtime';
import { inProcessDatabases, startCatalog } from '../../services/catalog/index.js';
import { startStorage } from '../../services/storage/index.js';
import { eventually, startNats, tempFolder } from '../support/index.js';

export const SEGMENT = 64 * 1024;

type Hook<Event> = (event: Event, proceed: () => Promise<unknown>) => Promise<unknown> | undefined;
export type CallHook = Hook<{ device: string; call: CallName; request: Record<string, unknown> }>;
export type DiskHook = Hook<{ device: string; operation: string; path: string; to?: string }>;
export type QueueHook = Hook<{ parts: Uint8Array[] }>;

export const never = () => new Promise<never>(() => undefined);
export const refuse = (code: ConstructorParameters<typeof StoreError>[0]) =>
  Promise.reject(new StoreError(code, 'injected'));
export const diskError = (code: string) => Promise.reject(Object.assign(new Error(code), { code }));

export async function collect(chunks: AsyncIterable<Uint8Array>) {
  const all = [];
  for await (const chunk of chunks) all.push(chunk);
  return Buffer.concat(all);
}

/**
 * The proxy's core, storage and catalog in this process, on a real NATS server and real files, without repair.
 * Hooks stand between the proxy and the bus, and between storage and its disks. A hook that returns nothing lets
 * the operation through.
 */
export async function startRig({
  k = 4,
  m = 2,
  devices = 8,
  regions = 1,
  ecType = 'isa_l_rs_cauchy',
  maxPayload = 2 ** 20,
} = {}) {
  const [nats, dir, log] = [await startNats({ maxPayload }), tempFolder(), pino({ level: 'silent' })];
  const plan = Array.from({ length: devices }, (_, i) => {
    return { name: `d${i + 1}`, region: (i % regions) + 1, zone: i, ip: '127.0.0.1', port: 6200, weight: 1 };
  });
  const salt = { prefix: 'a', suffix: 'b' };
  const topology = Topology.parse(
    planStore({ devices: plan, k, m, ecType, salt, partPower: 4, segmentSize: SEGMENT }),
    1,
  );
  const hooks: { call?: CallHook; disk?: DiskHook; queue?: QueueHook } = {};
  const nameOf = (id: string) => id.split('/')[1]!;
  const closers: (() => unknown)[] = [];

  async function join(role: string, clock = systemClock, region: number | null = null) {
    const bus: Bus = await NatsBus.connect({ servers: [nats.url] }, log);
    const enqueue = bus.enqueue.bind(bus);
    bus.enqueue = async (queue, given) => {
      const parts = [...given];
      await (hooks.queue?.({ parts }, () => enqueue(queue, parts)) ?? enqueue(queue, parts));
    };
    const runtime = { bus, clock, random: systemRandom, log, tracer: silentTracer, md5: systemMd5 };
    const source = { current: topology, onChange: () => () => undefined };
    const context = joinBus(runtime, source, { roles: [role], host: 'test', pid: 1, region });
    closers.unshift(
      () => context.leave(),
      () => bus.close(),
    );
    return context;
  }

  function hookedDisk(device: string) {
    const hooked = <T extends object>(target: T, file?: string): T =>
      new Proxy(target, {
        get(_, operation: string) {
          const member = Reflect.get(target, operation);
          if (typeof member !== 'function') return member;
          return async (...args: string[]) => {
            const proceed = () => member.apply(target, args);
            const event = { device, operation, path: file ?? args[0] ?? '', to: args[1] };
            const result = await (hooks.disk?.(event, proceed) ?? proceed());
            return operation === 'create' || operation === 'open' ? hooked(result, args[0]) : result;
          };
        },
      });
    return hooked(new RealDisk(path.join(dir, device)));
  }

  const node = await join('storage');
  const localDevices = await Promise.all(
    topology.devices.map(async ({ id, name }) => {
      fs.mkdirSync(path.join(dir, name));
      const disk = hookedDisk(name);
      await writeLabel(disk, { store: topology.storeId, device: id, filled: true });
      return new LocalDevice(node, { id, disk, storeId: topology.storeId, mountCheck: false });
    }),
  );
  for (const service of [
    await startCatalog(node, localDevices, inProcessDatabases()),
    await startStorage(node, localDevices, { queue: 'node' }),
  ]) {
    closers.unshift(() => service.stop());
  }

  async function addProxy({ now = Date.now, region = null as number | null } = {}) {
    const context = await join('proxy', { ...systemClock, now }, region);
    await eventually(() => topology.devices.every(({ id }) => context.directory.liveness(id) === 'good'));
    const send = context.directory.call.bind(context.directory);
    context.directory.call = ((id, call, request, options) => {
      const proceed = () => send(id, call, request, options);
      return hooks.call?.({ device: nameOf(id), call, request }, proceed) ?? proceed();
    }) as typeof send;
    const catalog = connectCatalog(context);
    closers.unshift(() => catalog.close());
    const objects = openObjectStore(context, catalog);
    return {
      context,
      catalog,
      objects,
      put: (object: string, body: Uint8Array | string, more: Partial<Upload> = {}) =>
        objects.put('tx', named(object), { body: [Buffer.from(body)], contentType: 'a/b', ...more }),
      async get(object: string, start?: number, end?: number) {
        const open = await objects.open('tx', named(object));
        return collect(open.read(start, end)).finally(() => open.close());
      },
      async listed(object: string) {
        const { account, container } = named(object);
        const { entries } = await catalog.listObjects(
          'tx',
          { account, container },
          { limit: 1, prefix: named(object).object },
        );
        return entries[0];
      },
    };
  }

  /** Names that begin with `3/` lie in the replicated container. */
  const named = (object: string) => ({
    account: 'AUTH_test',
    container: object.startsWith('3/') ? 'triple' : 'ec',
    object,
  });
  const placement = (object: string) =>
    Placement.of(topology, object.startsWith('3/') ? 1 : 0, named(object));
  const folder = (object: string, device: string) =>
    path.join(dir, device, objectFolder(placement(object).key));
  const filesOn = (object: string, device: string) =>
    fs.existsSync(folder(object, device)) ? fs.readdirSync(folder(object, device)).sort() : [];
  const homes = (object: string) => placement(object).primaries.map(({ name }) => name);
  const away = new Set<string>();

  const proxy = await addProxy();
  await proxy.catalog.putContainer('tx', { account: 'AUTH_test', container: 'ec' }, { metadata: {} });
  await proxy.catalog.putContainer(
    'tx',
    { account: 'AUTH_test', container: 'triple' },
    { policy: 1, metadata: {} },
  );

  return {
    ...proxy,
    nats,
    node,
    localDevices,
    dir,
    hooks,
    topology,
    addProxy,
    named,
    folder,
    filesOn,
    homes,
    handoffs: (object: string) => placement(object).handoffs.map(({ name }) => name),
    /** The path of the object's newest file on a device. */
    fileOn: (object: string, device: string) =>
      path.join(folder(object, device), filesOn(object, device).at(-1)!),
    drafts: () =>
      plan.flatMap(({ name }) => (away.has(name) ? [] : fs.readdirSync(path.join(dir, name, 'apus-tmp')))),
    /** Stores an object, and waits until every one of its devices has committed it. */
    async store(object: string, body: Uint8Array | string, more?: Partial<Upload>) {
      const { info } = await proxy.put(object, body, more);
      const committed = (file: string) => file.startsWith(info.version) && /(#d|^[^#]+)\.data$/.test(file);
      const holders = () =>
        plan.filter(
          ({ name }) => filesOn(object, name).some(committed) && filesOn(object, name).length === 1,
        );
      await eventually(() => holders().length === Math.min(homes(object).length, devices - away.size));
      return info;
    },
    unplug(...names: string[]) {
      for (const name of names) fs.renameSync(path.join(dir, name), path.join(dir, `away-${name}`));
      for (const name of names) away.add(name);
    },
    /** Removes the hooks, plugs every disk in, and waits until the proxy thinks well of all again. */
    async heal() {
      hooks.call = hooks.disk = hooks.queue = undefined;
      for (const name of away) fs.renameSync(path.join(dir, `away-${name}`), path.join(dir, name));
      away.clear();
      await Promise.all(localDevices.map((localDevice) => localDevice.resume()));
      const { directory } = proxy.context;
      const { key } = placement('any');
      await eventually(async () => {
        await Promise.all(
          topology.devices.map(({ id }) => directory.call(id, 'object.list', { device: id, key })),
        );
        return topology.devices.every(({ id }) => directory.liveness(id) === 'good');
      });
    },
    async close() {
      for (const close of closers) await close();
      await nats.stop();
      fs.rmSync(dir, { recursive: true, force: true, maxRetries: 5 });
    },
  };
}

/** One rig for a file's tests, healed after each. */
export function useRig(options?: Parameters<typeof startRig>[0]) {
  const rig = {} as Awaited<ReturnType<typeof startRig>>;
  beforeAll(async () => void Object.assign(rig, await startRig(options)));
  afterEach(() => rig.heal());
  afterAll(() => rig.close());
  return rig;
}

export const fault = (code: string) => ({ code });
