import { randomBytes } from 'node:crypto';
import { UsageError } from '#host';
import { messageOf } from '#protocol';
import { forEachLimited } from '#runtime';
import type { SwiftConnection } from './connection.js';

export interface BenchWorkload {
  size: number;
  clients: number;
}

export interface Figures {
  operationsPerSecond: number;
  bytesPerSecond: number;
  p50Ms: number;
  p99Ms: number;
  errors: number;
  firstError?: string;
}

const MAX_ERRORS = 100;
const MAX_OPERATIONS = 1_000_000;
const CLEANERS = 16;

/** Keeps `clients` repeating `operation` for `seconds`. */
export async function measure(
  { size, clients }: BenchWorkload,
  seconds: number,
  signal: AbortSignal,
  operation: () => Promise<void>,
): Promise<Figures> {
  const latencies: number[] = [];
  const errors: string[] = [];
  const start = performance.now();
  const goesOn = (): boolean =>
    performance.now() - start < seconds * 1000 &&
    errors.length < MAX_ERRORS &&
    latencies.length < MAX_OPERATIONS &&
    !signal.aborted;
  const client = async (): Promise<void> => {
    while (goesOn()) {
      const began = performance.now();
      await operation().then(
        () => latencies.push(performance.now() - began),
        (error: unknown) => errors.push(messageOf(error)),
      );
    }
  };
  await Promise.all(Array.from({ length: clients }, client));
  const operationsPerSecond = (1000 * latencies.length) / (performance.now() - start);
  latencies.sort((a, b) => a - b);
  const percentile = (share: number): number => latencies[Math.ceil(share * latencies.length) - 1] ?? 0;
  const [p50Ms, p99Ms] = [percentile(0.5), percentile(0.99)];
  return {
    operationsPerSecond,
    bytesPerSecond: operationsPerSecond * size,
    p50Ms,
    p99Ms,
    errors: errors.length,
    firstError: errors[0],
  };
}

/** Writes objects into a container of its own for `seconds`, reads them for as long, and deletes them all. */
export async function runWorkload(
  swift: SwiftConnection,
  policy: string | undefined,
  workload: BenchWorkload,
  { seconds, signal }: { seconds: number; signal: AbortSignal },
): Promise<{ put: Figures; get: Figures }> {
  const container = `apus-bench-${randomBytes(6).toString('hex')}`;
  const made = await swift.request('PUT', container, {
    headers: policy ? { 'x-storage-policy': policy } : {},
  });
  if (made.status !== 201)
    throw new UsageError(
      `Making a container with policy ${policy ?? '(default)'} gave status ${made.status}.`,
    );
  const body = randomBytes(workload.size);
  const tried: string[] = [];
  const stored: string[] = [];
  let reads = 0;

  const put = await measure(workload, seconds, signal, async () => {
    const path = `${container}/${tried.length}`;
    tried.push(path);
    const { status } = await swift.request('PUT', path, { body });
    if (status !== 201) throw new Error(`PUT gave status ${status}`);
    stored.push(path);
  });
  const get = await measure(workload, stored.length > 0 ? seconds : 0, signal, async () => {
    const { status, length } = await swift.request('GET', stored[reads++ % stored.length] ?? '');
    if (status !== 200 || length !== body.length)
      throw new Error(`GET gave status ${status} and ${length} bytes`);
  });

  await forEachLimited(tried, CLEANERS, async (path) => void (await swift.request('DELETE', path)));
  if ((await swift.request('DELETE', container)).status !== 204)
    console.error(`Could not delete the container ${container}.`);
  return { put, get };
}
