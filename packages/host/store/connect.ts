import { hostname } from 'node:os';
import type { ActorContext, Identity } from '#protocol';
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

const ROLL_CALL_MS = 2000;
const LOOK_MS = 10;

export function realRuntime<B extends Bus>(bus: B, log: Logger): Runtime & { bus: B } {
  return { bus, log, clock: systemClock, random: systemRandom, tracer: silentTracer, md5: systemMd5 };
}

export function identityOf(roles: string[], region: number | null): Identity {
  return { roles, region, host: hostname(), pid: process.pid, startedAt: systemClock.now() };
}

/** Waits until each of these devices has an owner, and says whether that came to pass. */
export async function awaitOwners(
  { clock, directory, topology }: ActorContext,
  devices: readonly DeviceId[] = topology.current.devices.map(({ id }) => id),
  patienceMs = ROLL_CALL_MS,
): Promise<boolean> {
  const deadline = clock.elapsed() + patienceMs;
  while (!devices.every((id) => directory.owner(id))) {
    if (clock.elapsed() > deadline) return false;
    await sleep(clock, LOOK_MS);
  }
  return true;
}
