import http from 'node:http';
import https from 'node:https';
import { Readable } from 'node:stream';

export interface Reply {
  status: number;
  headers: http.IncomingHttpHeaders;
  body: Buffer;
  text: string;
}

export interface RequestOptions {
  body?: string | Uint8Array | AsyncIterable<Uint8Array>;
  headers?: http.OutgoingHttpHeaders;
  /** Gives up after so long a silence. */
  timeoutMs?: number;
}

/** A Swift client of one proxy. A path without a leading slash is under /v1/AUTH_test/, and is escaped. */
export class SwiftClient {
  token = '';

  constructor(
    readonly url: string,
    private readonly ca?: Buffer,
  ) {}

  /** A request that the caller writes and ends. */
  open(method: string, path: string, headers: http.OutgoingHttpHeaders = {}) {
    const target = path.startsWith('/') ? path : `/v1/AUTH_test/${encodeURI(path).replaceAll('#', '%23')}`;
    const all = { ...(this.token && { 'x-auth-token': this.token }), ...headers };
    const options = { method, path: target, headers: all, agent: false, ca: this.ca };
    return (this.url.startsWith('https:') ? https : http).request(this.url, options);
  }

  /** Fails if the connection breaks before the answer is whole. */
  request(method: string, path: string, { body, headers, timeoutMs }: RequestOptions = {}) {
    const request = this.open(method, path, headers);
    if (timeoutMs) request.setTimeout(timeoutMs, () => request.destroy(new Error('no answer in time')));
    const reply = replyTo(request);
    if (typeof body === 'object' && Symbol.asyncIterator in body) Readable.from(body).pipe(request);
    else request.end(body);
    return reply;
  }

  /** Gives a token, and leaves this client's own as it is. */
  async signIn(user: string, key: string) {
    const headers = { 'x-auth-user': user, 'x-auth-key': key };
    return String(
      expectStatus(await this.request('GET', '/auth/v1.0', { headers }), 200).headers['x-auth-token'],
    );
  }

  /** Stores an object in container `c`; anything but 201 fails. */
  async put(name: string, body: RequestOptions['body'], headers?: http.OutgoingHttpHeaders) {
    return expectStatus(await this.request('PUT', `c/${name}`, { body, headers }), 201);
  }

  /** The bytes of an object in container `c`; anything but 200 fails. */
  async get(name: string) {
    return expectStatus(await this.request('GET', `c/${name}`), 200).body;
  }

  async listing(container = 'c'): Promise<string[]> {
    const { text } = expectStatus(await this.request('GET', `${container}?format=json`), 200);
    return JSON.parse(text).map((row: { name: string }) => row.name);
  }
}

export function replyTo(request: http.ClientRequest) {
  return new Promise<Reply>((resolve, reject) => {
    request.on('error', reject).on('response', (response) => {
      response.toArray().then((chunks) => {
        const body = Buffer.concat(chunks);
        const { statusCode: status = 0, headers } = response;
        resolve({
          status,
          headers,
          body,
          get text() {
            return body.toString();
          },
        });
      }, reject);
    });
  });
}

function expectStatus(reply: Reply, status: number) {
  if (reply.status !== status)
    throw new Error(`got ${reply.status}, not ${status}: ${reply.text.slice(0, 300)}`);
  return reply;
}
