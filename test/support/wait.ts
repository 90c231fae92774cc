import { randomInt } from 'node:crypto';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

/** Waits until `check` gives something truthy without throwing, and returns that. */
export async function eventually<T>(check: () => T | Promise<T>, what = String(check), timeoutMs = 120_000) {
  const deadline = Date.now() + timeoutMs;
  for (let cause; ;) {
    const began = Date.now();
    try {
      const result = await check();
      if (result) return result as NonNullable<Awaited<T>>;
    } catch (error) {
      cause = error;
    }
    if (Date.now() > deadline) throw new Error(`not within ${timeoutMs} ms: ${what}`, { cause });
    // A check that starts a process would otherwise take a core from the work that it waits for.
    await sleep(Math.min(50 + Date.now() - began, 1000));
  }
}

export function isFree(port: number) {
  return new Promise<boolean>((resolve) => {
    const server = net.createServer().once('error', () => resolve(false));
    server.listen(port, '127.0.0.1', () => server.close(() => resolve(true)));
  });
}

/** The first of ten free ports in a row, below those that the system hands out by itself. */
export async function freePorts() {
  for (;;) {
    const base = randomInt(1000, 2500) * 10;
    const free = await Promise.all(Array.from({ length: 10 }, (_, offset) => isFree(base + offset)));
    if (free.every(Boolean)) return base;
  }
}
