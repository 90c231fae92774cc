// Has every device pack its small files, or purge its packs of what has been removed. The devices do the work, a step
// at a time, and this sets the pace. Neither side keeps state, so a run can be cut short and repeated.
import {
  type ActorContext,
  asBackground,
  backgroundTxn,
  isFault,
  MAX_PACK_STEP,
  NOTHING_PACKED,
  type PackTally,
} from '#protocol';
import type { DeviceId } from '#ring';
import { forEachLimited, sleep } from '#runtime';

const PARALLEL_DEVICES = 32;
const STEP_TIMEOUT_MS = 120_000;
/** A step is tried this often, a second apart, which outlasts a lost message and a quick restart. */
const MAX_ATTEMPTS = 4;
const RETRY_MS = 1000;

/** A device on which the work did not reach its end. */
export interface UnfinishedDevice {
  device: DeviceId;
  reason: string;
}

interface RunOptions {
  /** Ends the run after the steps that are under way. */
  signal?: AbortSignal;
  /** `done` is from 0 to 1. */
  onProgress?(done: number): void;
}

interface StepResult {
  next: string | null;
  done: number;
  /** The least time that the step may take under the rate. */
  costMs: number;
}

type Step = (device: DeviceId, after: string) => Promise<StepResult>;

async function onEveryDevice(
  { clock, topology }: ActorContext,
  { signal, onProgress }: RunOptions,
  step: Step,
): Promise<UnfinishedDevice[]> {
  const devices = topology.current.devices.map(({ id }) => id);
  const reasons = new Map<DeviceId, string>();
  let total = 0;
  await forEachLimited(devices, PARALLEL_DEVICES, async (device) => {
    let [after, done, failures] = ['', 0, 0];
    while (!signal?.aborted) {
      const began = clock.elapsed();
      let result: StepResult;
      try {
        result = await step(device, after);
        failures = 0;
      } catch (error) {
        if (!isFault(error)) throw error;
        if (++failures === MAX_ATTEMPTS) return void reasons.set(device, error.message);
        result = { next: after, done, costMs: RETRY_MS };
      }
      total += result.done - done;
      done = result.done;
      onProgress?.(total / devices.length);
      if (result.next === null) return;
      after = result.next;
      const pauseMs = Math.ceil(result.costMs - (clock.elapsed() - began));
      if (pauseMs > 0) await sleep(clock, pauseMs, signal);
    }
    reasons.set(device, 'It was interrupted.');
  });
  return devices.flatMap((device) => (reasons.has(device) ? [{ device, reason: reasons.get(device)! }] : []));
}

const msFor = (amount: number, perSecond: number): number =>
  perSecond > 0 ? (1000 * amount) / perSecond : 0;

export interface PackResult {
  /** An object counts once for each device that holds something of it. */
  totals: PackTally;
  unfinished: UnfinishedDevice[];
}

/** `objectsPerSecond` is for each device, and 0 is no limit. */
export async function packDevices(
  context: ActorContext,
  objectsPerSecond: number,
  {
    signal,
    onProgress,
  }: Omit<RunOptions, 'onProgress'> & { onProgress?(done: number, totals: PackTally): void } = {},
): Promise<PackResult> {
  const { callDevice } = asBackground(context);
  const options = { txn: backgroundTxn(context.random), timeoutMs: STEP_TIMEOUT_MS };
  const limit = Math.min(objectsPerSecond || Infinity, MAX_PACK_STEP);
  const totals = { ...NOTHING_PACKED };
  const partitions = new Map<DeviceId, number>();
  const step: Step = async (device, after) => {
    const { next, visited, partitionsLeft, tally } = await callDevice(
      device,
      'pack.files',
      { device, after, limit },
      options,
    );
    for (const kind of Object.keys(totals) as (keyof PackTally)[]) totals[kind] += tally[kind];
    const all = Math.max(partitions.get(device) ?? 1, partitionsLeft);
    partitions.set(device, all);
    return { next, done: 1 - partitionsLeft / all, costMs: msFor(visited, objectsPerSecond) };
  };
  const unfinished = await onEveryDevice(
    context,
    { signal, onProgress: (done) => onProgress?.(done, totals) },
    step,
  );
  return { totals, unfinished };
}

/**
 * Afterwards, only the devices that it gives back may have bytes in their packs that were removed before the call.
 * `mibPerSecond` is for each device, and 0 is no limit.
 */
export function purgeDevices(
  context: ActorContext,
  mibPerSecond: number,
  run: RunOptions = {},
): Promise<UnfinishedDevice[]> {
  const { callDevice } = asBackground(context);
  const options = { txn: backgroundTxn(context.random), timeoutMs: STEP_TIMEOUT_MS };
  return onEveryDevice(context, run, async (device, after) => {
    const { next, progress, bytesRewritten } = await callDevice(
      device,
      'pack.purge',
      { device, after },
      options,
    );
    return { next, done: progress, costMs: msFor(bytesRewritten / 2 ** 20, mibPerSecond) };
  });
}
