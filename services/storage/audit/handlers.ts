import type { ActorContext, auditCalls, Handlers } from '#protocol';
import { KeyedLock } from '#runtime';
import { type Devices, onDevice } from '../handlers.js';
import { Bookmarker } from './bookmarks.js';
import { findExpired } from './expired.js';
import { Reminding } from './reminding.js';
import { ScrubStep } from './scrub.js';
import { Suspects } from './suspects.js';

/** The auditors' own calls come to fewer than this between two steps. */
const BUSY_CALLS = 32;

export function auditHandlers(context: ActorContext, devices: Devices): Handlers<typeof auditCalls> {
  const { clock } = context;
  const states = new Map(
    [...devices].map(([id, local]) => [
      id,
      {
        suspects: new Suspects(context, local),
        reminding: new Reminding(clock),
        bookmarker: new Bookmarker(clock, local.shelf),
        calls: 0,
      },
    ]),
  );
  const bookmarking = new KeyedLock();

  return {
    'audit.walk': (request) =>
      onDevice(devices, request.device, async (local) => {
        const state = states.get(request.device)!;
        const found = await new ScrubStep(context, local, state.suspects, request).run();
        const busy = local.calls - state.calls > BUSY_CALLS;
        state.calls = local.calls;
        return { ...found, busy };
      }),
    'audit.retry': ({ device }) => onDevice(devices, device, () => states.get(device)!.suspects.retry()),
    'audit.expired': (request) =>
      onDevice(devices, request.device, (local) =>
        findExpired(clock, local, states.get(request.device)!.reminding, request),
      ),
    'audit.bookmarks': (request) =>
      onDevice(devices, request.device, () =>
        bookmarking.run(request.device, () => states.get(request.device)!.bookmarker.update(request)),
      ),
  };
}
