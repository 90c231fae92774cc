// Matches the folders that the operator names with the devices of Swift's rings.
import fs from 'node:fs';
import path from 'node:path';
import { LABEL_FILE } from '#archive';
import { MAX_PROCESSES, UsageError } from '#host';
import { holdsObjects, namesIn, partitionsIn, policyFolders } from '#host/cutover';
import type { DeviceConfig } from '#host/store';
import type { Device, Topology } from '#ring';
import { MARKER_FILE } from '../../services/catalog/index.js';
import type { Findings } from './findings.js';

/** A folder in a NODEDIR. */
export interface Folder {
  path: string;
  name: string;
  node: number;
  /** `IP` or `IP:PORT`, if the operator gave it. */
  address: string | undefined;
}

export function foldersIn(nodes: readonly string[]): Folder[] {
  const seen = new Set<string>();
  return nodes.flatMap((text, at) => {
    const [, address, given = text] = /^([^/=]+)=(.+)$/s.exec(text) ?? [];
    const root = path.resolve(given);
    if (!fs.statSync(root, { throwIfNoEntry: false })?.isDirectory())
      throw new UsageError(`${root} is not a folder.`);
    const real = fs.realpathSync(root);
    if (seen.has(real)) throw new UsageError(`${root} is named twice.`);
    seen.add(real);
    return namesIn(root)
      .map((name) => ({ path: path.join(root, name), name, node: (at % MAX_PROCESSES) + 1, address }))
      .filter((folder) => fs.statSync(folder.path, { throwIfNoEntry: false })?.isDirectory());
  });
}

/** For each device, how many of the folder's partitions belong on it. */
function evidenceIn(topology: Topology, { path: root }: Folder): Map<string, number> {
  const counts = new Map<string, number>();
  for (const { policy, folder } of policyFolders(root, 'objects').filter((one) =>
    topology.policy(one.policy),
  )) {
    const ring = topology.ring(policy);
    for (const partition of partitionsIn(folder)
      .map(Number)
      .filter((one) => one < ring.partitionCount))
      for (const { id } of ring.primaries(partition)) counts.set(id, (counts.get(id) ?? 0) + 1);
  }
  return counts;
}

/**
 * Pairs folders with the rings' devices by name. Where hosts use the same names, a folder's partitions tell which
 * it is, and those of its neighbours tell the host.
 */
function pair(topology: Topology, folders: readonly Folder[], partial: boolean): Map<Folder, Device> {
  const options = folders.flatMap((folder) => {
    const named = topology.devices.filter(
      ({ name, ip, port }) =>
        name === folder.name && [undefined, ip, `${ip}:${port}`].includes(folder.address),
    );
    const evidence = named.length > 1 ? evidenceIn(topology, folder) : undefined;
    return named.map((device) => ({
      folder,
      device,
      own: evidence ? (evidence.get(device.id) ?? 0) : 2 ** 32,
    }));
  });
  const serverOf = ({ folder, device }: (typeof options)[number]): string =>
    `${folder.node} ${device.ip}:${device.port}`;
  const support = new Map<string, number>();
  for (const option of options)
    support.set(serverOf(option), (support.get(serverOf(option)) ?? 0) + option.own);
  const scored = options.map((option) => ({ ...option, score: option.own + support.get(serverOf(option))! }));

  const pairs = new Map<Folder, Device>();
  const taken = new Set<Device>();
  for (const { folder, device, score } of scored.sort((a, b) => b.score - a.score)) {
    const hasRival =
      partial &&
      scored.some((other) => other.folder === folder && other.device !== device && other.score >= score);
    if (pairs.has(folder) || taken.has(device) || hasRival) continue;
    pairs.set(folder, device);
    taken.add(device);
  }
  return pairs;
}

/** The catalog leaves its marker when it first serves a device. */
export function wasServed(root: string): boolean {
  return fs.existsSync(path.join(root, MARKER_FILE));
}

function isInUse({ storeId }: Topology, root: string): boolean {
  const label = path.join(root, LABEL_FILE);
  return wasServed(root) || (fs.existsSync(label) && !fs.readFileSync(label).includes(storeId));
}

/** The folders that are devices of the rings. */
export function deviceFolders(topology: Topology, folders: readonly Folder[], partial: boolean): string[] {
  return [...pair(topology, folders, partial).keys()].map((folder) => folder.path);
}

export function matchDevices(
  topology: Topology,
  folders: readonly Folder[],
  { partial, forDatabases }: { partial: boolean; forDatabases: readonly Device[] },
  findings: Findings,
): DeviceConfig[] {
  const pairs = pair(topology, folders, partial);
  for (const folder of folders) {
    if (isInUse(topology, folder.path)) findings.add('used', folder.path);
    const isKnown = topology.devices.some(({ name }) => name === folder.name);
    const held = policyFolders(folder.path, 'objects').filter((one) => holdsObjects(one.folder));
    if (!pairs.has(folder) && isKnown && (partial || held.length > 0)) findings.add('unmatched', folder.path);
    else
      for (const one of held)
        if (!pairs.has(folder) || !topology.policy(one.policy)) findings.add('foreign', one.folder);
  }

  const taken = new Set([...pairs.values()].map(({ id }) => id));
  const holdsData = (id: string): boolean =>
    topology.policies.some(({ index }) => topology.ring(index).partitionsOn(id) > 0);
  const absent = [
    ...topology.devices.filter(({ id }) => !taken.has(id) && holdsData(id)),
    ...forDatabases.filter(({ name }) => !folders.some((folder) => folder.name === name)),
  ];
  if (!partial) for (const { id } of absent) findings.add('absent', id);
  if (pairs.size === 0)
    throw new UsageError(
      "No NODEDIR holds a device of the object rings. Name the folders that are Swift's `devices`, such as /srv/node.",
    );
  return folders.flatMap((folder) => {
    const device = pairs.get(folder);
    return device ? [{ id: device.id, path: folder.path, node: folder.node }] : [];
  });
}
