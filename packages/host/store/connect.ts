// What a real process needs to join the bus: its runtime, its identity, and a wait for the devices' owners.
import { hostname } from 'node:os';
import { type ActorContext, type Identity, RELEASE } from '#protocol';
import type { DeviceId } from '#ring';
import {
  type Bus,
  type Logger,
  type Runtime,
  silentTracer,
  sleep,
  systemClock,
  systemMd5,
  systemRandom,
} from '#runtime';

const DISCOVERY_MS = 2000;
const POLL_MS = 10;

export function realRuntime<B extends Bus>(bus: B, log: Logger): Runtime & { bus: B } {
  return { bus, log, clock: systemClock, random: systemRandom, tracer: silentTracer, md5: systemMd5 };
}

export function identityOf(roles: string[], region: number | null): Identity {
  return {
    roles,
    region,
    host: hostname(),
    pid: process.pid,
    startedAt: systemClock.now(),
    release: RELEASE,
  };
}

/** Waits until each of these devices has an owner. Gives false if the time runs out first. */
export async function awaitOwners(
  { clock, directory, topology }: ActorContext,
  devices: readonly DeviceId[] = topology.current.devices.map(({ id }) => id),
  timeoutMs = DISCOVERY_MS,
): Promise<boolean> {
  const deadline = clock.elapsed() + timeoutMs;
  while (!devices.every((id) => directory.owner(id))) {
    if (clock.elapsed() > deadline) return false;
    await sleep(clock, POLL_MS);
  }
  return true;
}
