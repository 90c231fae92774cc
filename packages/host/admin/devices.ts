// Adds, drains and removes a store's devices. A removal that could lose data is refused unless it is forced, and no
// file on a removed device is touched.
import { type DeviceHealth, gatherHealth, type Health } from '#repair';
import { addDevices, type Device, removeDevice, setWeight, type Topology } from '#ring';
import { UsageError } from '../errors.js';
import { changeConfig } from '../store/config.js';
import { loadPlugIns } from '../store/plug-ins.js';
import { currentSettings, ifRunning } from '../store/session.js';
import { devicesNotUp, lossesWithout } from './losses.js';
import { devicesNamed, nameOf, namesOf, policyNamed } from './names.js';
import {
  freeNames,
  type JoinRequest,
  NEW_DEVICE,
  type JoiningDevice,
  joiningDevicesOf,
} from './new-devices.js';
import { awaitRebalance, changeRings, readHostState, joinRings } from './ring-changes.js';

export interface RemovalOptions {
  /** Removes devices that may still hold data, which is then rebuilt from the others. */
  force?: boolean;
  /** With `force`, goes on even if too little would be left to rebuild that data. */
  acceptLosses?: boolean;
}

const HEALTH_BUDGET_MS = 10_000;

export const healthIfRunning = (dir: string): Promise<Health | undefined> =>
  ifRunning(dir, ({ context, settings }) =>
    gatherHealth(context, { ...settings.tuning, budgetMs: HEALTH_BUDGET_MS }),
  );

/** Without `texts`, a store that `apus up` made gets one more folder in DIR/devices. */
export async function addStoreDevices(
  folder: string,
  texts: readonly string[],
  request: JoinRequest,
): Promise<{ added: JoiningDevice[]; topology: Topology }> {
  const host = await readHostState(folder);
  const policies = request.policy?.map((name) => policyNamed(host.topology, name).index);
  if (texts.length === 0 && !host.config.created) throw new UsageError(`Name the device: ${NEW_DEVICE}.`);
  const added = joiningDevicesOf(host, texts.length > 0 ? texts : freeNames(host, 1), request);
  const devices = added.map(({ device }) => device);
  const topology = await joinRings(host, added, (files, step) =>
    addDevices(files, devices, { ...step, policies }),
  );
  return { added, topology };
}

/** A weight of 0 drains the devices. */
export async function setDeviceWeight(
  folder: string,
  texts: readonly string[],
  weight: number,
): Promise<{ devices: Device[]; topology: Topology }> {
  const devices = devicesNamed((await currentSettings(folder)).topology, texts);
  const ids = devices.map(({ id }) => id);
  return {
    devices,
    topology: await changeRings(folder, (files, step) => setWeight(files, ids, weight, step)),
  };
}

/** Waits for the rebalance to end, and fails unless all these devices are then safe to pull. */
export async function awaitDrained(
  folder: string,
  devices: readonly Device[],
  topology: Topology,
): Promise<void> {
  const health = await awaitRebalance(folder);
  const kept = devices.filter(
    (device) => !health.devices.some(({ id, safeToPull }) => id === device.id && safeToPull),
  );
  if (kept.length > 0)
    throw new UsageError(
      `${namesOf(kept, topology.devices)} must stay for now. ${health.summary} See \`apus status\`.`,
    );
}

function removalRefusal(name: string, weight: number, health: DeviceHealth | undefined): string | undefined {
  const force = '--force removes it now, and what it holds is rebuilt from the others.';
  if (!health) return `The store is not running, so nothing shows that ${name} is empty. ${force}`;
  if (health.safeToPull) return undefined;
  if (health.state === 'down') return `${name} is down, and may still hold data. If it is dead, ${force}`;
  return weight > 0
    ? `${name} is in use. Empty it first with \`apus device drain ${name}\`; or ${force}`
    : `${name} is not drained yet. Wait for "safe to pull" in \`apus device list\`; or ${force}`;
}

function lossRefusal(names: string, losses: readonly string[]): UsageError {
  return new UsageError(
    `Without ${names}, too little would be left to rebuild ${losses.join(' and ')}. Nothing was changed. ` +
      'Drain the disks that work, remove fewer at a time with --wait, or bring back those that are down. ' +
      'If they are gone for good, add --accept-losses.',
  );
}

async function expectSafeToPull(
  folder: string,
  devices: readonly Device[],
  topology: Topology,
): Promise<void> {
  const health = await healthIfRunning(folder);
  for (const device of devices) {
    const own = health?.devices.find(({ id }) => id === device.id);
    const refusal = removalRefusal(nameOf(device, topology.devices), device.weight, own);
    if (refusal) throw new UsageError(refusal);
  }
}

/** Takes devices out of the rings and out of this host's configuration. `names` is what they were called before. */
export async function removeStoreDevices(
  folder: string,
  texts: readonly string[],
  { force, acceptLosses }: RemovalOptions,
): Promise<{ devices: Device[]; names: string; topology: Topology }> {
  const { dir, topology: before } = await readHostState(folder);
  const devices = devicesNamed(before, texts);
  const names = namesOf(devices, before.devices);
  if (!force) await expectSafeToPull(folder, devices, before);
  const ids = devices.map(({ id }) => id);
  const notUp = await ifRunning(folder, ({ context }) => devicesNotUp(context, before));
  await loadPlugIns(dir, before);
  const topology = await changeRings(folder, (files, step, current) => {
    const losses = force && !acceptLosses ? lossesWithout(current, ids, notUp ?? []) : [];
    if (losses.length > 0) throw lossRefusal(names, losses);
    if (!force && ids.some((id) => current.device(id)?.weight))
      throw new UsageError('It has just been given weight again.');
    // All the devices lose their weight first, or the partitions of one would be assigned to the next to be removed.
    const drained = ids.length > 1 ? setWeight(files, ids, 0, step) : { files };
    return ids.reduce((last, id) => removeDevice(last.files, id, step), drained);
  });
  await changeConfig(dir, (config) => ({
    ...config,
    devices: config.devices.filter(({ id }) => !ids.includes(id)),
  }));
  return { devices, names, topology };
}
