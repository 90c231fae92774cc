import { type Contents, contentsOf } from '#archive';
import type { ActorContext, auditCalls, Handlers, Version } from '#protocol';
import { KeyedLock } from '#runtime';
import { type Devices, onDevice } from '../storage-device.js';
import { BookmarkFile } from './bookmarks.js';
import { findExpired } from './expired.js';
import { ExpiryBackoff } from './expiry-backoff.js';
import { ScrubStep } from './scrub.js';
import { ReadErrors } from './read-errors.js';

/** More calls than this between two steps mean that others than the auditors are using the device. */
const BUSY_CALLS = 32;

const hasCommitted = ({ archives }: Contents, version: Version): boolean =>
  archives.some((held) => held.durable && held.version === version);

export function auditHandlers(context: ActorContext, devices: Devices): Handlers<typeof auditCalls> {
  const { clock } = context;
  const states = new Map(
    [...devices].map(([id, local]) => [
      id,
      {
        readErrors: new ReadErrors(context, local),
        backoff: new ExpiryBackoff(clock),
        bookmarks: new BookmarkFile(clock, local),
        calls: 0,
      },
    ]),
  );
  const bookmarkLock = new KeyedLock();

  return {
    'audit.walk': (request) =>
      onDevice(devices, request.device, async (local) => {
        const state = states.get(request.device)!;
        const found = await new ScrubStep(context, local, state.readErrors, request).run();
        const busy = local.calls - state.calls > BUSY_CALLS;
        state.calls = local.calls;
        return { ...found, busy };
      }),
    'audit.held': ({ device, objects }) =>
      onDevice(devices, device, async (local) => {
        // Packs answer from memory. A file that has replaced a packed archive is for the scrub to find.
        const isHeld = async ([key, version]: (typeof objects)[number]): Promise<boolean> =>
          hasCommitted(contentsOf(await local.packs.listPacked(key)), version) ||
          hasCommitted(await local.objects.contents(key), version);
        return { held: await Promise.all(objects.map(isHeld)) };
      }),
    'audit.retry': ({ device }) => onDevice(devices, device, () => states.get(device)!.readErrors.retry()),
    'audit.expired': (request) =>
      onDevice(devices, request.device, (local) =>
        findExpired(clock, local, states.get(request.device)!.backoff, request),
      ),
    'audit.bookmarks': (request) =>
      onDevice(devices, request.device, () =>
        bookmarkLock.run(request.device, () => states.get(request.device)!.bookmarks.update(request)),
      ),
  };
}
