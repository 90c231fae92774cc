import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { StoreError } from '#protocol';
import { systemClock } from '#runtime';
import { ByteWindow } from '../../packages/protocol/byte-window.js';
import { MiB } from '../support/index.js';

const FRAGMENT = MiB / 4;
const TIMEOUT_MS = 10_000;

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());

const wait = (ms: number) => new Promise<void>((resolve) => setTimeout(resolve, ms));
const timingOut = (ms: number) => wait(ms).then(() => Promise.reject(new StoreError('timeout', 'a call')));

/** A window in front of a network that carries one message after the other, to devices that take `diskMs`. */
function over(bytesPerMs: number, diskMs = 1) {
  const window = new ByteWindow(systemClock, () => MiB);
  const began = performance.now();
  const seen = { sent: 0, underWay: 0, mostUnderWay: 0, longestMs: 0, isFrozen: false };
  let busyUntil = 0;
  const cross = (bytes: number) => {
    busyUntil = Math.max(busyUntil, performance.now()) + bytes / bytesPerMs;
    seen.longestMs = Math.max(seen.longestMs, busyUntil - performance.now());
    return wait(busyUntil - performance.now());
  };
  const ping = () => (seen.isFrozen ? timingOut(3000) : cross(0));

  /** Gives how each call ended, and the time until the last one did. */
  async function call(count: number, device: string, isWanted?: () => boolean) {
    const send = async () => {
      seen.sent++;
      seen.mostUnderWay = Math.max(seen.mostUnderWay, (seen.underWay += FRAGMENT));
      await cross(FRAGMENT);
      await (device === 'hung' || seen.isFrozen ? timingOut(TIMEOUT_MS) : wait(diskMs));
      seen.underWay -= FRAGMENT;
    };
    const run = () =>
      window
        .run({ device, bytes: FRAGMENT, send, ping, isWanted }, () => FRAGMENT)
        .then(
          () => 'done',
          (error: StoreError) => error.code,
        );
    const ends = new Set(await Promise.all(Array.from({ length: count }, run)));
    return { ends: [...ends], ms: performance.now() - began };
  }
  return { call, seen };
}

async function finished<T>(work: Promise<T>) {
  await vi.runAllTimersAsync();
  return work;
}

test.each([10, 50])('%i Mbit/s are kept busy, with little more than a second under way', async (mbit) => {
  const { call, seen } = over(mbit * 125);
  const { ends, ms } = await finished(call(400, 'sound'));
  expect(ends).toEqual(['done']);
  expect(ms).toBeLessThan((1.02 * 400 * FRAGMENT) / (mbit * 125));
  expect(seen.longestMs).toBeLessThan(1600);
});

test('on a fast network the window opens to its limit, and no further', async () => {
  const { call, seen } = over(MiB, 50);
  await finished(call(1000, 'sound'));
  expect(seen.mostUnderWay).toBe(16 * MiB);
});

test('calls for a hung device hold others up only briefly, and fail together', async () => {
  const { call } = over(MiB);
  const [hung, sound] = await finished(Promise.all([call(100, 'hung'), call(100, 'sound')]));
  expect(sound.ends).toEqual(['done']);
  expect(sound.ms).toBeLessThan(1000);
  expect(hung.ends).toEqual(['timeout']);
  expect(hung.ms).toBeLessThan(TIMEOUT_MS + 1000);
});

test('a frozen process is sent one window, and the calls that wait for it fail with the first', async () => {
  const { call, seen } = over(MiB);
  seen.isFrozen = true;
  for (const { ends, ms } of await finished(Promise.all([call(50, 'a'), call(50, 'b')]))) {
    expect(ends).toEqual(['timeout']);
    expect(ms).toBeLessThan(TIMEOUT_MS + 1000);
  }
  expect(seen.sent).toBe(MiB / FRAGMENT);
});

test('a call that is no longer wanted when its turn comes is not sent', async () => {
  const { call, seen } = over(1000);
  const [, unwanted] = await finished(Promise.all([call(8, 'a'), call(8, 'a', () => false)]));
  expect([unwanted.ends, seen.sent]).toEqual([['gone'], 8]);
});
