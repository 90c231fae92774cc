// What an operator can ask of a bucket's rules: a dry run, which the asking process makes itself, and a pass right now.
import { type ContainerName, unlessFault } from '#catalog';
import type { Gateway } from '#gateway';
import { DAY_MS } from '#lifecycle';
import { type ActorContext, backgroundTxn } from '#protocol';
import { sleep } from '#runtime';
import { BucketPass, PAGE_ROWS, type BucketPassOptions } from './pass.js';
import { firstPosition, type PassTally, readPosition } from './position.js';
import { workingProxy } from './worker.js';

const POLL_MS = 250;
/** The proxy is asked again after so many polls, since it may have restarted, or met a fault. */
const POLLS_PER_REQUEST = 8;

/** Shows each item that a pass at `preview.at` would take from the bucket as it is now. */
export async function previewPass(
  context: ActorContext,
  gateway: Gateway,
  bucket: ContainerName,
  preview: NonNullable<BucketPassOptions['preview']>,
  dayMs = DAY_MS,
): Promise<PassTally> {
  const caller = gateway.storeCaller(backgroundTxn(context.random));
  const pass = new BucketPass(context, caller, bucket, firstPosition(0, preview.at, undefined), {
    dayMs,
    pageRows: PAGE_ROWS,
    preview,
  });
  while (!pass.isDone) await pass.step();
  return pass.position.tally;
}

/** Has the working proxy begin a new pass over a bucket with settings, and waits for its end. */
export async function requestPass(
  context: ActorContext,
  gateway: Gateway,
  bucket: ContainerName,
  onObstacle: (obstacle: string) => void = () => undefined,
): Promise<PassTally> {
  const caller = gateway.storeCaller(backgroundTxn(context.random));
  const after = (await readPosition(caller, bucket))?.number ?? 0;
  for (let polls = 0; ; polls++) {
    if (polls % POLLS_PER_REQUEST === 0) {
      const address = workingProxy(context);
      const reply =
        address &&
        (await unlessFault(context.peer.call({ address }, 'lifecycle.pass', { ...bucket, after })));
      const obstacle = reply ? reply.obstacle : 'no proxy answers';
      if (obstacle) onObstacle(obstacle);
    }
    await sleep(context.clock, POLL_MS);
    const position = await readPosition(caller, bucket);
    if (position?.stage === 'done' && position.number > after) return position.tally;
  }
}
