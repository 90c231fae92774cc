// How far the latest pass over a bucket has got. That is kept in the header of the hidden container with the bucket's
// settings, so any proxy can go on with the pass, and the record goes with the bucket. Losing it only repeats a pass.
import { hash } from 'node:crypto';
import { z } from 'zod';
import { type ContainerName, hiddenContainerOf } from '#catalog';
import { type GatewayCaller, readContainer, updateContainer } from '#gateway';

const POSITION = 'x-container-sysmeta-lifecycle-position';

const count = z.number().default(0);
export const PassTally = z.object({
  /** The versions and uploads that were listed. */
  checked: count,
  expired: count,
  noncurrent: count,
  markers: count,
  uploads: count,
  /** The size of what was deleted for good, apart from the parts of aborted uploads. */
  bytes: count,
  locked: count,
  /** What was due, but had changed, or could not be deleted, or was not due by the devices' clocks. */
  postponed: count,
});
export type PassTally = z.infer<typeof PassTally>;

const PassPosition = z.object({
  /** Each pass over the bucket has a higher one. */
  number: z.number(),
  began: z.number(),
  /** A digest of the rules that the pass began with. */
  rules: z.string(),
  stage: z.enum(['versions', 'uploads', 'done']),
  /** The last key that is finished, or the last upload. */
  after: z.object({ key: z.string(), id: z.string().optional() }).optional(),
  tally: PassTally,
});
export type PassPosition = z.infer<typeof PassPosition>;

const digestOf = (rules: string | undefined): string => hash('md5', rules ?? '');

export function firstPosition(number: number, now: number, rules: string | undefined): PassPosition {
  return { number, began: now, rules: digestOf(rules), stage: 'versions', tally: PassTally.parse({}) };
}

/** Whether another pass is due after this finished one. It also is if that one's clock was ahead. */
export function isPassDue(
  { began, rules, tally }: PassPosition,
  now: number,
  currentRules: string | undefined,
  { dayMs, retryMs }: { dayMs: number; retryMs: number },
): boolean {
  // Rules make things due at midnight, so one pass a day finds them all.
  if (Math.floor(began / dayMs) !== Math.floor(now / dayMs)) return true;
  return rules !== digestOf(currentRules) || (tally.postponed > 0 && Math.abs(now - began) >= retryMs);
}

/** Undefined before the bucket's first pass. */
export async function readPosition(
  caller: GatewayCaller,
  bucket: ContainerName,
): Promise<PassPosition | undefined> {
  const hidden = hiddenContainerOf('settings', bucket);
  const { metadata } = await readContainer(caller, 'apus:Maintain', hidden, { fresh: true });
  return PassPosition.safeParse(JSON.parse(metadata[POSITION] ?? 'null')).data;
}

export function savePosition(
  caller: GatewayCaller,
  bucket: ContainerName,
  position: PassPosition,
): Promise<void> {
  return updateContainer(caller, hiddenContainerOf('settings', bucket), {
    [POSITION]: JSON.stringify(position),
  });
}
