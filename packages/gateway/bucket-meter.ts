// Counts requests and bytes by bucket. Clients choose the names, so only a bounded number of buckets that exist get a
// label of their own, and the others share one.
import type { Resource } from '#auth';
import type { Tracer } from '#runtime';
import type { AccessRecord } from './access-record.js';

export const MAX_LABELLED_BUCKETS = 100;
/** No real bucket has an empty account. */
export const OTHER_BUCKETS = { account: '', bucket: '_other' };
/** All of a process's counters travel in one message, which this keeps small. */
const MAX_LABEL_BYTES = 128;

function outcomeOf(status: number): string {
  if (status === 401 || status === 403) return 'denied';
  if (status >= 500) return 'server_error';
  return status >= 400 ? 'client_error' : 'ok';
}

export class BucketMeter {
  /** A bucket keeps its label for as long as the process runs, since a counter must never start again. */
  readonly #labelled = new Set<string>();

  constructor(private readonly tracer: Tracer) {}

  countRequest({ use }: AccessRecord, status: number): void {
    if (!use) return;
    this.tracer.count?.('bucket_requests', `${this.#labelOf(use.bucket)}/${use.kind}/${outcomeOf(status)}`);
  }

  countBytes({ use }: AccessRecord, received: number, sent: number): void {
    if (!use) return;
    const label = this.#labelOf(use.bucket);
    if (received > 0) this.tracer.count?.('bucket_body_bytes', `${label}/received`, received);
    if (sent > 0) this.tracer.count?.('bucket_body_bytes', `${label}/sent`, sent);
  }

  #labelOf({ account, container }: Resource): string {
    const label = `${account}/${container}`;
    if (this.#labelled.has(label)) return label;
    if (this.#labelled.size >= MAX_LABELLED_BUCKETS || Buffer.byteLength(label) > MAX_LABEL_BYTES)
      return `${OTHER_BUCKETS.account}/${OTHER_BUCKETS.bucket}`;
    this.#labelled.add(label);
    return label;
  }
}
