// Works out the store's health for the pages and the metrics, and shares each result among all who ask.
import { Placement } from '#objects';
import { type ActorContext, HEARTBEAT_MS, releaseOf } from '#protocol';
import { accessSentence, fullMargin, gatherHealth, type Health, heldUpSentence } from '#repair';
import { type Device, schemeOf } from '#ring';
import { sleep } from '#runtime';
import { runningProcesses, type Tuning, upgradeNotes } from '#settings';
import type { DeviceView, HealthView } from './views.js';

/** Every object of a policy has the same full margin, so any name will do to compute it. */
const ANY_NAME = { account: 'a', container: 'c', object: 'o' };
const MIN_FRESH_MS = 500;
/** However many people and scrapers ask, counting takes about a fifth of the time while nothing changes. */
const REST_FACTOR = 4;
const MAX_FRESH_MS = 15_000;
/** After hearing the bus for this long, the console has had a heartbeat from every process that runs. */
const SETTLE_MS = 1.5 * HEARTBEAT_MS;
const SETTLE_PATIENCE_MS = 3 * HEARTBEAT_MS;
const SETTLE_POLL_MS = 100;
const DEAF = {
  summary: 'Unknown: the console does not hear the store.',
  details: [
    'Either NATS is down, and with it the store, or this console is cut off or overloaded. ' +
      'Run `apus status` on another host, and read the log.',
  ],
};

/** It changes when the heartbeats tell of something that may change the health. */
function signsOf({ directory, topology }: ActorContext): string {
  const devices = topology.current.devices.map(({ id }) => {
    const { state, fault } = directory.owner(id)?.report ?? {};
    return `${state} ${fault}`;
  });
  const processes = directory.members().map(({ beat }) => `${beat.address} ${beat.roles.length}`);
  return [topology.current.version, ...devices, ...processes.sort()].join();
}

/** Devices that share a file system, as those of `apus up` do, count once. */
function capacityOf(devices: readonly DeviceView[]): HealthView['capacity'] {
  const serving = devices.filter(({ state }) => state !== 'down');
  const disks = [...new Map(serving.map((device) => [device.fileSystem ?? device.id, device])).values()];
  const sum = (field: 'totalBytes' | 'freeBytes'): number =>
    disks.reduce((bytes, disk) => bytes + disk[field], 0);
  return { totalBytes: sum('totalBytes'), freeBytes: sum('freeBytes'), fileSystems: disks.length };
}

export class HealthWatch {
  #counting: Promise<HealthView> | undefined;
  #latest: { view: HealthView; signs: string; endedAt: number; tookMs: number } | undefined;
  #mostLeft = 0;

  constructor(
    private readonly context: ActorContext,
    private readonly tuning: { readonly current: Tuning },
  ) {}

  async current(): Promise<HealthView> {
    return this.#fresh() ?? (this.#counting ??= this.#count().finally(() => (this.#counting = undefined)));
  }

  #fresh(): HealthView | undefined {
    if (!this.#latest) return undefined;
    const { view, signs, endedAt, tookMs } = this.#latest;
    const ageMs = this.context.clock.elapsed() - endedAt;
    const holds = ageMs < Math.min(REST_FACTOR * tookMs, MAX_FRESH_MS) && signs === signsOf(this.context);
    return ageMs < MIN_FRESH_MS || (holds && !view.isDeaf) ? view : undefined;
  }

  /**
   * To a process that was paused or cut off, every device seems silent and every call times out. So a count is trusted
   * only if the console heard the bus from a while before it until its end.
   */
  async #count(isRepeat = false): Promise<HealthView> {
    const { clock, directory } = this.context;
    const deadline = clock.elapsed() + SETTLE_PATIENCE_MS;
    while (directory.hearingMs() < SETTLE_MS && clock.elapsed() < deadline)
      await sleep(clock, SETTLE_POLL_MS);
    const [began, signs, heardMs] = [clock.elapsed(), signsOf(this.context), directory.hearingMs()];
    const health = await gatherHealth(this.context, this.tuning.current);
    const endedAt = clock.elapsed();
    const tookMs = endedAt - began;
    const isTrusted = heardMs >= SETTLE_MS && directory.hearingMs() > tookMs + SETTLE_MS / 2;
    const mayHearAgain = heardMs + directory.hearingMs() > 0;
    if (!isTrusted && mayHearAgain && !isRepeat) return this.#count(true);
    const view = { ...this.#viewOf(health), ...(!isTrusted && { ...DEAF, isDeaf: true }) };
    this.#latest = { view, signs, endedAt, tookMs };
    return view;
  }

  #deviceOf(
    { id, name, region, zone, weight, ip }: Device,
    health: Health['devices'][number] | undefined,
  ): DeviceView {
    const { member, report } = this.context.directory.owner(id) ?? {};
    const { state = 'down', lacking = null, misplaced = null, safeToPull = false } = health ?? {};
    const { fault = null, problem = null, stalled = false } = health ?? {};
    return {
      ...{ id, name, region, zone, weight, host: ip, state, lacking, misplaced, safeToPull },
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
      isDeaf: false,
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
