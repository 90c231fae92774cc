import { type ActorContext, isFault, StoreError } from '#protocol';
import { type Clock, KeyedLock, sleep } from '#runtime';

const MAX_ATTEMPTS = 12;
const FIRST_PAUSE_MS = 25;
const LAST_PAUSE_MS = 1000;
const MAX_WAIT_MS = 30_000;
const MAX_QUEUED_CHANGES = 512;

/** Lets one process's changes of one subject take turns. If dozens raced, their conditional writes would all lose. */
export class ChangeQueue {
  readonly #lock = new KeyedLock();
  readonly #queued = new Map<string, number>();

  constructor(private readonly clock: Clock) {}

  /** Throws `busy`, and does not run the change, if too many are ahead of it or they take too long. */
  async run<T>(subject: string, change: () => Promise<T>): Promise<T> {
    const ahead = this.#queued.get(subject) ?? 0;
    if (ahead >= MAX_QUEUED_CHANGES) throw new StoreError('busy', subject);
    this.#queued.set(subject, ahead + 1);
    const deadline = this.clock.elapsed() + MAX_WAIT_MS;
    try {
      return await this.#lock.run(subject, async () => {
        if (this.clock.elapsed() > deadline) throw new StoreError('busy', subject);
        return change();
      });
    } finally {
      const left = this.#queued.get(subject)! - 1;
      if (left > 0) this.#queued.set(subject, left);
      else this.#queued.delete(subject);
    }
  }
}

/** Repeats a read and the conditional write that rests on it, for as long as other processes get in between. */
export function retryLostRaces<T>(
  { context, changes }: { context: ActorContext; changes: ChangeQueue },
  subject: string,
  attempt: () => Promise<T>,
): Promise<T> {
  return changes.run(subject, () => retry(context, subject, attempt));
}

async function retry<T>(
  { clock, random }: ActorContext,
  subject: string,
  attempt: () => Promise<T>,
): Promise<T> {
  for (let attempts = 1; ; attempts++) {
    try {
      return await attempt();
    } catch (error) {
      if (!isFault(error, 'precondition-failed', 'contended')) throw error;
      if (attempts === MAX_ATTEMPTS) throw new StoreError('busy', subject, error);
    }
    await sleep(
      clock,
      Math.ceil(random.fraction() * Math.min(FIRST_PAUSE_MS * 2 ** attempts, LAST_PAUSE_MS)),
    );
  }
}
