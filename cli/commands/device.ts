import path from 'node:path';
import { Command } from 'commander';
import {
  addStoreDevices,
  awaitDrained,
  healthIfRunning,
  namesOf,
  NEW_DEVICE,
  releaseDevices,
  type RemovalOptions,
  removeStoreDevices,
  resumeDevices,
  setDeviceWeight,
} from '#host/admin';
import { currentSettings } from '#host/store';
import { formatTable, printable } from '#host/terminal';
import type { DeviceHealth } from '#repair';
import type { Device } from '#ring';
import { plural } from '#tracing/words';
import { isRebalancing } from '../../services/reconstructor/index.js';
import {
  followRingChange,
  type JoinOptions,
  KNOWN_DEVICE,
  positiveWeight,
  type WaitOptions,
  withJoinOptions,
  withWait,
} from '../device-options.js';
import { type DirOption, repeated, storeCommand } from '../options.js';

async function add(texts: string[], options: JoinOptions): Promise<void> {
  const { added, topology } = await addStoreDevices(options.dir, texts, options);
  for (const { id, device, local } of added) {
    const folder = local ? `, in ${path.resolve(options.dir, local.path)}` : '';
    console.log(`Added ${id} to region ${device.region}, zone ${device.zone}${folder}.`);
  }
  await followRingChange(topology, options);
}

async function weigh(text: string, weight: number, options: WaitOptions): Promise<void> {
  const { devices, topology } = await setDeviceWeight(options.dir, [text], weight);
  console.log(`The weight of ${namesOf(devices, topology.devices)} is ${weight}.`);
  await followRingChange(topology, options);
}

async function drain(texts: string[], { dir, wait }: WaitOptions): Promise<void> {
  const { devices, topology } = await setDeviceWeight(dir, texts, 0);
  const names = namesOf(devices, topology.devices);
  console.log(`Draining ${names}.`);
  if (!wait)
    return console.log('Wait until `apus device list` says "safe to pull", then run `apus device remove`.');
  await awaitDrained(dir, devices, topology);
  console.log(`Safe to pull: ${names}.`);
}

async function remove(texts: string[], options: WaitOptions & RemovalOptions): Promise<void> {
  const { devices, names, topology } = await removeStoreDevices(options.dir, texts, options);
  console.log(`Removed ${names}. No file on ${devices.length > 1 ? 'them' : 'it'} was touched.`);
  await followRingChange(topology, options);
}

async function release(texts: string[], { dir, force }: DirOption & { force?: boolean }): Promise<void> {
  await releaseDevices(dir, texts, { force }, (name, { fault, problem, path: folder }) => {
    if (fault === 'released') console.log(`Released ${name}. ${folder} can be unmounted.`);
    else console.log(`${name} is down already: ${printable(problem ?? '')}.`);
  });
}

async function resume(texts: string[], { dir }: DirOption): Promise<void> {
  await resumeDevices(dir, texts, (name, { state, fault, problem, reason }) => {
    const why = problem ?? reason;
    console.log(`${name} is ${fault ?? state}${why ? `: ${printable(why)}` : ''}.`);
    if (state === 'down') process.exitCode = 1;
  });
}

function stateOf({ weight }: Device, health: DeviceHealth | undefined): string {
  if (health?.safeToPull) return 'safe to pull';
  if (health?.state === 'down') return 'down';
  if (health?.fault) return health.fault;
  return weight === 0 ? 'draining' : (health?.state ?? 'stopped');
}

async function list({ dir, json }: DirOption & { json?: boolean }): Promise<void> {
  const { topology } = await currentSettings(dir);
  const health = await healthIfRunning(dir);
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
  return new Command('device')
    .description('add, drain, release and remove disks while the store runs')
    .addCommand(
      storeCommand('list', 'list the devices, and what is moving')
        .option('--json', 'print JSON')
        .action(list),
    )
    .addCommand(
      withWait(withJoinOptions(storeCommand('add', 'add disks, and move their share of the data to them')))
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
    )
    .addCommand(
      storeCommand('release', 'close all files on disks, so that they can be unmounted')
        .argument('<device...>', KNOWN_DEVICE)
        .option('--force', 'even if some objects then cannot be read')
        .action(release),
    )
    .addCommand(
      storeCommand('resume', 'take released or mended disks into service at once')
        .argument('<device...>', KNOWN_DEVICE)
        .action(resume),
    );
}
