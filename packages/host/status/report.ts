import { type DeviceFault, type DeviceReport, maxLevelOf, releaseOf } from '#protocol';
import { type DeviceHealth, gatherHealth, type Health, layoutWarnings } from '#repair';
import { type Device, type DeviceId, schemeOf } from '#ring';
import { type ReleaseSummary, runningProcesses, summarizeReleases, upgradeNotes } from '#settings';
import { isRebalancing } from '../../../services/reconstructor/index.js';
import { partnersHeardBy } from '../admin/activity.js';
import {
  backupWarnings,
  type EncryptionStatus,
  encryptionStatus,
  lackingSentence,
} from '../keyring/reports.js';
import { isolationWarning } from '../nats/isolation.js';
import type { StoreSession } from '../store/session.js';

export interface ActorStatus {
  role: string;
  pid: number;
  host: string;
  region: number | null;
  settingsVersion: number;
  /** The version of Apus that the process runs. */
  version: string;
  /** The highest feature level that it reads. Below the store's level, the process is shut out. */
  maxFeatureLevel: number;
}

export interface DeviceStatus extends Pick<Device, 'id' | 'name' | 'region' | 'zone' | 'weight'> {
  /** A device that serves reads but takes no archives has its fault here. */
  state: DeviceReport['state'] | DeviceFault;
  fault: DeviceFault | null;
  problem: string | null;
  /** The host of the process that owns the device. */
  host: string | null;
  pid: number | null;
  path: string | null;
  totalBytes: number | null;
  freeBytes: number | null;
  /** The ring neighbours whose digests have reached it. Null if its process does not say. */
  hears: { id: DeviceId; secondsAgo: number }[] | null;
}

export interface StatusReport extends ReleaseSummary {
  version: 1;
  settingsVersion: number;
  /** Data is moving to new rings, or they have further steps to take. */
  ringsChanging: boolean;
  policies: { index: number; name: string; scheme: string; default: boolean; deprecated: boolean }[];
  /** One for each role of each process that answered. */
  actors: ActorStatus[];
  devices: DeviceStatus[];
  encryption: EncryptionStatus;
  health: Health;
  warnings: string[];
  /** Sentences about an upgrade that is under way. */
  upgradeNotes: string[];
}

const MAX_RELIST_MS = 60_000;
const NO_RECONSTRUCTOR = 'No reconstructor answers, so nothing is being repaired.';

function deviceStatus(
  { context }: StoreSession,
  { id, name, region, zone, weight }: Device,
  health: DeviceHealth | undefined,
  hears: DeviceStatus['hears'],
): DeviceStatus {
  const { member, report } = context.directory.owner(id) ?? {};
  const fault = health?.fault ?? report?.fault ?? null;
  const state = !report || (fault && health?.state === 'down') ? 'down' : report.state;
  return {
    ...{ id, name, region, zone, weight },
    state: state === 'down' ? state : (fault ?? state),
    fault,
    problem: report?.problem ?? (fault || !report ? (health?.problem ?? null) : null),
    host: member?.beat.host ?? null,
    pid: member?.beat.pid ?? null,
    path: report?.path ?? null,
    totalBytes: report?.totalBytes ?? null,
    freeBytes: report?.freeBytes ?? null,
    hears,
  };
}

/** A quarter of `seconds` at most goes to reading folders again, and the rest to partitions that differ. */
export async function gatherStatus(session: StoreSession, seconds: number): Promise<StatusReport> {
  const { topology, tuning, rootKeys } = session.settings;
  const isolation = isolationWarning(session.bus.connection);
  const relistMs = Math.min(seconds * 250, MAX_RELIST_MS);
  const [health, hears] = await Promise.all([
    gatherHealth(session.context, {
      ...tuning,
      relistMs,
      probeAgeMs: 0,
      budgetMs: seconds * 1000 - relistMs,
    }),
    Promise.all(topology.devices.map(({ id }) => partnersHeardBy(session.context, id))),
  ]);
  const actors = runningProcesses(session.context).flatMap((beat) => {
    const { pid, host, region, topologyVersion: settingsVersion } = beat;
    const release = { version: releaseOf(beat), maxFeatureLevel: maxLevelOf(beat.address) };
    return beat.roles.map((role) => ({ role, pid, host, region, settingsVersion, ...release }));
  });
  return {
    version: 1,
    settingsVersion: topology.version,
    ...summarizeReleases(session.context),
    upgradeNotes: upgradeNotes(session.context),
    ringsChanging: isRebalancing(topology),
    policies: topology.policies.map((policy) => {
      const { index, name, isDefault, deprecated } = policy;
      return { index, name, scheme: schemeOf(policy), default: isDefault, deprecated };
    }),
    actors: actors.sort(
      (a, b) => a.role.localeCompare(b.role) || a.host.localeCompare(b.host) || a.pid - b.pid,
    ),
    devices: topology.devices.map((device, at) =>
      deviceStatus(
        session,
        device,
        health.devices.find(({ id }) => id === device.id),
        hears[at] ?? null,
      ),
    ),
    encryption: encryptionStatus(rootKeys),
    health,
    warnings: [
      ...backupWarnings(rootKeys),
      ...health.keysLacking.map(
        (lacking) =>
          `The ${lacking.role} on ${lacking.host} (process ${lacking.pid}): ${lackingSentence(lacking)}`,
      ),
      ...topology.warnings,
      ...layoutWarnings(topology),
      ...(health.repair.reconstructors > 0 ? [] : [NO_RECONSTRUCTOR]),
      ...[await isolation].filter((warning) => warning !== undefined),
    ],
  };
}
