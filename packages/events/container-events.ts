// One container's events. Subjects name only the account, and every release publishes on them, so a container's reader
// is given the account's events without those of other containers. Nothing is published twice, and no container's name
// enters a subject.
import { type ApiReplies, EVENTS_PREFIX, scopeOf, type StoreEvent } from '#api';
import type { BusConnection } from '#bus';
import type { ContainerName } from '#catalog';
import { type Clock, sleep } from '#runtime';
import { newestCursor, readEvents } from './stream.js';

/** A reader that waits looks again this often, and a reader that does not wait searches for this long. */
export const STEP_MS = 1000;
/** A subscriber hears an event a moment before the stream has stored it. */
const STORING_MS = 20;

/** How long a request may wait for its first event. */
export interface Waiting {
  clock: Clock;
  ms: number;
  /** Ends the wait within a step. */
  signal: AbortSignal;
}

export const isAbout = (event: StoreEvent, { account, container }: ContainerName): boolean =>
  'container' in event && event.account === account && event.container === container;

export const subjectsOf = (account: string): string => `${EVENTS_PREFIX}.${scopeOf(account)}.>`;

/** The container's next events after the cursor. Without a cursor it begins at `from`. */
export async function followContainer(
  main: BusConnection,
  container: ContainerName,
  { after, from, maxBytes }: { after?: string; from?: 'oldest' | 'now'; maxBytes: number },
  { clock, ms, signal }: Waiting,
): Promise<ApiReplies['container-events']> {
  const began = clock.elapsed();
  const scope = scopeOf(container.account);
  let cursor = after ?? (from === 'now' ? await newestCursor(main) : undefined);
  for (;;) {
    const heard = new AbortController();
    const unsubscribe = main.subscribe(subjectsOf(container.account), () => heard.abort());
    try {
      const page = await readEvents(main, scope, cursor, maxBytes, (event) => isAbout(event, container));
      const leftMs = began + (page.more ? Math.max(ms, STEP_MS) : ms) - clock.elapsed();
      if (page.events.length > 0 || page.missed || leftMs <= 0 || signal.aborted) return page;
      cursor = page.cursor;
      if (page.more) continue;
      await sleep(clock, Math.min(leftMs, STEP_MS), heard.signal);
    } finally {
      unsubscribe();
    }
    await sleep(clock, STORING_MS);
  }
}
