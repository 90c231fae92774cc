import { Command } from 'commander';
import { UsageError } from '#host';
import { changeConfig, currentSettings, loadPlugIns } from '#host/store';
import { formatTable } from '#host/terminal';
import { type DeviceHealth, gatherHealth, type Health } from '#repair';
import { addDevices, type Device, removeDevice, setWeight, type Topology } from '#ring';
import { plural } from '#tracing/words';
import { isRebalancing } from '../../services/reconstructor/index.js';
import { devicesNamed, nameOf, namesOf, policyNamed } from '../grow/names.js';
import { freeNames, newcomersOf } from '../grow/newcomers.js';
import {
  type JoinOptions,
  NEW_DEVICE,
  positiveWeight,
  type WaitOptions,
  withPlacing,
  withWait,
} from '../grow/options.js';
import { lossesWithout } from '../grow/removal.js';
import { awaitRest, changeRings, conclude, hostOf, ifRunning, welcome } from '../grow/rings.js';
import { type DirOption, repeated, storeCommand } from '../options.js';
import { releaseCommands } from './device-release.js';

const KNOWN_DEVICE = "a device's name or id, or a host's address for all its devices";
const HEALTH_BUDGET_MS = 10_000;

const healthOf = (dir: string): Promise<Health | undefined> =>
  ifRunning(dir, ({ context, settings }) =>
    gatherHealth(context, { ...settings.tuning, budgetMs: HEALTH_BUDGET_MS }),
  );

async function add(texts: string[], options: JoinOptions): Promise<void> {
  const host = await hostOf(options.dir);
  const policies = options.policy?.map((name) => policyNamed(host.topology, name).index);
  if (texts.length === 0 && !host.config.created) throw new UsageError(`Name the device: ${NEW_DEVICE}.`);
  const newcomers = newcomersOf(host, texts.length > 0 ? texts : freeNames(host, 1), options);
  const devices = newcomers.map(({ device }) => device);
  const topology = await welcome(host, newcomers, (files, step) =>
    addDevices(files, devices, { ...step, policies }),
  );
  for (const { id, device, local } of newcomers)
    console.log(
      `Added ${id} to region ${device.region}, zone ${device.zone}${local ? `, in ${host.dir.at(local.path)}` : ''}.`,
    );
  await conclude(topology, options);
}

async function reweigh(
  texts: readonly string[],
  weight: number,
  dir: string,
): Promise<{ devices: Device[]; topology: Topology }> {
  const devices = devicesNamed((await currentSettings(dir)).topology, texts);
  const ids = devices.map(({ id }) => id);
  return { devices, topology: await changeRings(dir, (files, step) => setWeight(files, ids, weight, step)) };
}

async function weigh(text: string, weight: number, options: WaitOptions): Promise<void> {
  const { devices, topology } = await reweigh([text], weight, options.dir);
  console.log(`The weight of ${namesOf(devices, topology.devices)} is ${weight}.`);
  await conclude(topology, options);
}

