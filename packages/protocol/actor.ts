// Joins a process to the bus. The `ActorContext` is all that an actor gets of the world, so the simulator can supply
// its own.
import type { TopologySource } from '#ring';
import { every, type Runtime } from '#runtime';
import { countCrossRegionBytes } from './cross-region.js';
import { Directory, HEARTBEAT_MS } from './directory.js';
import { ALWAYS_FIRST_LEVEL, type LevelSource } from './feature-level.js';
import type { Heartbeat, KeysLacking } from './notices.js';
import { Peer } from './peer.js';

export interface Identity {
  roles: string[];
  host: string;
  pid: number;
  region: number | null;
  startedAt?: number;
  supervised?: boolean;
  release?: string;
  keysLacking?: KeysLacking;
}

export type Ownership = Pick<Heartbeat, 'queue' | 'devices'>;

/** What the actors of one process share. */
export interface ActorContext extends Runtime {
  readonly identity: Identity;
  readonly topology: TopologySource;
  readonly level: LevelSource;
  readonly peer: Peer;
  readonly directory: Omit<Directory, 'call'>;
  /** Calls the process that owns a device. */
  readonly callDevice: Directory['call'];
  /** Puts the process's devices into its heartbeats. */
  own(describe: () => Ownership): void;
  /** Sends a heartbeat now. */
  beat(): void;
  /** Says goodbye and fails the calls under way. The bus stays open. */
  leave(): void;
}

/** Joins the bus. A process without roles, such as a command, sends no heartbeats. */
export function joinBus(
  runtime: Runtime,
  topology: TopologySource,
  identity: Identity,
  level = ALWAYS_FIRST_LEVEL,
): ActorContext {
  const peer = new Peer(runtime, level);
  const directory = new Directory(
    peer,
    runtime,
    countCrossRegionBytes(runtime.tracer, topology, identity.region),
  );
  let describe = (): Ownership => ({ queue: null, devices: [] });
  const beat = (): void => {
    if (identity.roles.length === 0) return;
    const topologyVersion = topology.current.version;
    const link = runtime.links?.offer;
    peer.announce('member.alive', {
      ...identity,
      ...describe(),
      address: peer.address,
      topologyVersion,
      link,
    });
  };
  const running = [every(runtime.clock, HEARTBEAT_MS, beat), peer.listen('member.who', beat)];
  return {
    ...runtime,
    identity,
    topology,
    level,
    peer,
    directory,
    callDevice: (...call) => directory.call(...call),
    beat,
    own(ownership) {
      describe = ownership;
      beat();
    },
    leave() {
      for (const cancel of running) cancel();
      peer.announce('member.left', { address: peer.address });
      directory.close();
      peer.close();
    },
  };
}
