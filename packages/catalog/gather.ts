// Sends one call to many devices and collects their answers, without waiting for devices that are slow or gone.
import { type ActorContext, type CallName, isFault, type ReplyOf, type RequestOf } from '#protocol';
import type { DeviceId } from '#ring';
import { type Cancel, type Clock, every } from '#runtime';

export type Answer<C extends CallName> = ReplyOf<C> & { device: DeviceId };

export interface FanOut<C extends CallName> {
  txn: string;
  devices: readonly DeviceId[];
  call: C;
  request: Omit<RequestOf<C>, 'device'>;
  enough: (answers: readonly Answer<C>[]) => boolean;
  /** Whether the answers will do once the others have been awaited for `TOLERANCE_MS`. */
  tolerable?: (answers: readonly Answer<C>[]) => boolean;
}

const TIMEOUT_MS = 8000;
/** How often to check whether the devices that have yet to answer still send heartbeats. */
const CHECK_MS = 125;
const TOLERANCE_MS = 1000;
const HEDGE_MS = 750;
const MAX_ATTEMPTS = 3;

/** Gives undefined if the work fails with a fault. Any other error is a bug, and is thrown. */
export function unlessFault<T>(work: Promise<T>): Promise<T | undefined> {
  return work.catch((error: unknown) => {
    if (isFault(error)) return undefined;
    throw error;
  });
}

/** Asks all devices together. Gives the answers as soon as they are enough, or when no more can come. */
export function gather<C extends CallName>(context: ActorContext, fanOut: FanOut<C>): Promise<Answer<C>[]> {
  const { directory, callDevice, clock } = context;
  return new Promise((resolve) => {
    const answers: Answer<C>[] = [];
    const waiting = new Set(fanOut.devices);
    const began = clock.elapsed();
    if (waiting.size === 0) return resolve(answers);
    const finish = (): void => {
      cancel();
      waiting.clear();
      resolve(answers);
    };
    let silentChecks = 0;
    const cancel = every(clock, CHECK_MS, () => {
      silentChecks = [...waiting].every((device) => directory.liveness(device) === 'silent')
        ? silentChecks + 1
        : 0;
      // One silent check may only mean that this process was held up, and has not read its messages yet.
      const hopeless = silentChecks > 1;
      if (hopeless || (clock.elapsed() - began >= TOLERANCE_MS && fanOut.tolerable?.(answers))) finish();
    });
    const options = { txn: fanOut.txn, timeoutMs: TIMEOUT_MS };
    for (const device of waiting) {
      const heard = (reply?: ReplyOf<C>): void => {
        if (!waiting.delete(device)) return;
        if (reply) answers.push({ ...reply, device });
        if (waiting.size === 0 || fanOut.enough(answers)) finish();
      };
      callDevice(device, fanOut.call, { ...fanOut.request, device } as RequestOf<C>, options).then(
        heard,
        () => heard(),
      );
    }
  });
}

/** Starts `attempt` again when it fails or is slow, and gives the first success. */
export function hedged<T>(clock: Clock, attempt: () => Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    let started = 0;
    let failed = 0;
    let cancel: Cancel = () => {};
    const start = (): void => {
      cancel();
      if (started === MAX_ATTEMPTS) return;
      started++;
      cancel = clock.after(HEDGE_MS * started, start);
      attempt().then(
        (result) => {
          started = MAX_ATTEMPTS;
          cancel();
          resolve(result);
        },
        (error: Error) => {
          failed++;
          if (failed === MAX_ATTEMPTS) reject(error);
          else start();
        },
      );
    };
    start();
  });
}
