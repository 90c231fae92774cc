import type { Command } from 'commander';
import { UsageError } from '#host';
import { loadPlugIns, type StoreSession, StoreDir, withStore } from '#host/store';
import { printable } from '#host/terminal';
import type { DeviceReport } from '#protocol';
import type { Device } from '#ring';
import { devicesNamed, nameOf, namesOf } from '../grow/names.js';
import { lossesWithout } from '../grow/removal.js';
import { type DirOption, storeCommand } from '../options.js';

const DEVICES = "a device's name or id, or a host's address for all its devices";
/** Closing a disk's files waits for the writes that are under way. */
const TIMEOUT_MS = 30_000;

async function call(
  { context }: StoreSession,
  name: 'device.release' | 'device.resume',
  { id }: Device,
): Promise<DeviceReport> {
  return (await context.callDevice(id, name, { device: id }, { timeoutMs: TIMEOUT_MS })).report;
}

function release(texts: string[], { dir, force }: DirOption & { force?: boolean }): Promise<void> {
  return withStore(dir, async (session) => {
    const { topology } = session.settings;
    const devices = devicesNamed(topology, texts);
    const ids = topology.devices.map(({ id }) => id);
    const unsound = ids.filter((id) => session.context.directory.owner(id)?.report.state !== 'up');
    await loadPlugIns(new StoreDir(dir), topology);
    const leaving = devices.map(({ id }) => id);
    const losses = force ? [] : lossesWithout(topology, leaving, unsound);
    if (losses.length > 0) {
      throw new UsageError(
        `Without ${namesOf(devices, topology.devices)}, too little would be left to read ${losses.join(' and ')}. ` +
          'Nothing was changed. Release fewer at a time, or add --force.',
      );
    }
    for (const device of devices) {
      const name = nameOf(device, topology.devices);
      const { fault, problem, path } = await call(session, 'device.release', device);
      if (fault === 'released') console.log(`Released ${name}. ${path} can be unmounted.`);
      else console.log(`${name} is down already: ${printable(problem ?? '')}.`);
    }
  });
}

function resume(texts: string[], { dir }: DirOption): Promise<void> {
  return withStore(dir, async (session) => {
    const { topology } = session.settings;
    for (const device of devicesNamed(topology, texts)) {
      const name = nameOf(device, topology.devices);
      const { state, fault, problem, reason } = await call(session, 'device.resume', device);
      const why = problem ?? reason;
      console.log(`${name} is ${fault ?? state}${why ? `: ${printable(why)}` : ''}.`);
      if (state === 'down') process.exitCode = 1;
    }
  });
}

export function releaseCommands(): Command[] {
  return [
    storeCommand('release', 'close all files on disks, so that they can be unmounted')
      .argument('<device...>', DEVICES)
      .option('--force', 'even if some objects then cannot be read')
      .action(release),
    storeCommand('resume', 'take released or mended disks into service at once')
      .argument('<device...>', DEVICES)
      .action(resume),
  ];
}
