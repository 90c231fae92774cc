import fs from 'node:fs';
import { connect, headers, type NatsConnection } from 'nats';
import { afterAll, beforeAll } from 'vitest';
import { ApusClient } from '#client';
import { startStore, type StoreOptions, type TestStore } from '../support/index.js';

export const TESTER = { user: 'test:tester', key: 'testing' };

/** A store under `apus up`, and an application's login to its bus that may hear AUTH_test's events. */
export function useApi(options?: StoreOptions) {
  const world = {} as {
    store: TestStore;
    app: NatsConnection;
    operator: NatsConnection;
    client: ApusClient;
    appUrl: string;
    login: { servers: string[]; user: string; pass: string; inboxPrefix: string };
  };
  beforeAll(async () => {
    world.store = await startStore(options);
    const login = JSON.parse(await world.store.run('bus', 'grant', 'app', 'AUTH_test'));
    const { passwords } = JSON.parse(fs.readFileSync(`${world.store.dir}/etc/bus.json`, 'utf8'));
    const patient = { maxReconnectAttempts: -1, reconnectTimeWait: 100 };
    world.app = await connect({ ...login, ...patient });
    world.operator = await connect({
      servers: login.servers,
      user: 'operator',
      pass: passwords.operator,
      ...patient,
    });
    world.login = login;
    world.appUrl = login.servers[0].replace('//', `//app:${login.pass}@`);
    world.client = new ApusClient(world.app, { ...TESTER, retries: 9 });
  });
  afterAll(async () => {
    await Promise.all([world.app?.close(), world.operator?.close()]);
    await world.store?.close();
  });
  return world;
}

export function requestHeader(json: object) {
  const fields = headers();
  fields.set('Apus-Request', JSON.stringify(json));
  return fields;
}

/** A request as any NATS client would make it. */
export async function plain(
  connection: NatsConnection,
  subject: string,
  json: object,
  body?: string | Uint8Array,
) {
  const options = { headers: requestHeader(json), timeout: 60_000 };
  const reply = await connection.request(
    subject.includes('.') ? subject : `apus.api.${subject}`,
    body,
    options,
  );
  const inHeader = reply.headers?.get('Apus-Reply');
  return { ...JSON.parse(inHeader || reply.string()), ...(inHeader && { text: reply.string() }) };
}

export async function all<T>(items: AsyncIterable<T>) {
  const list = [];
  for await (const item of items) list.push(item);
  return list;
}
