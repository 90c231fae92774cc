// The clients of the table: one for each kind of key, which speaks every API and gives the answers in one form.
import { makeKey, withNewKey } from '#auth';
import { systemRandom } from '#runtime';
import { changeUsers } from '../../packages/host/store/users.js';
import { plain, type useApi } from '../api/setup.js';
import { rawAt } from '../s3/support.js';
import { type Reply, SwiftClient } from '../support/index.js';
import { ANONYMOUS, KEY_KINDS, type KeyKind } from './keys.js';

type Api = ReturnType<typeof useApi>;
type Fields = Record<string, string>;

export interface Answer {
  status: number;
  text: string;
  headers?: Reply['headers'];
}

export const succeeded = ({ status }: Answer) => status >= 200 && status < 300;

/** Goes on to the next request of an action, unless the one before has failed. */
export async function andThen(first: Promise<Answer>, next: (answer: Answer) => Promise<Answer>) {
  const answer = await first;
  return succeeded(answer) ? next(answer) : answer;
}

export const secretOf = (id: string) => `the-secret-of-${id}`;

/** Paths are `BUCKET/KEY`, perhaps with a query. */
export class KeyHolder {
  token = '';
  /** A client without credentials. */
  readonly browser: SwiftClient;
  readonly #s3: ReturnType<typeof rawAt>;

  constructor(
    private readonly api: Api,
    readonly kind: KeyKind,
  ) {
    this.browser = new SwiftClient(api.store.url);
    this.#s3 = rawAt(api.store.url, `${kind.id} ${secretOf(kind.id)}`);
  }

  s3(method: string, target: string, headers: Fields = {}, body?: string): Promise<Answer> {
    if (this.kind === ANONYMOUS)
      return this.browser.request(method, `/${target}`, {
        headers: { 'x-amz-content-sha256': 'UNSIGNED-PAYLOAD', ...headers },
        body,
      });
    const [path, search] = target.split('?');
    const query = Object.fromEntries(new URLSearchParams(search));
    return this.#s3.send(method, `/${path}`, { query, headers, body });
  }

  /** Presigns an S3 request, and has a browser make it. */
  async presigned(method: string, path: string): Promise<Answer> {
    return this.browser.request(method, await this.#s3.presign(method, `/${path}`));
  }

  /** Has a browser post a form with these fields, and a file named `object`. */
  async form(path: string, fields: Fields): Promise<Answer> {
    const body = new FormData();
    for (const [name, value] of Object.entries(fields)) body.set(name, value);
    body.set('file', new Blob(['posted']), 'object');
    const reply = await fetch(this.browser.url + path, { method: 'POST', body });
    return { status: reply.status, text: await reply.text() };
  }

  swift(method: string, target: string, headers: Fields = {}, body?: string | Buffer): Promise<Answer> {
    const client = Object.assign(new SwiftClient(this.api.store.url), { token: this.token });
    return client.request(method, target.startsWith('/') ? target : `/v1/AUTH_test/${target}`, {
      headers,
      body,
    });
  }

  async nats(call: string, request: object = {}, body?: string): Promise<Answer> {
    const credentials = { token: this.token || undefined, account: 'AUTH_test' };
    const reply = await plain(this.api.app, call, { ...credentials, ...request }, body);
    return { status: reply.error?.status ?? 200, text: JSON.stringify(reply) };
  }

  console(
    method: string,
    path: string,
    query: Fields = {},
    headers: Fields = {},
    body?: string,
  ): Promise<Answer> {
    const url = `http://127.0.0.1:${this.api.store.port + 1}`;
    const search = new URLSearchParams({ account: 'AUTH_test', ...query });
    const client = Object.assign(new SwiftClient(url), { token: this.token });
    return client.request(method, `${path}?${search}`, { headers, body });
  }
}

/** Adds a key of each kind to the store's admin. Those that lapse do so with a token in hand. */
export async function addHolders(api: Api) {
  const { store } = api;
  const kinds = KEY_KINDS.filter((kind) => kind !== ANONYMOUS);
  const keys = kinds.map(({ id, policy }) =>
    makeKey({ user: 'test:tester', id, secret: secretOf(id), policy }, systemRandom, Date.now()),
  );
  await changeUsers(store.dir, (users) => keys.reduce(withNewKey, users));
  const holders = KEY_KINDS.map((kind) => new KeyHolder(api, kind));
  for (const holder of holders.filter(({ kind }) => kind !== ANONYMOUS))
    holder.token = await store.signIn(holder.kind.id, secretOf(holder.kind.id));
  await changeUsers(store.dir, (users) =>
    kinds.reduce((all, { id, lapse }) => all.withKey({ ...all.findKey(id)!, ...lapse }), users),
  );
  return holders;
}
