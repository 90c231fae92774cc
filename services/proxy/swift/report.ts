// The report that ends a bulk operation, and the heartbeat that keeps its connection open meanwhile.
import { sleep } from '#runtime';
import type { HttpReply, HttpRequest } from '../http/types.js';
import { escapeMarkup } from '../shared/escape.js';
import type { SwiftCall } from './call.js';
import { asciiJson, type MediaType, XML_DECLARATION } from './listing.js';
import { type Failure, messageFor, statusLine } from './replies.js';

export const HEARTBEAT_SECONDS = 10;

/** The body that tells how a request with many parts went. */
export interface BulkReport {
  fields: Record<string, string | number>;
  /** A percent-encoded name, and what went wrong with it. */
  errors: [string, string][];
}

export type ReportRoot = 'delete' | 'extract' | 'upload';

export function outcome(status: number, body = ''): BulkReport['fields'] {
  return { 'Response Status': statusLine(status), 'Response Body': body };
}

export function outcomeOf(failure: Failure): BulkReport['fields'] {
  return outcome(failure.status, messageFor(failure));
}

export function formatReport(type: MediaType, root: ReportRoot, { fields, errors }: BulkReport): string {
  if (type === 'application/json') return asciiJson({ ...fields, Errors: errors });
  const sorted = Object.entries(fields).sort(([a], [b]) => (a < b ? -1 : 1));
  if (type === 'text/plain') {
    const lines = [
      ...sorted.map((field) => field.join(': ')),
      'Errors:',
      ...errors.map((error) => error.join(', ')),
    ];
    return `${lines.join('\n')}\n`;
  }
  const element = (tag: string, text: string | number): string =>
    `<${tag}>${String(text).split('\n').map(escapeMarkup).join('\n')}</${tag}>`;
  const lines = [
    `<${root}>`,
    ...sorted.map(([key, value]) => element(key.toLowerCase().replaceAll(' ', '_'), value)),
    '<errors>',
    ...errors.map(
      ([name, status]) => `<object>${element('name', name)}${element('status', status)}</object>`,
    ),
    '</errors>',
    `</${root}>`,
  ];
  return `${lines.join('\n')}\n`;
}

/** The status of the reply says nothing of how the work went, so the request's trace goes by the report. */
function noteFailure({ access }: HttpRequest, report: BulkReport): BulkReport {
  const { fields, errors } = report;
  const line = String(fields['Response Status']);
  const status = Number.parseInt(line, 10);
  if (status < 400) return report;
  const first = errors[0] && `${errors.length} failed, and the first was ${errors[0].join(' with ')}`;
  access.fail(status, [line, fields['Response Body'], first].filter(Boolean).join(': '));
  return report;
}

/**
 * Answers with `status` whatever happens, and sends a space now and then until the report is ready, so that
 * no client or proxy times out. `work` is told when the client has gone.
 */
export function reportReply(
  { proxy: { clock }, http }: SwiftCall,
  {
    status,
    type,
    root,
    beatAtOnce,
  }: { status: number; type: MediaType; root: ReportRoot; beatAtOnce?: boolean },
  work: (gone: AbortSignal) => Promise<BulkReport>,
): HttpReply {
  async function* body(): AsyncGenerator<Uint8Array, void> {
    const over = new AbortController();
    const report = work(over.signal).then((done) => noteFailure(http, done));
    const ended = report.then(
      () => over.abort(),
      () => over.abort(),
    );
    let beats = 0;
    try {
      if (!beatAtOnce) await sleep(clock, HEARTBEAT_SECONDS * 1000, over.signal);
      while (!over.signal.aborted) {
        const declares = beats++ === 0 && !beatAtOnce && type.endsWith('/xml');
        yield Buffer.from(declares ? XML_DECLARATION : ' ');
        await sleep(clock, HEARTBEAT_SECONDS * 1000, over.signal);
      }
      yield Buffer.from((beats > 0 ? '\r\n\r\n' : '') + formatReport(type, root, await report));
    } finally {
      over.abort();
      await ended;
    }
  }
  return { status, headers: { 'Content-Type': type }, body: body() };
}