async function drain(texts: string[], { dir, wait }: WaitOptions): Promise<void> {
  const { devices, topology } = await reweigh(texts, 0, dir);
  const names = namesOf(devices, topology.devices);
  console.log(`Draining ${names}.`);
  if (!wait)
    return console.log('Wait until `apus device list` says "safe to pull", then run `apus device remove`.');
  const health = await awaitRest(dir);
  const kept = devices.filter(
    (device) => !health.devices.some(({ id, safeToPull }) => id === device.id && safeToPull),
  );
  if (kept.length > 0)
    throw new UsageError(
      `${namesOf(kept, topology.devices)} must stay for now. ${health.summary} See \`apus status\`.`,
    );
  console.log(`Safe to pull: ${names}.`);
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

async function remove(
  texts: string[],
  options: WaitOptions & { force?: boolean; acceptLosses?: boolean },
): Promise<void> {
  const { dir, topology: before } = await hostOf(options.dir);
  const devices = devicesNamed(before, texts);
  const names = namesOf(devices, before.devices);
  const health = options.force ? undefined : await healthOf(options.dir);
  for (const device of options.force ? [] : devices) {
    const refusal = removalRefusal(
      nameOf(device, before.devices),
      device.weight,
      health?.devices.find(({ id }) => id === device.id),
    );
    if (refusal) throw new UsageError(refusal);
  }
  const ids = devices.map(({ id }) => id);
  const unsound = await ifRunning(options.dir, ({ context: { directory } }) =>
    before.devices.map(({ id }) => id).filter((id) => directory.owner(id)?.report.state !== 'up'),
  );
  await loadPlugIns(dir, before);
  const topology = await changeRings(options.dir, (files, step, current) => {
    const losses = options.force && !options.acceptLosses ? lossesWithout(current, ids, unsound ?? []) : [];
    if (losses.length > 0) throw lossRefusal(names, losses);
    if (!options.force && ids.some((id) => current.device(id)?.weight))
      throw new UsageError('It has just been given weight again.');
    // All are emptied of weight first, or one's partitions would go to the next.
    const drained = ids.length > 1 ? setWeight(files, ids, 0, step) : { files };
    return ids.reduce((last, id) => removeDevice(last.files, id, step), drained);
  });
  await changeConfig(dir, (config) => ({
    ...config,
    devices: config.devices.filter(({ id }) => !ids.includes(id)),
  }));
  console.log(`Removed ${names}. No file on ${devices.length > 1 ? 'them' : 'it'} was touched.`);
  await conclude(topology, options);
}

function stateOf({ weight }: Device, health: DeviceHealth | undefined): string {
  if (health?.safeToPull) return 'safe to pull';
  if (health?.state === 'down') return 'down';
  if (health?.fault) return health.fault;
  return weight === 0 ? 'draining' : (health?.state ?? 'stopped');
}

async function list({ dir, json }: DirOption & { json?: boolean }): Promise<void> {
  const { topology } = await currentSettings(dir);
  const health = await healthOf(dir);
  const devices = topology.devices.map((device) => {
    const { id, name, region, zone, weight } = device;
    const own = health?.devices.find((one) => one.id === id);
    const policies = topology.policies.filter(({ index }) =>
      topology.ring(index).devices.some((one) => one.id === id),
    );
    return {
      ...{ id, name, region, zone, weight, state: stateOf(device, own), fault: own?.fault ?? null },
      policies: policies.map((policy) => policy.name),
      partitions: policies.reduce((sum, { index }) => sum + topology.ring(index).partitionsOn(id), 0),
      arriving: own?.lacking ?? null,
      leaving: own?.misplaced ?? null,
    };
  });
  const moving = isRebalancing(topology);
  if (json) return console.log(JSON.stringify({ version: 1, moving, devices }, null, 2));
  const rows = devices.map((one) => [
    ...[one.name, one.id, one.region, one.zone, one.weight, one.policies.join(',') || '-', one.partitions],
    ...[one.arriving ?? '-', one.leaving ?? '-', one.state],
  ]);
  console.log(
    formatTable(
      ['DEVICE', 'ID', 'REGION', 'ZONE', 'WEIGHT', 'POLICIES', 'PARTITIONS', 'ARRIVING', 'LEAVING', 'STATE'],
      rows,
    ),
  );
  if (moving)
    console.log(
      `\nThe rings are changing${health ? `: ${plural(health.repair.left, 'object')} to move in this step` : ''}.`,
    );
}

export function deviceCommand(): Command {
  const command = new Command('device')
    .description('add, drain, release and remove disks while the store runs')
    .addCommand(
      storeCommand('list', 'list the devices, and what is moving')
        .option('--json', 'print JSON')
        .action(list),
    )
    .addCommand(
      withWait(withPlacing(storeCommand('add', 'add disks, and move their share of the data to them')))
        .argument('[device...]', NEW_DEVICE)
        .option('--policy <name>', 'only for this policy; repeat for more', repeated)
        .action(add),
    )
    .addCommand(
      withWait(storeCommand('drain', 'move all data off disks'))
        .argument('<device...>', KNOWN_DEVICE)
        .action(drain),
    )
    .addCommand(
      withWait(storeCommand('weight', "change a disk's share of the data, or call off its drain"))
        .argument('<device>', KNOWN_DEVICE)
        .argument('<weight>', "in proportion to the disk's size", positiveWeight)
        .action(weigh),
    )
    .addCommand(
      withWait(storeCommand('remove', 'take drained or dead disks out of the store'))
        .argument('<device...>', KNOWN_DEVICE)
        .option('--force', 'even if they hold data, which is then rebuilt')
        .option('--accept-losses', 'with --force: even if too little is left to rebuild it')
        .action(remove),
    );
  for (const subcommand of releaseCommands()) command.addCommand(subcommand);
  return command;
}
