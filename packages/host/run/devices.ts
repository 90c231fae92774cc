// Resolves the devices that a storage process is given, and makes sure that each has only one owner.
import { hash } from 'node:crypto';
import { hostname } from 'node:os';
import path from 'node:path';
import { LOCK_FILE } from '#archive';
import { awaitLock, RealDisk } from '#disk';
import { type ActorContext, type Heartbeat, HEARTBEAT_MS } from '#protocol';
import type { DeviceId, Topology } from '#ring';
import { type Cancel, type Disk, sleep, systemClock, within } from '#runtime';
import { StartRefusal } from '../errors.js';
import { completeCutover } from '../cutover/cutover.js';
import type { DeviceConfig } from '../store/config.js';
import type { StoreDir } from '../store/dir.js';

/** Another owner that missed our first discovery request still sends a heartbeat within this time. */
const LISTEN_MS = 1.5 * HEARTBEAT_MS;
/** A process that was killed a moment ago may still hold its locks. */
const LOCK_TIMEOUT_MS = 1000;
const LOCK_RETRY_MS = 20;
/** A slower disk does not hold up the start. Once it answers, its LocalDevice takes the lock or stays down. */
const DISK_TIMEOUT_MS = 1500;

const digest = (text: string): string => hash('sha256', text).slice(0, 16);

/** Reads `ID=PATH`, or a `PATH` whose last name is the device's. */
export function parseDevice(text: string): DeviceConfig {
  const split = text.indexOf('=');
  const folder = path.resolve(text.slice(split + 1));
  return { id: split < 0 ? path.basename(folder) : text.slice(0, split), path: folder, node: 1 };
}

/** A bare name will do where only one device has it. A full id may be one that the rings are yet to get. */
function fullId(id: string, topology: Topology): DeviceId {
  if (/^.+:\d+\/[^/]+$/.test(id)) return id;
  const [only, other] = topology.devices.filter(({ name }) => name === id);
  if (only && !other) return only.id;
  const problem = only ? `Several devices are named ${id}` : `No device in the rings is named ${id}`;
  throw new StartRefusal(`${problem}. Write it as IP:PORT/NAME=PATH.`);
}

/** Gives the devices with full ids and absolute paths, and refuses one that is listed twice. */
export function resolveDevices(
  dir: StoreDir,
  devices: readonly DeviceConfig[],
  topology: Topology,
): DeviceConfig[] {
  const resolved = devices.map((one) => ({ ...one, id: fullId(one.id, topology), path: dir.at(one.path) }));
  const seen = new Set<string>();
  for (const { id, path: folder } of resolved) {
    for (const name of [id, folder]) {
      if (seen.has(name)) throw new StartRefusal(`${name} is listed as a device twice.`);
      seen.add(name);
    }
  }
  return resolved;
}

/** The name of a storage process's JetStream queue. It is the same at every start, and differs between processes. */
export function queueName([first]: readonly DeviceConfig[]): string {
  return digest(`${hostname()} ${first?.path}`);
}

function ownedElsewhere(id: DeviceId, { host, pid }: Heartbeat): StartRefusal {
  return new StartRefusal(
    `Device ${id} already has an owner: process ${pid} on ${host}. Stop that one first.`,
  );
}

/**
 * Only tests the lock, which LocalDevice takes later and keeps. A folder without a lock file may not be ours, so
 * nothing is created in it.
 */
export async function isLockedByOther(disk: Disk): Promise<boolean> {
  if (!(await disk.stat(LOCK_FILE))) return false;
  const deadline = systemClock.elapsed() + LOCK_TIMEOUT_MS;
  for (;;) {
    const lock = await disk.lock(LOCK_FILE);
    await lock?.close();
    if (lock || systemClock.elapsed() > deadline) return !lock;
    await sleep(systemClock, LOCK_RETRY_MS);
  }
}

/**
 * Inspects all disks at once. An error is ignored here: it keeps only that device down, and the device reports the
 * cause and retries.
 */
function onEachDisk<T>(
  devices: readonly DeviceConfig[],
  inspect: (disk: Disk) => Promise<T>,
): Promise<(T | undefined)[]> {
  return Promise.all(
    devices.map(({ path: root }) =>
      within(systemClock, DISK_TIMEOUT_MS, inspect(new RealDisk(root))).catch(() => undefined),
    ),
  );
}

/** Refuses two paths that lead to one folder. */
export async function expectDistinctFolders(devices: readonly DeviceConfig[]): Promise<void> {
  const identities = await onEachDisk(devices, async (disk) => (await disk.stat(''))?.identity);
  const twin = devices.find((_, at) => identities[at] && identities.indexOf(identities[at]) < at);
  if (twin) throw new StartRefusal(`${twin.path} is listed as a device twice.`);
}

/**
 * Refuses devices that another process serves. File locks find one on this host even if it is frozen, and heartbeats
 * find one on any host.
 */
export async function claimDevices(
  context: ActorContext,
  dir: StoreDir,
  devices: readonly DeviceConfig[],
): Promise<void> {
  // These slow checks are skipped under `up`, which has locked its whole DIR and has compared the folders already.
  if (!context.identity.supervised)
    await Promise.all([expectDistinctFolders(devices), sleep(context.clock, LISTEN_MS)]);
  for (const { id } of devices) {
    const owner = context.directory.owner(id);
    if (owner && owner.report.state !== 'down') throw ownedElsewhere(id, owner.member.beat);
    if (!(await awaitLock(dir.lock(`device-${digest(id)}`), LOCK_TIMEOUT_MS))) {
      throw new StartRefusal(`Device ${id} already has an owner: another process that uses ${dir.root}.`);
    }
  }
  const isLocked = await onEachDisk(
    devices,
    async (disk) => !!(await disk.stat('')) && isLockedByOther(disk),
  );
  const locked = devices[isLocked.indexOf(true)];
  if (locked)
    throw new StartRefusal(
      `Device ${locked.id} already has an owner: another process has locked ${locked.path}.`,
    );
  await completeCutover(devices.map((device) => device.path));
}

/**
 * A device can still get two owners, after simultaneous starts or a network partition. The process that started later
 * gives way.
 */
export function watchForOtherOwners(
  { peer, directory, identity }: ActorContext,
  serves: (id: DeviceId) => boolean,
  giveWay: (refusal: StartRefusal) => void,
): Cancel {
  return directory.onBeat((other) => {
    if (other.address === peer.address) return;
    const shared = other.devices.find(({ id, state }) => state !== 'down' && serves(id));
    const lead = (identity.startedAt ?? 0) - (other.startedAt ?? 0);
    if (shared && (lead > 0 || (lead === 0 && peer.address > other.address))) {
      giveWay(ownedElsewhere(shared.id, other));
    }
  });
}
