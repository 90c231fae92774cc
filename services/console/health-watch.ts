import { Placement } from '#objects';
import { type ActorContext, releaseOf } from '#protocol';
import { accessSentence, fullMargin, gatherHealth, type Health, heldUpSentence } from '#repair';
import { type Device, schemeOf } from '#ring';
import { runningProcesses, type Tuning, upgradeNotes } from '#settings';
import type { DeviceView, HealthView } from './views.js';

/** Every object of a policy has the same full margin, so any name will do to compute it. */
const ANY_NAME = { account: 'a', container: 'c', object: 'o' };
const MIN_FRESH_MS = 500;
/** However many people and scrapers ask, counting takes at most a fifth of the time. */
const REST_FACTOR = 4;

/** Devices that share a file system, as those of `apus up` do, count once. */
function capacityOf(devices: readonly DeviceView[]): HealthView['capacity'] {
  const serving = devices.filter(({ state }) => state !== 'down');
  const disks = [...new Map(serving.map((device) => [device.fileSystem ?? device.id, device])).values()];
  const sum = (field: 'totalBytes' | 'freeBytes'): number =>
    disks.reduce((bytes, disk) => bytes + disk[field], 0);
  return { totalBytes: sum('totalBytes'), freeBytes: sum('freeBytes'), fileSystems: disks.length };
}

/** The store's health, worked out when asked for and shared by all who ask. */
export class HealthWatch {
  #latest: Promise<HealthView> | undefined;
  #freshUntil = 0;
  #mostLeft = 0;

  constructor(
    private readonly context: ActorContext,
    private readonly tuning: { readonly current: Tuning },
  ) {}

  current(): Promise<HealthView> {
    const { clock } = this.context;
    const began = clock.elapsed();
    if (this.#latest && began < this.#freshUntil) return this.#latest;
    this.#freshUntil = Infinity;
    return (this.#latest = gatherHealth(this.context, this.tuning.current)
      .then((health) => this.#viewOf(health))
      .finally(() => {
        const now = clock.elapsed();
        this.#freshUntil = now + Math.max(MIN_FRESH_MS, REST_FACTOR * (now - began));
      }));
  }

  #deviceOf(
    { id, name, region, zone, ip }: Device,
    health: Health['devices'][number] | undefined,
  ): DeviceView {
    const { member, report } = this.context.directory.owner(id) ?? {};
    const { state = 'down', lacking = null, misplaced = null, safeToPull = false } = health ?? {};
    const { fault = null, problem = null, stalled = false } = health ?? {};
    return {
      ...{ id, name, region, zone, host: ip, state, lacking, misplaced, safeToPull },
      ...{ fault, problem, stalled },
      fileSystem: report?.fileSystem ? `${member?.beat.host} ${report.fileSystem}` : null,
      totalBytes: report?.totalBytes ?? 0,
      freeBytes: report?.freeBytes ?? 0,
    };
  }

  #viewOf({ devices: judged, margins, ...health }: Health): HealthView {
    const { clock, level } = this.context;
    const topology = this.context.topology.current;
    const byId = new Map(judged.map((device) => [device.id, device]));
    const devices = topology.devices.map((device) => this.#deviceOf(device, byId.get(device.id)));
    this.#mostLeft = health.repair.left && Math.max(this.#mostLeft, health.repair.left);
    const heldUp = heldUpSentence(health.heldUp, (id) => topology.device(id)?.name ?? id);
    return {
      ...health,
      details: [accessSentence(health), ...(heldUp ? [heldUp] : []), ...upgradeNotes(this.context)],
      at: clock.now(),
      mostLeft: this.#mostLeft,
      devices,
      capacity: capacityOf(devices),
      policies: topology.policies.map((policy) => ({
        name: policy.name,
        scheme: schemeOf(policy),
        isDefault: policy.isDefault,
        fullMargin: fullMargin(Placement.of(topology, policy.index, ANY_NAME)),
        margins: margins.filter((one) => one.policy === policy.index),
      })),
      processes: runningProcesses(this.context).map((beat) => {
        const { roles, host, pid, startedAt = null } = beat;
        return { roles, host, pid, startedAt, version: releaseOf(beat) };
      }),
      featureLevel: level.current,
      warnings: [...topology.warnings],
    };
  }
}
