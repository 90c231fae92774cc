import { type ActorContext, isFault, StoreError } from '#protocol';
import { sleep } from '#runtime';

const MAX_ATTEMPTS = 12;
const FIRST_PAUSE_MS = 25;
const LAST_PAUSE_MS = 1000;

/** Repeats a read and the conditional write that rests on it, for as long as other writers get in between. */
export async function retryLostRaces<T>(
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
