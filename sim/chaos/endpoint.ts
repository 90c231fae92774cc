import assert from 'node:assert';
import type { Observation } from '../check/history.js';
import { type SimDownload, type Endpoint, type PutAttempt, TAG_HEADER } from '../workload.js';

const TIMEOUT_MS = 90_000;

/** A real proxy, through the Swift API. */
export class HttpEndpoint implements Endpoint {
  /** `base` is the container's URL. */
  constructor(
    readonly name: string,
    private readonly base: string,
    private readonly token: string,
  ) {}

  async put({ name, tag, body, expects }: PutAttempt): Promise<void> {
    const headers: Record<string, string> = { [TAG_HEADER]: String(tag) };
    if (expects === null) headers['if-none-match'] = '*';
    await (await this.#send('PUT', `/${name}`, headers, body)).arrayBuffer();
  }

  async post(name: string, tag: number, contentType: string | undefined): Promise<void> {
    const headers = { [TAG_HEADER]: String(tag), ...(contentType && { 'content-type': contentType }) };
    await (await this.#send('POST', `/${name}`, headers)).arrayBuffer();
  }

  async delete(name: string, _: number, expects?: string): Promise<void> {
    assert(expects === undefined, 'A Swift DELETE knows no If-Match.');
    await (await this.#send('DELETE', `/${name}`)).arrayBuffer();
  }

  async get(name: string, _: number, last?: number): Promise<SimDownload> {
    const { status, headers, body } = await this.#send(
      'GET',
      `/${name}`,
      last ? { range: `bytes=-${last}` } : {},
    );
    const saw = {
      etag: String(headers.get('etag')).replaceAll('"', ''),
      size: Number(headers.get('content-range')?.split('/')[1] ?? headers.get('content-length')),
      tag: Number(headers.get(TAG_HEADER)),
    };
    const head = [status, ...[...headers].map((header) => header.join(': '))].join('; ');
    // The body is locked at once: fetch ends an unlocked body, without an error, when its Response is collected.
    return { saw, head, body: body!.values() };
  }

  async list(): Promise<Map<string, Observation>> {
    const rows = (await (await this.#send('GET', '?format=json')).json()) as {
      name: string;
      hash: string;
      bytes: number;
    }[];
    return new Map(rows.map(({ name, hash, bytes }) => [name, { etag: hash, size: bytes }]));
  }

  async #send(
    method: string,
    path: string,
    headers: Record<string, string> = {},
    body?: AsyncIterable<Uint8Array>,
  ): Promise<Response> {
    const signal = AbortSignal.timeout(TIMEOUT_MS);
    const request = {
      method,
      headers: { ...headers, 'x-auth-token': this.token },
      body,
      duplex: 'half',
      signal,
    } as const;
    const response = await fetch(this.base + path, request).catch((error: Error) => {
      throw Object.assign(error.cause instanceof Error ? error.cause : new Error(error.message), {
        pending: signal.aborted,
      });
    });
    if (response.ok) return response;
    const text = await response.text().catch(() => '');
    throw Object.assign(new Error(`${response.status} ${text.trim().slice(0, 200)}`), {
      status: response.status,
    });
  }
}
