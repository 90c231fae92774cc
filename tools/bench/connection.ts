import http from 'node:http';
import https from 'node:https';
import { Readable } from 'node:stream';
import { UsageError } from '#host';

const TIMEOUT_MS = 120_000;

export interface SwiftAnswer {
  status: number;
  headers: http.IncomingHttpHeaders;
  length: number;
}

/** A signed-in Swift client that keeps its connections, and drops the bodies that it reads. */
export class SwiftConnection {
  readonly #transport: typeof http | typeof https;
  readonly #agent: http.Agent;
  #root: string;
  #token = '';

  private constructor(url: string) {
    this.#root = url;
    this.#transport = url.startsWith('https:') ? https : http;
    this.#agent = new this.#transport.Agent({ keepAlive: true });
  }

  static async signIn(url: string, { user, key }: { user: string; key: string }): Promise<SwiftConnection> {
    const connection = new SwiftConnection(url.replace(/\/$/, ''));
    const bytes = (text: string): string => Buffer.from(text).toString('latin1');
    const { status, headers } = await connection.request('GET', 'auth/v1.0', {
      headers: { 'x-auth-user': bytes(user), 'x-auth-key': bytes(key) },
    });
    if (status !== 200) throw new UsageError(`Signing in to ${url} as ${user} gave status ${status}.`);
    // A store with a public URL names its balancer here, but the proxy at `url` is the one to measure.
    connection.#root = new URL(url).origin + new URL(String(headers['x-storage-url'])).pathname;
    connection.#token = String(headers['x-auth-token']);
    return connection;
  }

  request(
    method: string,
    path: string,
    { headers, body }: { headers?: http.OutgoingHttpHeaders; body?: Uint8Array | Readable } = {},
  ): Promise<SwiftAnswer> {
    const options = {
      method,
      agent: this.#agent,
      timeout: TIMEOUT_MS,
      headers: { 'x-auth-token': this.#token, ...headers },
    };
    return new Promise((resolve, reject) => {
      const request = this.#transport.request(`${this.#root}/${path}`, options, (response) => {
        let length = 0;
        response.on('data', (chunk: Buffer) => (length += chunk.length)).on('error', reject);
        response.on('end', () =>
          resolve({ status: response.statusCode ?? 0, headers: response.headers, length }),
        );
      });
      request.on('timeout', () => request.destroy(new Error('no answer in time'))).on('error', reject);
      if (body instanceof Readable) body.pipe(request);
      else request.end(body);
    });
  }

  close(): void {
    this.#agent.destroy();
  }
}
