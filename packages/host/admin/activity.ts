// Asks the running processes what they are at: migrations, audits, and which partners each device hears.
import {
  type ActorContext,
  type CallName,
  isFault,
  type MigrationProgress,
  type ReplyOf,
  type RequestOf,
} from '#protocol';
import type { DeviceId } from '#ring';

const ANSWER_MS = 2000;

/** For each stage: where it begins on the progress bar, how much of the bar it takes, and its label. */
const STAGES: Record<MigrationProgress['stage'], [number, number, string]> = {
  announcing: [0, 0, 'telling the proxies'],
  copying: [0, 0.9, 'copying'],
  sealing: [0.9, 0, 'closing the old policy'],
  searching: [0.9, 0.1, 'searching the old policy'],
};

/** The share of the whole migration that is done, and what it is doing. */
export function standingOfMigration({ stage, done }: MigrationProgress): { done: number; doing: string } {
  const [start, share, doing] = STAGES[stage];
  return { done: start + share * done, doing };
}

/** The process is away, or is of a release without the call. */
function unlessAway(error: unknown): undefined {
  if (!isFault(error)) throw error;
  return undefined;
}

/** The answer of each process with this role, or undefined where none came. */
export function askRole<C extends CallName>(
  { directory, peer }: ActorContext,
  role: string,
  name: C,
  request: RequestOf<C>,
): Promise<(ReplyOf<C> | undefined)[]> {
  return Promise.all(
    directory
      .members(role)
      .map(({ beat: { address } }) =>
        peer.call({ address }, name, request, { timeoutMs: ANSWER_MS }).catch(unlessAway),
      ),
  );
}

/** Undefined if no answer came. */
export async function askDevice<C extends 'repair.partners' | 'audit.bookmarks'>(
  { directory, callDevice }: ActorContext,
  device: DeviceId,
  name: C,
): Promise<ReplyOf<C> | undefined> {
  if (directory.liveness(device) === 'silent') return undefined;
  return callDevice(device, name, { device } as RequestOf<C>, { timeoutMs: ANSWER_MS }).catch(unlessAway);
}

/** The ring neighbours whose digests have reached the device, in the rings' order. Null if its process does not say. */
export async function partnersHeardBy(
  context: ActorContext,
  device: DeviceId,
): Promise<{ id: DeviceId; secondsAgo: number }[] | null> {
  const reply = await askDevice(context, device, 'repair.partners');
  if (!reply) return null;
  const ages = new Map(reply.heard.map(({ id, ageMs }) => [id, ageMs]));
  return context.topology.current.devices.flatMap(({ id }) => {
    const ageMs = ages.get(id);
    return ageMs === undefined ? [] : [{ id, secondsAgo: Math.floor(ageMs / 1000) }];
  });
}
