// Has storage processes close all files on a disk so that it can be unmounted, and take it into service again.
// The rings do not change.
import type { DeviceReport } from '#protocol';
import type { Device } from '#ring';
import { UsageError } from '../errors.js';
import { type StoreSession, withStore } from '../store/session.js';
import { devicesNotUp, lossesWithout } from './losses.js';
import { devicesNamed, nameOf, namesOf } from './names.js';

/** Is told of each device as soon as it is done, since the call for a later one may fail. */
type OnReport = (name: string, report: DeviceReport) => void;

/** Closing a disk's files waits for the writes that are under way. */
const TIMEOUT_MS = 30_000;

export async function callDevices(
  { context, settings }: StoreSession,
  call: 'device.release' | 'device.resume',
  devices: readonly Device[],
  onReport?: OnReport,
): Promise<DeviceReport[]> {
  const reports: DeviceReport[] = [];
  for (const device of devices) {
    const { id } = device;
    const { report } = await context.callDevice(id, call, { device: id }, { timeoutMs: TIMEOUT_MS });
    onReport?.(nameOf(device, settings.topology.devices), report);
    reports.push(report);
  }
  return reports;
}

/** Why the devices must stay, if some object could not be read without them. */
export function releaseRefusal(
  { context, settings: { topology } }: StoreSession,
  devices: readonly Device[],
): string | undefined {
  const leaving = devices.map(({ id }) => id);
  const losses = lossesWithout(topology, leaving, devicesNotUp(context, topology));
  if (losses.length === 0) return undefined;
  const names = namesOf(devices, topology.devices);
  return `Without ${names}, too little would be left to read ${losses.join(' and ')}. Nothing was changed.`;
}

/** Without `force`, it refuses to release devices without which some object could not be read. */
export function releaseDevices(
  folder: string,
  texts: readonly string[],
  { force }: { force?: boolean },
  onReport: OnReport,
): Promise<void> {
  return withStore(folder, async (session) => {
    const devices = devicesNamed(session.settings.topology, texts);
    const refusal = !force && releaseRefusal(session, devices);
    if (refusal) throw new UsageError(`${refusal} Release fewer at a time, or add --force.`);
    await callDevices(session, 'device.release', devices, onReport);
  });
}

export function resumeDevices(folder: string, texts: readonly string[], onReport: OnReport): Promise<void> {
  return withStore(folder, async (session) => {
    await callDevices(session, 'device.resume', devicesNamed(session.settings.topology, texts), onReport);
  });
}
