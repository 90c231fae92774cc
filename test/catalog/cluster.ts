import { mkdirSync, renameSync, rmSync } from 'node:fs';
import path from 'node:path';
import { pino } from 'pino';
import { LocalDevice, writeLabel } from '#archive';
import { NatsBus } from '#bus';
import { connectCatalog, type ContainerName, type ObjectRow, placementOf } from '#catalog';
import { RealDisk } from '#disk';
import { joinBus, nextVersion } from '#protocol';
import { type Files, planStore, Topology } from '#ring';
import { type Bus, silentTracer, systemClock, systemRandom } from '#runtime';
import { type CatalogSettings, startCatalog } from '../../services/catalog/index.js';
import { eventually, tempFolder } from '../support/index.js';

export const txn = 'test';
export const world = { clock: systemClock, random: systemRandom };
const log = pino({ level: process.env.APUS_TEST_LOG ?? 'silent' });

export function rowOf(name: string, fields: Partial<ObjectRow> = {}): ObjectRow {
  const version = fields.version ?? nextVersion(world);
  const content = { deleted: false, size: 1, etag: 'etag', extra: {}, contentType: 'text/plain' };
  return { name, version, ...content, contentTypeVersion: version, modified: version, ...fields };
}

export function planOf(numbers: number[], regions = 1) {
  const devices = numbers.map((n) => {
    return {
      name: `d${n}`,
      region: 1 + (n % regions),
      zone: n,
      ip: '127.0.0.1',
      port: 6200 + n,
      weight: 100,
    };
  });
  const salt = { prefix: 'a', suffix: 'b' };
  return planStore({ devices, k: 4, m: 2, ecType: 'isa_l_rs_cauchy', salt, partPower: 4 });
}

export const upTo = (count: number) => Array.from({ length: count }, (_, at) => at + 1);

/** Catalog actors on a real bus and real files, each device with a connection of its own. */
export async function startCluster(url: string, files: Files, settings: Partial<CatalogSettings> = {}) {
  const folder = tempFolder();
  const namespace = systemRandom.hex(4);
  const listeners = new Set<() => void>();
  const topology = {
    current: Topology.parse(files, 1),
    onChange: (listener: () => void) => (listeners.add(listener), () => void listeners.delete(listener)),
  };
  const stops: (() => Promise<void>)[] = [];

  async function join(roles: string[], skewMs = 0) {
    const real = await NatsBus.connect({ servers: [url], name: 'test' }, log);
    const link = { held: undefined as (() => void)[] | undefined, sent: 0, sentBytes: 0 };
    const unlessFrozen = (action: () => void) => void (link.held ? link.held.push(action) : action());
    const bus: Bus = {
      maxPayload: real.maxPayload,
      publish(subject, parts, unheard) {
        if (!subject.includes('member.')) link.sent++;
        link.sentBytes += parts.reduce((sum, part) => sum + part.length, 0);
        unlessFrozen(() => real.publish(`${namespace}.${subject}`, parts, unheard));
      },
      subscribe: (subject, handler, group) =>
        real.subscribe(
          `${namespace}.${subject}`,
          (data) => unlessFrozen(() => handler(data, subject)),
          group,
        ),
      enqueue: (queue, parts) => real.enqueue(queue, parts),
      consume: (queue, handler) => real.consume(queue, handler),
      close: () => real.close(),
    };
    const clock = { ...systemClock, now: () => Date.now() + skewMs };
    const runtime = { bus, clock, random: systemRandom, log, tracer: silentTracer };
    const context = joinBus(runtime, topology, { roles, host: 'test', pid: 1, region: null });
    stops.push(async () => (context.leave(), real.close()));
    return { context, link };
  }

  async function startNode(id: string, filled: boolean) {
    const root = path.join(folder, id.split('/')[1]!);
    mkdirSync(root);
    const disk = new RealDisk(root);
    const { storeId } = topology.current;
    await writeLabel(disk, { store: storeId, device: id, filled });
    const { context, link } = await join(['storage']);
    const localDevice = new LocalDevice(context, { id, disk, storeId, mountCheck: false });
    await localDevice.probe();
    let service = await startCatalog(context, [localDevice], undefined, settings);
    context.own(() => ({ queue: null, devices: [localDevice.report()] }));
    localDevice.onChange(() => context.beat());
    stops.push(() => service.stop());
    const move = (from: string, to: string) => (renameSync(from, to), localDevice.probe());
    return {
      id,
      root,
      localDevice,
      link,
      pull: () => move(root, `${root}.away`),
      putBack: () => move(`${root}.away`, root),
      async replace() {
        rmSync(root, { recursive: true, force: true });
        mkdirSync(root);
        await localDevice.probe();
      },
      freeze: () => void (link.held ??= []),
      thaw() {
        const held = link.held ?? [];
        link.held = undefined;
        for (const action of held) action();
      },
      async restart(meanwhile: () => unknown = () => {}) {
        await service.stop();
        await meanwhile();
        service = await startCatalog(context, [localDevice], undefined, settings);
      },
    };
  }

  const nodes = await Promise.all(topology.current.devices.map(({ id }) => startNode(id, true)));

  async function connect(skewMs = 0) {
    const { context, link } = await join([], skewMs);
    const catalog = connectCatalog(context);
    await eventually(() => nodes.every(({ id }) => context.directory.owner(id)));
    return { ...catalog, context, link };
  }
  const catalog = await connect();
  const homesOf = (name: ContainerName) =>
    placementOf(topology.current, name).homes.map((id) => nodes.find((node) => node.id === id)!);

  return {
    folder,
    nodes,
    catalog,
    connect,
    homesOf,
    look: ({ id }: { id: string }, key: ContainerName, row?: string) =>
      catalog.context.directory.call(id, 'catalog.look', { device: id, key, row }),
    async put(name: ContainerName, row: ObjectRow | string, via = catalog) {
      const whole = typeof row === 'string' ? rowOf(row) : row;
      const { epoch } = await via.container(txn, name);
      const holders = nodes.map(({ id }) => id);
      return via.recordObject(txn, { ...name, object: whole.name }, whole, epoch, holders);
    },
    async names(name: ContainerName, via = catalog) {
      const { entries } = await via.listObjects(txn, name, { limit: 10_000 });
      return entries.map((entry) => ('subdir' in entry ? entry.subdir : entry.name));
    },
    async syncAll() {
      const statuses = [];
      for (const { id } of nodes) statuses.push(await catalog.syncDevice(txn, id).catch(() => undefined));
      return statuses;
    },
    async setFiles(next: Files) {
      topology.current = Topology.parse(next, topology.current.version + 1);
      for (const listener of listeners) listener();
      for (const { id } of topology.current.devices) {
        if (!nodes.some((node) => node.id === id)) nodes.push(await startNode(id, false));
      }
      await eventually(() => nodes.every(({ id }) => catalog.context.directory.owner(id)));
    },
    async stop() {
      for (const stop of stops.reverse()) await stop();
      rmSync(folder, { recursive: true, force: true });
    },
  };
}

export type Cluster = Awaited<ReturnType<typeof startCluster>>;
