import type { CallName, ReplyOf, RequestOf } from '#protocol';
import type { Device } from '#ring';
import type { Scan } from './scan.js';

/** A confirmation may have to read the whole of a large archive. */
export const CONFIRM_TIMEOUT_MS = 3_600_000;
const CALL_TIMEOUT_MS = 30_000;

/** Calls a device as part of a scan. Unlike `Scan.ask`, it throws when no answer comes. */
export function callDevice<C extends CallName>(
  { context, txn }: Scan,
  { id }: Device,
  name: C,
  request: Omit<RequestOf<C>, 'device'>,
  timeoutMs = CALL_TIMEOUT_MS,
): Promise<ReplyOf<C>> {
  return context.callDevice(id, name, { ...request, device: id } as RequestOf<C>, { txn, timeoutMs });
}
