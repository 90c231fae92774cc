// Reads Swift's configuration folder, and makes a store's first settings from it.
import path from 'node:path';
import { readHostFile } from '#disk';
import { UsageError } from '#host';
import { firstSettings } from '#host/store';
import { CONF_FILE, type Device, parseSwiftConf, planCatalog, Ring, ringFileName } from '#ring';
import { sameBytes, type Settings, withUsers } from '#settings';
import type { Findings } from './findings.js';
import { noteMissingMiddleware } from './proxies.js';
import { readSwiftUsers } from './users.js';

async function required(swiftDir: string, name: string): Promise<Uint8Array> {
  const bytes = await readHostFile(path.join(swiftDir, name));
  if (!bytes)
    throw new UsageError(`${swiftDir} has no ${name}. --swift-dir names Swift's folder, such as /etc/swift.`);
  return bytes;
}

/** Swift's policies, object rings and users, with a catalog on the object devices. */
export async function readCluster(swiftDir: string, findings: Findings): Promise<Settings> {
  const files = new Map([[CONF_FILE, await required(swiftDir, CONF_FILE)]]);
  const { policies } = parseSwiftConf(files.get(CONF_FILE)!);
  const devices = new Map<string, Device>();
  for (const name of policies.map(({ index }) => ringFileName(index))) {
    files.set(name, await required(swiftDir, name));
    const ring = Ring.parse(files.get(name)!, name);
    if (ring.data.nextPartPower !== undefined) findings.add('part-power', name);
    for (const device of ring.devices)
      if (device.weight > (devices.get(device.id)?.weight ?? -1)) devices.set(device.id, device);
  }
  noteMissingMiddleware(swiftDir, findings);
  const all = new Map([...files, ...planCatalog([...devices.values()], policies)]);
  return firstSettings(withUsers(all, readSwiftUsers(swiftDir, findings)));
}

/** The devices that hold Swift's databases. */
export async function databaseDevices(swiftDir: string): Promise<Device[]> {
  const rings = ['account.ring.gz', 'container.ring.gz'].map(async (name) => {
    const bytes = await readHostFile(path.join(swiftDir, name));
    const ring = bytes && Ring.parse(bytes, name);
    return ring?.devices.filter(({ id }) => ring.partitionsOn(id) > 0) ?? [];
  });
  return (await Promise.all(rings)).flat();
}

export function hasSameRings(ours: Settings, swiftSettings: Settings): boolean {
  return [CONF_FILE, ...swiftSettings.topology.policies.map(({ index }) => ringFileName(index))].every(
    (name) => sameBytes(ours.bundle.files.get(name), swiftSettings.bundle.files.get(name)),
  );
}
