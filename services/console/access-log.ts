// The console's requests for objects go into the access log and the metrics by bucket, as a proxy's do.
import type { BucketMeter } from '#gateway';
import type { Logger } from '#runtime';
import type { ConsoleRequest } from './request.js';

export function logRequest(log: Logger, meter: BucketMeter, exchange: ConsoleRequest, ms: number): void {
  const { txn, request, response, path, client, received, sent, access } = exchange;
  const status = response.statusCode;
  meter.countRequest(access, status);
  meter.countBytes(access, received, sent);
  // The query stays out of the log, since it may hold a ticket.
  const entry = { txn, method: request.method, path, status, ms: Math.round(ms), received, sent };
  log.info({ ...entry, address: client.address, ...access.fields(status) }, 'request');
}
