// The audit that `apus audit` runs: every pass over every device, in the calling process.
import { answeringDevices, unlessFault } from '#catalog';
import { Core } from '#objects';
import { type ActorContext, asBackground, isFault } from '#protocol';
import type { DeviceId } from '#ring';
import { forEachLimited } from '#runtime';
import { expireStep } from './expire.js';
import { type AuditorDeps, type Job, newTxn, NO_FINDINGS, type Tally } from './job.js';
import { FULL_SPEED } from './pace.js';
import { beginTrace, type PassPlan, runPass } from './pass.js';
import { rebuildCatalog } from './rebuild.js';
import { checkRows } from './rows.js';
import { scrub } from './walk.js';

export interface AuditReport extends Tally {
  /** The devices that could not be audited to their end. */
  skipped: { device: DeviceId; reason: string }[];
}

const PARALLEL_DEVICES = 32;

/** `share` is a guess at the phase's part of the whole time. Rows come last, when lost containers are back. */
const PHASES: (Pick<PassPlan, 'step' | 'title' | 'bookmark'> & { share: number; inTurn?: boolean })[] = [
  { title: 'scrub', step: scrub, bookmark: 'scrub', share: 0.85 },
  // The devices take turns, or each of an object's devices would have it deleted.
  { title: 'expire', step: expireStep(true), share: 0.02, inTurn: true },
  { title: 'rows', step: checkRows, bookmark: 'rows', share: 0.13 },
];

/** Has the catalogs that lack something take it from the others now, or find out that it is lost. */
async function fillCatalogs({ context, catalog, txn }: Job): Promise<void> {
  const unfilled: DeviceId[] = [];
  await forEachLimited(answeringDevices(context), PARALLEL_DEVICES, async (device) => {
    if ((await unlessFault(catalog.deviceStatus(txn, device)))?.unfilled !== 0) unfilled.push(device);
  });
  await forEachLimited(unfilled, PARALLEL_DEVICES, async (device) => {
    await unlessFault(catalog.syncDevice(txn, device));
  });
}

async function rebuildIfLost(job: Job): Promise<void> {
  await fillCatalogs(job);
  const wasLost = await unlessFault(rebuildCatalog(job));
  if (wasLost) await fillCatalogs(job);
  else if (wasLost === undefined) job.tally.undecided++;
}

/** Everything that the auditors do, once and at full speed. It needs none of them to be running. */
export async function auditStore(
  actor: ActorContext,
  deps: AuditorDeps,
  onProgress?: (progress: number, soFar: Tally) => void,
): Promise<AuditReport> {
  const context = asBackground(actor);
  const tally = { ...NO_FINDINGS };
  const shared = { ...deps, context, tally, core: new Core(context), txn: newTxn(context) };
  const devices = context.topology.current.devices.map(({ id }) => id);
  const skipped = new Map<DeviceId, string>();
  let progress = 0;
  await rebuildIfLost({ ...shared, device: '' });

  for (const { share, inTurn, ...phase } of PHASES) {
    await forEachLimited(devices, inTurn ? 1 : PARALLEL_DEVICES, async (device) => {
      let reached = 0;
      const advance = (to: number): void => {
        progress += ((to - reached) * share) / devices.length;
        reached = to;
        onProgress?.(Math.min(1, progress), tally);
      };
      const job = { ...shared, device };
      const traceId = `${shared.txn}-${phase.title}-${devices.indexOf(device) + 1}`;
      const plan = { ...phase, traceId, rates: () => FULL_SPEED, onProgress: advance };
      try {
        if (!skipped.has(device) && context.directory.liveness(device) === 'silent') {
          skipped.set(device, 'Its process is silent.');
          beginTrace(job, plan).entered(
            'failed',
            true,
            `The process of ${device} is silent, so it was skipped.`,
          );
        }
        if (!skipped.has(device)) await runPass(job, plan);
      } catch (error) {
        if (!isFault(error)) throw error;
        skipped.set(device, error.message);
      }
      advance(1);
    });
  }
  return { ...tally, skipped: [...skipped].map(([device, reason]) => ({ device, reason })) };
}
