import { isFault, StoreError } from '#protocol';
import type { HttpReply, HttpRequest, ReplyHeaders } from '../http/types.js';
import type { S3Call } from './call.js';
import { type S3Error, toS3Error } from './errors.js';
import { DECLARATION, xmlReply } from './xml.js';

const KEEP_ALIVE_MS = 10_000;

type Served = Pick<S3Call, 'proxy' | 'txn'> & { request: Pick<HttpRequest, 'access'> };

/** For a failure that is answered inside a 200 reply, where the HTTP server does not see it and so cannot log or trace it. */
export function logAndConvert({ proxy, txn, request }: Served, err: unknown): S3Error {
  const fault = isFault(err) ? err : new StoreError('internal', txn, err);
  request.access.fail(fault.status, fault.message);
  if (fault.status >= 500)
    proxy.log[fault.code === 'internal' ? 'error' : 'warn']({ txn, err }, fault.message);
  return toS3Error(fault);
}

/**
 * Clients give up on a silent server. So, as in S3, work that takes long is answered with 200 and a trickle of
 * spaces, followed by its document or by an error's. That reply has only the `headers` which `work` has set by then.
 */
export async function withKeepAlive(
  call: Served,
  work: (headers: ReplyHeaders) => Promise<string>,
): Promise<HttpReply> {
  const headers: ReplyHeaders = {};
  const working = work(headers);
  const resultSoon = (): Promise<string | undefined> =>
    new Promise((resolve, reject) => {
      const cancel = call.proxy.clock.after(KEEP_ALIVE_MS, () => resolve(undefined));
      working.finally(cancel).then(resolve, reject);
    });
  const quick = await resultSoon();
  if (quick !== undefined) return xmlReply(quick, headers);

  async function* trickle(): AsyncGenerator<Uint8Array, void> {
    yield Buffer.from(DECLARATION);
    for (let result: string | undefined; result === undefined;) {
      result = await resultSoon().catch((error: unknown) =>
        logAndConvert(call, error).describe({ RequestId: call.txn }),
      );
      yield Buffer.from(result ?? ' ');
    }
  }
  return { ...xmlReply('', headers), body: trickle() };
}
