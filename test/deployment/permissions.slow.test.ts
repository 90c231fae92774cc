import fs from 'node:fs';
import path from 'node:path';
import { connect, type ConnectionOptions } from 'nats';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import {
  eventually,
  freePorts,
  makeCertificate,
  runApus,
  seededBytes,
  spawnNats,
  startStore,
  tempFolder,
  type TestProcess,
  type TestStore,
} from '../support/index.js';

/** Whether the server lets this login do it. Each try has a connection of its own. */
async function may(login: ConnectionOptions, action: 'publish' | 'subscribe', subject: string) {
  const connection = await connect({ ...login, reconnect: false });
  let refused = false;
  void (async () => {
    for await (const status of connection.status())
      if (status.data === 'PERMISSIONS_VIOLATION') refused = true;
  })();
  connection[action](subject);
  await connection.flush();
  await connection.flush();
  await connection.close();
  return !refused;
}

describe('a store under `up`', () => {
  let store: TestStore;
  let shop: ConnectionOptions;
  const actor = (user: string) => {
    const { servers, passwords } = JSON.parse(fs.readFileSync(path.join(store.dir, 'etc/bus.json'), 'utf8'));
    return { servers, user, pass: passwords[user] };
  };

  beforeAll(async () => {
    store = await startStore();
    shop = JSON.parse(await store.run('bus', 'grant', 'shop', 'AUTH_test'));
  });
  afterAll(() => store?.close());

  test('nobody gets in without the password', async () => {
    await expect(connect({ servers: shop.servers })).rejects.toThrow(/authorization/i);
    await expect(connect({ ...shop, pass: 'wrong' })).rejects.toThrow(/authorization/i);
  });

  test.each([
    ['publish', 'apus.api.put', true],
    ['subscribe', '_INBOX.shop.mine', true],
    ['subscribe', 'apus.events.AUTH_test.>', true],
    ['publish', 'apus.actor.0123456789abcdef', false],
    ['publish', 'apus.queue.0123456789abcdef', false],
    ['publish', 'apus.role.settings', false],
    ['publish', 'apus.notice.member.who', false],
    ['publish', '$JS.API.STREAM.LIST', false],
    ['publish', '_INBOX.other.reply', false],
    ['subscribe', '>', false],
    ['subscribe', 'apus.actor.*', false],
    ['subscribe', 'apus.deliver.*', false],
    ['subscribe', 'apus.api.>', false],
    ['subscribe', '_INBOX.>', false],
    ['subscribe', '_INBOX.other.>', false],
    ['subscribe', 'apus.events.AUTH_test2.>', false],
  ] as const)('an application may %s %s: %s', async (action, subject, allowed) => {
    expect(await may(shop, action, subject)).toBe(allowed);
  });

  test.each([
    ['storage', 'apus.deliver.x', true],
    ['storage', 'apus.api.put', false],
    ['storage', '_INBOX.shop.>', false],
    ['background', 'apus.api.put', false],
    ['proxy', 'apus.api.put', true],
    ['proxy', 'apus.deliver.x', false],
  ])('%s may subscribe to %s: %s', async (login, subject, allowed) => {
    expect(await may(actor(login), 'subscribe', subject)).toBe(allowed);
  });

  test.each(['apus', 'proxy', 'a.b', '*'])('no application is called %s', async (name) => {
    expect((await store.tryRun('bus', 'grant', name, 'AUTH_test')).code).toBe(1);
  });

  test('a revoked login is thrown out, and the store goes on', async () => {
    const connection = await connect({ ...shop, reconnect: false });
    await store.run('bus', 'revoke', 'shop');
    await eventually(() => connection.isClosed());
    await expect(connect(shop)).rejects.toThrow(/authorization/i);
    await store.put('o', seededBytes(1_200_000));
    expect(store.log).not.toMatch(/"NATS refused an operation"|lost the connection/);
  });
});

describe('a bus with TLS', () => {
  const dir = tempFolder();
  let server: TestProcess | undefined;
  let store: TestStore | undefined;
  afterAll(async () => {
    await store?.close();
    await server?.stop('SIGKILL');
    fs.rmSync(dir, { recursive: true, force: true });
  });

  test('carries objects, and a server with another certificate is not trusted', async () => {
    const { cert, key } = makeCertificate(dir);
    const port = await freePorts();
    const tls = ['--tls-cert', cert, '--tls-key', key, '--tls-ca', cert];
    await runApus(['bus', 'config', `127.0.0.1:${port}`, ...tls, '--store-folder', dir, '--dir', dir]);
    server = await spawnNats(path.join(dir, 'etc/nats/nats-1.conf'));
    store = await startStore({ dir, args: ['--nats-ca', cert] });
    const body = seededBytes(3_000_000);
    await store.put('o', body);
    expect((await store.get('o')).equals(body)).toBe(true);

    const listWith = (login: string) => {
      fs.cpSync(path.join(dir, `etc/nats/bus.${login}.json`), path.join(dir, login, 'etc/bus.json'));
      const env = { APUS_NATS_CA: cert, APUS_USER: 'test:tester', APUS_KEY: 'testing' };
      return runApus(['ls', 'c', '--dir', path.join(dir, login)], env);
    };
    const [operator, storage] = await Promise.all([listWith('operator'), listWith('storage')]);
    expect(operator).toMatchObject({ stderr: '', stdout: expect.stringMatching(/ o\n$/) });
    expect(storage.stderr).toContain('storage, may not use the API');

    const { code, stderr } = await runApus(['status', '--dir', dir], {
      APUS_NATS_CA: makeCertificate(dir, 'other').cert,
    });
    expect([code, stderr]).toEqual([1, expect.stringMatching(/certificate/)]);
  });
});
