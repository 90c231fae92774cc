import type { ActorContext, CallName, ReplyOf, RequestOf } from '#protocol';
import type { DeviceId } from '#ring';
import type { Cancel, Clock } from '#runtime';

export type Answer<C extends CallName> = ReplyOf<C> & { device: DeviceId };

export interface Poll<C extends CallName> {
  txn: string;
  devices: readonly DeviceId[];
  call: C;
  request: Omit<RequestOf<C>, 'device'>;
  enough: (answers: readonly Answer<C>[]) => boolean;
  /** Less than enough, but better than waiting for long. */
  tolerable?: (answers: readonly Answer<C>[]) => boolean;
}

const TIMEOUT_MS = 8000;
/** For a device whose process has stopped beating: it answers at once, or not at all. */
const SILENT_TIMEOUT_MS = 500;
const TOLERANCE_MS = 1000;
const HEDGE_MS = 750;
const MAX_ATTEMPTS = 3;

/** Asks all devices together. Gives the answers as soon as they are enough, or when no more can come. */
export function gather<C extends CallName>(context: ActorContext, poll: Poll<C>): Promise<Answer<C>[]> {
  const { directory, clock } = context;
  return new Promise((resolve) => {
    const answers: Answer<C>[] = [];
    let waiting = poll.devices.length;
    let impatient = false;
    let done = false;
    const judge = (): void => {
      if (done || !(waiting === 0 || poll.enough(answers) || (impatient && poll.tolerable?.(answers))))
        return;
      done = true;
      cancel?.();
      resolve([...answers]);
    };
    const cancel =
      poll.tolerable &&
      clock.after(TOLERANCE_MS, () => {
        impatient = true;
        judge();
      });
    for (const device of poll.devices) {
      const timeoutMs = directory.standing(device) === 'silent' ? SILENT_TIMEOUT_MS : TIMEOUT_MS;
      const heard = (reply?: ReplyOf<C>): void => {
        if (reply) answers.push({ ...reply, device });
        waiting--;
        judge();
      };
      directory
        .call(device, poll.call, { ...poll.request, device } as RequestOf<C>, { txn: poll.txn, timeoutMs })
        .then(heard, () => heard());
    }
    if (waiting === 0) judge();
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
      cancel = clock.after(HEDGE_MS * ++started, start);
      attempt().then(
        (result) => {
          started = MAX_ATTEMPTS;
          cancel();
          resolve(result);
        },
        (error: Error) => (++failed === MAX_ATTEMPTS ? reject(error) : start()),
      );
    };
    start();
  });
}
