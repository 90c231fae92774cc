import { hash } from 'node:crypto';
import http from 'node:http';

export interface HttpAnswer {
  status: number;
  headers: http.IncomingHttpHeaders;
  body: Buffer;
}

export type Headers = Record<string, string>;

export const md5 = (bytes: Uint8Array): string => hash('md5', bytes);
/** As a header's value. */
export const utf8 = (text: string): string => Buffer.from(text).toString('latin1');

/** A client of the account AUTH_test. Its paths are written as they are, with `?` before a query. */
export class Client {
  private constructor(
    private readonly url: string,
    private readonly token: string,
  ) {}

  static anonymous(url: string): Client {
    return new Client(url, '');
  }

  static async signIn(url: string, user: string, key: string): Promise<Client> {
    const { headers } = await Client.anonymous(url).#send('GET', '/auth/v1.0', {
      'x-auth-user': user,
      'x-auth-key': key,
    });
    return new Client(url, String(headers['x-auth-token']));
  }

  ask(method: string, path: string, headers: Headers = {}, body?: Uint8Array): Promise<HttpAnswer> {
    return this.#send(
      method,
      `/v1/AUTH_test/${encodeURI(path)}`.replace(/AUTH_test\/(?=\?|$)/, 'AUTH_test'),
      headers,
      body,
    );
  }

  async change(method: string, path: string, headers: Headers = {}, body = Buffer.of()): Promise<void> {
    const { status } = await this.ask(method, path, headers, body);
    // Swift writes its tombstones, and still says 404, when most of the devices asked are empty handoffs.
    if (status >= 300 && !(method === 'DELETE' && status === 404))
      throw new Error(`${method} ${path} gave ${status}`);
  }

  #send(method: string, path: string, headers: Headers, body?: Uint8Array): Promise<HttpAnswer> {
    const all = { ...headers, ...(this.token && { 'x-auth-token': this.token }) };
    return new Promise((resolve, reject) => {
      // Swift follows some answers to HEAD with a body, which the strict parser refuses.
      const request = http.request(
        this.url,
        { method, path, headers: all, agent: false, insecureHTTPParser: true },
        (response) => {
          const { statusCode: status = 0, headers: got } = response;
          response
            .toArray()
            .then(
              (chunks: Buffer[]) => resolve({ status, headers: got, body: Buffer.concat(chunks) }),
              reject,
            );
        },
      );
      request.on('error', reject).end(body);
    });
  }
}
