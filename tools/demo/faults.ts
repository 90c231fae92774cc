import { randomInt } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { objectFolder } from '#archive';
import type { RoleHost } from '#host/run';
import type { StoreDir } from '#host/store';
import { Placement } from '#objects';
import { pathOf, StoreError } from '#protocol';
import type { DemoAction, DemoControls, DemoResult } from '../../services/console/index.js';
import type { DemoTraffic } from './traffic.js';

/** The archives of a photo this large are files of their own, in which a bit is easy to flip. */
const UNPACKED_BYTES = 256 * 1024;

/** This is one more than the code tolerates, so that an outage can be seen too. */
const MAX_PULLED = 3;

const any = <T>(items: readonly T[]): T | undefined => items[randomInt(items.length || 1)];
const entries = (folder: string): string[] => (fs.existsSync(folder) ? fs.readdirSync(folder) : []);

/** Does to the demo's own folders and processes what the world does to real ones. */
export class DemoFaults implements DemoControls {
  /** The disks that are out, in the order in which they were pulled. */
  readonly #pulled: string[] = [];
  /** The addresses of killed processes, which stay in the directory for a moment. */
  readonly #killed = new Set<string>();
  readonly #actionsById: Record<string, { title: string; can?: () => boolean; run: () => DemoResult }> = {
    pull: { title: 'Pull a disk', can: () => this.#pulled.length < MAX_PULLED, run: () => this.#pull() },
    return: { title: 'Put it back', can: () => this.#pulled.length > 0, run: () => this.#putBack() },
    replace: { title: 'Replace it', can: () => this.#pulled.length > 0, run: () => this.#replace() },
    flip: { title: 'Flip a bit', run: () => this.#flip() },
    kill: { title: 'Kill an actor', run: () => this.#kill() },
  };

  constructor(
    private readonly dir: StoreDir,
    private readonly host: RoleHost,
    private readonly traffic: DemoTraffic,
  ) {}

  actions(): DemoAction[] {
    return Object.entries(this.#actionsById).map(([id, { title, can }]) => ({
      id,
      title,
      enabled: can?.() ?? true,
    }));
  }

  async run(action: string): Promise<DemoResult> {
    if (this.actions().some(({ id, enabled }) => id === action && enabled))
      return this.#actionsById[action]!.run();
    throw new StoreError('bad-request', 'That cannot be done now');
  }

  #devicePath(device = ''): string {
    return this.dir.at(path.join('devices', device));
  }

  #pulledPath(device: string): string {
    return this.dir.at(`pulled-${device}`);
  }

  #pull(): DemoResult {
    const device = any(entries(this.#devicePath()))!;
    fs.renameSync(this.#devicePath(device), this.#pulledPath(device));
    this.#pulled.push(device);
    return { message: `Disk ${device} is out. Put it back, or replace it with an empty one.` };
  }

  #putBack(): DemoResult {
    const device = this.#pulled.pop()!;
    fs.renameSync(this.#pulledPath(device), this.#devicePath(device));
    return { message: `Disk ${device} is back. Repair brings it the writes that it missed.` };
  }

  #replace(): DemoResult {
    const device = this.#pulled.pop()!;
    fs.rmSync(this.#pulledPath(device), { recursive: true, maxRetries: 5 });
    fs.mkdirSync(this.#devicePath(device));
    return { message: `Disk ${device} is new and empty. Repair rebuilds its archives from the others.` };
  }

  /** Flips a bit in a data fragment, which the next read is sure to meet. */
  #flip(): DemoResult {
    const { account, container, object } = any(
      this.traffic.photos.filter(({ size }) => size > UNPACKED_BYTES),
    )!;
    const name = { account, container, object };
    const topology = this.host.context.topology.current;
    const { key, primaries } = Placement.of(topology, topology.defaultPolicy.index, name);
    for (const { name: device } of primaries) {
      const folder = path.join(this.#devicePath(device), objectFolder(key));
      const [file] = entries(folder).filter((entry) => entry.endsWith('.data'));
      if (!file) continue;
      const bytes = fs.readFileSync(path.join(folder, file));
      bytes[bytes.length >> 1]! ^= 1;
      fs.writeFileSync(path.join(folder, file), bytes);
      this.traffic.read(name).catch(() => {});
      return {
        message: `A bit of ${object} has flipped on ${device}. A read finds it, and the archive is rebuilt.`,
        object: name,
      };
    }
    throw new StoreError('unavailable', pathOf(name));
  }

  /** The bus is the demo's own, so everyone on it is a process that the demo started. */
  #kill(): DemoResult {
    const { directory } = this.host.context;
    const beats = directory.members().map(({ beat }) => beat);
    const victim = any(beats.filter(({ supervised, address }) => supervised && !this.#killed.has(address)));
    if (!victim) throw new StoreError('unreachable', 'A process to kill');
    this.#killed.add(victim.address);
    process.kill(victim.pid, 'SIGKILL');
    return {
      message: `Process ${victim.pid} (${victim.roles.join(', ')}) was killed. The supervisor starts another.`,
    };
  }
}
