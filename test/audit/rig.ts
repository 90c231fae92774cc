import { onTestFinished } from 'vitest';
import { connectCatalog } from '#catalog';
import { Gateway } from '#gateway';
import { openObjectStore } from '#objects';
import { Tuning } from '#settings';
import { type AuditorSettings, auditStore, startAuditor } from '../../services/auditor/index.js';
import { Expiry } from '../../services/lifecycle/index.js';
import { CONTAINER, type SimDevice, World, type WorldSettings } from '../../sim/index.js';

export async function startWorld(settings: WorldSettings = {}) {
  const errors: string[] = [];
  const world = await World.start({
    nodes: 2,
    proxies: 1,
    logLevel: 'error',
    onLog: (line) => errors.push(line),
    ...settings,
  });
  onTestFinished(() => {
    world.close();
    if (errors.length > 0) throw new Error(errors.join(''));
  });
  return world;
}

export const audit = (world: World) => world.proxy.run(({ context, ...deps }) => auditStore(context, deps));

export async function addAuditor(
  world: World,
  rates: Partial<Tuning> = {},
  more: Partial<AuditorSettings> = {},
) {
  const tuning = { current: Tuning.parse(rates) };
  const process = world.addProcess(`auditor${world.processes.length}`, ['auditor'], async (context) => {
    const catalog = connectCatalog(context);
    const gateway = new Gateway(context, { catalog, objects: openObjectStore(context, catalog) });
    const deps = { catalog, expiry: new Expiry(context, gateway) };
    return { services: [startAuditor(context, deps, { tuning, gentleShare: 0, ...more })] };
  });
  await process.start();
  return { process, tuning };
}

export async function listing(world: World, container = CONTAINER) {
  const { entries } = await world.proxy.run(({ catalog }) =>
    catalog.listObjects(world.txn(), container, { limit: 1000 }),
  );
  return entries.map((entry) => ('name' in entry ? entry.name : entry.subdir));
}

export const quarantined = (device: SimDevice) => [...device.medium!.files('quarantined').keys()];

export const filesOf = (world: World, object: string) =>
  world.devices.flatMap((device) => world.filesOf(device, object));

export function flip(device: SimDevice, path: string, at: number) {
  device.medium!.damage(path, (bytes) => void (bytes[(at + bytes.length) % bytes.length]! ^= 1));
}

/** Runs a write whose row never reaches the catalog, as when its proxy dies right after the commit. */
export async function unlisted(world: World, write: () => Promise<unknown>) {
  const stop = world.onMessage((m) =>
    m.has('catalog.record') || m.has('catalog.defer') ? 'drop' : undefined,
  );
  await write().catch(() => undefined);
  stop();
  await world.sleep(2000);
}
