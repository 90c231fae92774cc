import type { ActorContext, ReplyOf } from '#protocol';
import { unlessFault } from './gather.js';

export type HeldUpParts = ReplyOf<'parts.heldUp'>;

const TIMEOUT_MS = 3000;

/**
 * For the store's health: the ended S3 uploads whose parts cannot be freed until some devices are back. It takes one call
 * to each proxy. An upload that two proxies wait for counts twice.
 */
export async function heldUpParts({ directory, peer }: ActorContext, txn: string): Promise<HeldUpParts> {
  const answers = await Promise.all(
    directory
      .members('proxy')
      .map(({ beat: { address } }) =>
        unlessFault(peer.call({ address }, 'parts.heldUp', {}, { txn, timeoutMs: TIMEOUT_MS })),
      ),
  );
  return {
    uploads: answers.reduce((sum, answer) => sum + (answer?.uploads ?? 0), 0),
    heldUpBy: [...new Set(answers.flatMap((answer) => answer?.heldUpBy ?? []))].sort(),
  };
}
