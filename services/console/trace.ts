// The console's requests for what is stored, and its changes, are traced as a proxy's requests are.
import { faults, isFault } from '#protocol';
import type { Tracer } from '#runtime';
import { ConsoleError, type ConsoleRequest } from './request.js';

/** Pages ask for the store's own state every second or two, which would push every other trace out. */
function isTraced({ request: { method }, path, query }: ConsoleRequest): boolean {
  if (path === '/download') return true;
  if (!path.startsWith('/api/') || path === '/api/trace-file') return false;
  return method !== 'GET' || (query.has('account') && !query.has('map'));
}

/** Begins the request's trace, if it has one. Call the result once it is answered, with the error that ended it. */
export function traceRequest(tracer: Tracer, exchange: ConsoleRequest): (error: unknown) => void {
  if (!isTraced(exchange)) return () => undefined;
  const { txn, request, response, path, query, access } = exchange;
  const [account, container, object] = ['account', 'container', 'object'].map(
    (key) => query.get(key) ?? undefined,
  );
  if (account) access.target = { account, container, object };
  const trace = tracer.beginRequest?.(txn, 'Console', () => access.facts(request.method ?? '', path));
  return (error) => {
    if (error === undefined) return trace?.end(response.statusCode, access.failure);
    const isCut = !response.writableEnded;
    if (error instanceof ConsoleError || isFault(error))
      return trace?.end(response.statusCode, { status: error.status, cause: error.message, isCut });
    const hasLeft = (error as NodeJS.ErrnoException).code === 'ERR_STREAM_PREMATURE_CLOSE';
    const failure = hasLeft
      ? { status: 499, cause: `The client went away after ${exchange.sent} bytes.` }
      : { status: 500, cause: faults.internal.why };
    trace?.end(response.statusCode, { ...failure, isCut });
  };
}
