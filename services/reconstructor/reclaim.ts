import type { Case, Inquiry } from '#health';
import { latest, MAX_LOOKED_OBJECTS, nextVersion, type PartitionKey, type Version } from '#protocol';
import { forEachLimited } from '#runtime';
import { callDevice } from './call-device.js';

const PARALLEL_REMOVALS = 4;

/**
 * One round of reclaim. Every device of the store first records the round, and says that it holds nothing that
 * the marks still hide. A disk that was not there can then be told by its record. Gives how many objects went.
 */
export async function reclaim(
  inquiry: Inquiry,
  partition: PartitionKey,
  cases: readonly Case[],
): Promise<number> {
  const due = cases
    .flatMap(({ hash, views, plan }) =>
      plan.actions.flatMap((action) => (action.kind === 'reclaim' ? [{ hash, views, ...action }] : [])),
    )
    .slice(0, MAX_LOOKED_OBJECTS);
  if (!due[0]) return 0;
  const attended = [...inquiry.witnesses.values()].map((witness) => witness.attended);
  const round = nextVersion(inquiry.context, latest([...attended, ...due.map(({ version }) => version)]));
  const marks = due.map(({ hash, version, holders }): [string, Version, Version | null] => [
    hash,
    version,
    latest(holders.map(({ files }) => files.tombstone)) || null,
  ]);
  const replies = await Promise.all(
    due[0].views.map(({ device }) =>
      callDevice(inquiry, device, 'repair.attend', {
        mount: inquiry.witnesses.get(device.id)?.mount ?? '',
        round,
        marks,
      }),
    ),
  );

  const held = new Set(replies.flatMap((reply) => reply.held));
  const free = due.filter(({ hash }) => !held.has(hash));
  const request = { topologyVersion: inquiry.topology.version, why: 'reclaimed', round } as const;
  await forEachLimited(free, PARALLEL_REMOVALS, async ({ hash, holders }) => {
    await Promise.all(
      holders.map(({ device, files }) =>
        callDevice(inquiry, device, 'repair.remove', { ...request, key: { ...partition, hash }, files }),
      ),
    );
  });
  return free.length;
}
