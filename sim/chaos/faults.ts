import { mkdirSync, renameSync, rmSync } from 'node:fs';
import path from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { DeviceId, Topology } from '#ring';
import type { Outages } from '../check/outages.js';
import type { SimRandom } from '../parts/random.js';
import type { Cluster, Harness } from './cluster.js';

/**
 * These times are generous, because the machine may be busy. A longer outage only excuses more reads from being fresh.
 */
const REJOIN_MS = 3000;
const RECONNECT_MS = 10_000;

/** The faults of a chaos run. They come one at a time, and each is mended before it returns. */
export class ChaosFaults {
  /** These processes are never killed, so that a leak has the whole run to show. */
  readonly spared: string[];

  readonly faults: Record<string, () => Promise<string>> = {
    'kill -9 a storage host': () => this.#kill([this.#pickKillable(this.harness.HOSTS)]),
    'kill -9 two storage hosts': () =>
      this.#kill(this.random.shuffled(this.harness.HOSTS.slice(1)).slice(0, 2)),
    'kill -9 a proxy': () => this.#kill([this.#pickKillable(this.harness.PROXIES)]),
    'kill -9 a NATS server': () => this.#kill([this.random.pick(this.harness.SERVERS)]),
    'wipe all NATS state': () => this.#kill(this.harness.SERVERS, () => this.cluster.wipeBus()),
    'SIGSTOP a storage host': () => this.#freeze(this.random.pick(this.harness.HOSTS)),
    'SIGSTOP a proxy or repair': () =>
      this.#freeze(this.random.pick([...this.harness.PROXIES, this.harness.BACKGROUND])),
    'SIGSTOP a NATS server': () => this.#freeze(this.random.pick(this.harness.SERVERS)),
    'cut the direct links': () => this.#cutLinks(),
    'pull two disks': () => this.#pull(),
    'replace a disk': () => this.#replace(),
    'swap two disks': () => this.#swap(),
  };

  constructor(
    private readonly harness: Harness,
    private readonly cluster: Cluster,
    private readonly topology: Topology,
    private readonly outages: Outages,
    private readonly random: SimRandom,
  ) {
    this.spared = [harness.HOSTS[0]!, harness.PROXIES[0]!, harness.BACKGROUND];
  }

  /** Returns once every device holds what it should, and fails if that takes too long. */
  async repair(): Promise<void> {
    for (let attempt = 1; ; attempt++) {
      try {
        await this.cluster.run(this.harness.HOSTS[0]!, 'repair');
        const status = await this.cluster.run(this.harness.HOSTS[0]!, 'status', '--json');
        const waiting = (JSON.parse(status) as { devices: { name: string; state: string }[] }).devices.find(
          ({ state }) => state !== 'up',
        );
        if (!waiting) return;
        throw new Error(`${waiting.name} is still ${waiting.state} after repair`);
      } catch (error) {
        if (attempt === 10) throw error;
        await sleep(REJOIN_MS);
      }
    }
  }

  #pickKillable(names: readonly string[]): string {
    return this.random.pick(names.filter((name) => !this.spared.includes(name)));
  }

  #waitOutFault(): Promise<void> {
    return sleep(this.random.scale(500, 10_000));
  }

  #idsOf(folders: readonly string[]): DeviceId[] {
    const names = folders.map((folder) => path.basename(folder));
    return this.topology.devices.filter(({ name }) => names.includes(name)).map(({ id }) => id);
  }

  #recordOutage(names: readonly string[]): () => void {
    const { HOSTS, SERVERS } = this.harness;
    const ends = names.map((name) => {
      const end = HOSTS.includes(name)
        ? this.outages.begin(this.#idsOf(this.cluster.disksOf(name)))
        : this.outages.begin('all', SERVERS.includes(name) ? undefined : name);
      return () => end(SERVERS.includes(name) ? RECONNECT_MS : REJOIN_MS);
    });
    return () => ends.forEach((end) => end());
  }

  async #kill(names: readonly string[], meanwhile?: () => void): Promise<string> {
    const end = this.#recordOutage(names);
    await this.cluster.stop('SIGKILL', ...names);
    meanwhile?.();
    await this.#waitOutFault();
    await this.cluster.start(...names);
    end();
    return names.join(' ');
  }

  async #freeze(name: string): Promise<string> {
    const { pid } = this.cluster.processes.get(name)!;
    const end = this.#recordOutage([name]);
    process.kill(pid, 'SIGSTOP');
    await this.#waitOutFault();
    process.kill(pid, 'SIGCONT');
    end();
    return name;
  }

  /** Cutting links records no outage, since the bus takes over. */
  async #cutLinks(): Promise<string> {
    const { HOSTS } = this.harness;
    for (let cuts = this.random.between(2, 6); cuts > 0; cuts--) {
      for (const name of HOSTS) process.kill(this.cluster.processes.get(name)!.pid, 'SIGWINCH');
      await sleep(this.random.between(200, 2000));
    }
    return HOSTS.join(' ');
  }

  /** Takes `count` disks out, and gives `refit` their places and where they lie now. */
  async #withDisks(
    count: number,
    refit: (disks: { place: string; away: string }[]) => Promise<void>,
  ): Promise<string> {
    const places = this.random
      .shuffled(this.harness.HOSTS.flatMap((host) => this.cluster.disksOf(host)))
      .slice(0, count);
    const disks = places.map((place, at) => ({ place, away: path.join(this.cluster.root, `away-${at}`) }));
    const end = this.outages.begin(this.#idsOf(places));
    for (const { place, away } of disks) renameSync(place, away);
    await refit(disks);
    end(REJOIN_MS);
    return places.map((place) => path.basename(place)).join(' ');
  }

  #pull(): Promise<string> {
    return this.#withDisks(2, async (disks) => {
      await this.#waitOutFault();
      for (const { place, away } of disks) renameSync(away, place);
    });
  }

  #replace(): Promise<string> {
    return this.#withDisks(1, async (disks) => {
      await this.#waitOutFault();
      for (const { place, away } of disks) {
        rmSync(away, { recursive: true, maxRetries: 5 });
        mkdirSync(place);
      }
      await this.repair();
    });
  }

  #swap(): Promise<string> {
    return this.#withDisks(2, async (disks) => {
      await this.#waitOutFault();
      disks.forEach(({ place }, at) => renameSync(disks[1 - at]!.away, place));
      await this.repair();
    });
  }
}
