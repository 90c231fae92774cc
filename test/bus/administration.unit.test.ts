import fs from 'node:fs';
import path from 'node:path';
import { afterAll, describe, expect, test } from 'vitest';
import { JetStreamRefusal } from '#bus';
import { tryLock } from '#disk';
import {
  configureAccount,
  configureCluster,
  grantImports,
  grantLogin,
  recoverBus,
  revokeImports,
} from '#host/nats';
import { fewerReplicas } from '../../packages/bus/replicas.js';
import { changeAccess, readAccess } from '../../packages/host/nats/access.js';
import { judgeClients } from '../../packages/host/nats/isolation.js';
import { StoreDir } from '../../packages/host/store/dir.js';
import { tempFolder } from '../support/processes.js';

const root = tempFolder();
afterAll(() => fs.rmSync(root, { recursive: true }));

const newDir = () => new StoreDir(fs.mkdtempSync(path.join(root, 'dir-')));
const generated = (dir: StoreDir, name: string) => dir.at('etc/nats', name);
const filesOf = (dir: StoreDir) =>
  Object.fromEntries(
    fs.readdirSync(dir.at('etc/nats')).map((name) => [name, fs.readFileSync(generated(dir, name), 'utf8')]),
  );

function hostWith(login: string, first: StoreDir) {
  const dir = newDir();
  fs.cpSync(generated(first, `bus.${login}.json`), dir.at('etc/bus.json'));
  return dir;
}

describe('a generated cluster', () => {
  const CLUSTER = {
    servers: [
      { host: 'a.example', port: 4222, routePort: 6222 },
      { host: '::1', port: 4223, routePort: 6223 },
      { host: 'C.example', port: 443, routePort: 80 },
    ],
    storeFolder: '/var/lib/bus',
    storageProcesses: 7,
    tls: { cert: '/c', key: '/k', ca: '/a' },
  };
  async function firstHost() {
    const dir = newDir();
    await configureCluster(dir, CLUSTER);
    await grantLogin(dir, 'shop', 'AUTH_shop');
    return dir;
  }

  test.each([1, 2, 3])('is recovered whole from nats-%i.conf', async (number) => {
    const first = await firstHost();
    const second = hostWith('storage', first);
    expect((await recoverBus(second, generated(first, `nats-${number}.conf`))).wasEdited).toBe(false);
    expect(filesOf(second)).toEqual(filesOf(first));
    expect(await configureCluster(second, CLUSTER)).toBe(false);
    expect(filesOf(second)).toEqual(filesOf(first));
  });

  test("an empty DIR must be told the servers' ports", async () => {
    const [first, empty] = [await firstHost(), newDir()];
    const file = generated(first, 'nats-2.conf');
    await expect(recoverBus(empty, file)).rejects.toThrow(
      '--servers a.example:PORT,[::1]:PORT,C.example:PORT',
    );
    await recoverBus(empty, file, ['a.example', '[::1]:4223', 'C.example:443']);
    expect(filesOf(empty)).toEqual(filesOf(first));
  });

  test('a file is read as Windows saves it, an edit is noticed, and other files are refused', async () => {
    const first = await firstHost();
    const [second, file] = [hostWith('proxy', first), path.join(root, 'copy.conf')];
    const text = filesOf(first)['nats-1.conf'];
    const recover = (content: string | Buffer) => (fs.writeFileSync(file, content), recoverBus(second, file));
    await expect(recover(`port: 4222\n`)).rejects.toThrow('it is not JSON');
    await expect(recover('null')).rejects.toThrow('as Apus wrote it');
    await expect(recover(filesOf(first)['bus.proxy.json'])).rejects.toThrow('look at server_name');
    await expect(recover(filesOf(await firstHost())['nats-1.conf'])).rejects.toThrow('of another bus');
    expect(Object.keys((await readAccess(second)).passwords)).toEqual(['proxy']);
    expect((await recover(Buffer.from(`\ufeff${text.replaceAll('\n', '\r\n')}`, 'utf16le'))).wasEdited).toBe(
      false,
    );
    expect((await recover(text.replace('{', '{ "http_port": 8222,'))).wasEdited).toBe(true);
  });

  test.each(['operator', 'proxy'])(
    'a host with the %s login makes new passwords only when told to',
    async (login) => {
      const first = await firstHost();
      const second = hostWith(login, first);
      await expect(configureCluster(second, CLUSTER)).rejects.toThrow('apus bus recover');
      await expect(configureAccount(second, ['a.example'], {})).rejects.toThrow('--new-logins');
      expect(await configureCluster(second, CLUSTER, true)).toBe(true);
      expect(filesOf(second)['nats-1.conf']).not.toContain((await readAccess(first)).passwords[login]);
    },
  );
});

describe("an account of Apus's own", () => {
  const SERVERS = ['nats://a.example:4222'];
  const exportsIn = (dir: StoreDir) => JSON.parse(filesOf(dir)['apus-account.conf']).APUS.exports;

  test('exports nothing until a grant, and nothing after the last is revoked', async () => {
    const dir = newDir();
    const { natsAccount } = await configureAccount(dir, SERVERS, {});
    expect(exportsIn(dir)).toEqual([]);
    await grantImports(dir, natsAccount, 'SHOP', 'AUTH_a');
    expect(await grantImports(dir, natsAccount, 'SHOP', 'AUTH_b')).toMatch(/AUTH_a.*\n.*AUTH_b/);
    expect(exportsIn(dir).map(({ accounts }) => accounts)).toEqual([['SHOP'], ['SHOP'], ['SHOP']]);
    await revokeImports(dir, natsAccount, 'SHOP');
    expect(exportsIn(dir)).toEqual([]);
    await expect(revokeImports(dir, natsAccount, 'SHOP')).rejects.toThrow('Nothing is granted');
    for (const name of fs.readdirSync(dir.at('etc/nats')))
      expect(fs.statSync(generated(dir, name)).mode & 0o777).toBe(0o600);
  });

  test.each(['password', 'nkey'] as const)(
    'with %s, is recovered from its fragment, and keeps its logins',
    async (auth) => {
      const first = newDir();
      const { natsAccount } = await configureAccount(first, SERVERS, { name: 'Store', auth });
      await grantImports(first, natsAccount, 'SHOP', 'AUTH_a');
      await grantImports(first, natsAccount, 'BLOG', 'AUTH_b');
      const second = hostWith('proxy', first);
      await expect(configureAccount(second, SERVERS, {})).rejects.toThrow('apus bus recover');
      expect((await recoverBus(second, generated(first, 'apus-account.conf'))).wasEdited).toBe(false);
      expect((await configureAccount(second, SERVERS, {})).isNew).toBe(false);
      // A fragment has no seeds, so of those only the host's own is left.
      const { 'apus-account.conf': fragment, 'bus.proxy.json': proxy } = filesOf(first);
      expect(filesOf(second)).toEqual(
        auth === 'nkey' ? { 'apus-account.conf': fragment, 'bus.proxy.json': proxy } : filesOf(first),
      );
    },
  );

  test("recovery keeps the seeds in DIR's login files, since no server has them", async () => {
    const dir = newDir();
    await configureAccount(dir, SERVERS, { auth: 'nkey' });
    const [files, access] = [filesOf(dir), await readAccess(dir)];
    fs.rmSync(dir.at('etc/bus.json'));
    await recoverBus(dir, generated(dir, 'apus-account.conf'), SERVERS);
    expect(filesOf(dir)).toEqual(files);
    expect(await readAccess(dir)).toEqual(access);
  });

  test('recovery takes no seed from the login files of another bus', async () => {
    const [first, other] = [newDir(), newDir()];
    for (const dir of [first, other]) await configureAccount(dir, SERVERS, { auth: 'nkey' });
    fs.cpSync(generated(first, 'bus.proxy.json'), other.at('etc/bus.json'));
    const { access } = await recoverBus(other, generated(first, 'apus-account.conf'));
    expect(access.seeds).toEqual({ proxy: (await readAccess(first)).seeds.proxy });
  });

  test.each([
    ['a b', 'AUTH_a'],
    ['SHOP', '*'],
    ["x';id;'", 'AUTH_a'],
    ['APUS', 'AUTH_a'],
  ])('refuses to grant %s %s', async (name, account) => {
    await expect(grantImports(newDir(), { name: 'APUS', auth: 'creds' }, name, account)).rejects.toThrow(
      /must be|own NATS account/,
    );
  });

  test('is refused with a password in a URL, and under a running `up`', async () => {
    const dir = newDir();
    await expect(configureAccount(dir, ['nats://u:p@a.example'], {})).rejects.toThrow('without a user');
    await changeAccess(dir, (access) => access);
    const release = await tryLock(dir.lock('up'));
    await expect(configureAccount(dir, SERVERS, {})).rejects.toThrow('Stop it first');
    release();
  });
});

test.each([
  ['replicas > 1 not supported in non-clustered mode', 10074, 3, 3, 1],
  ['no suitable peers for placement', 10005, 3, 2, 2],
  ['no suitable peers for placement', 10005, 3, 3, 0],
  ['no suitable peers for placement, peer offline', 10005, 3, 1, 0],
  ['no suitable peers for placement', 10005, 1, 1, 0],
  ['JetStream system temporarily unavailable', 10008, 3, 1, 0],
])(
  'after "%s" (%i) for %i replicas on %i servers, the next try has %i',
  (message, number, asked, servers, next) => {
    expect(fewerReplicas(new JetStreamRefusal(message, number), asked, servers)).toBe(next);
  },
);

test("a leaf node in the account is no process of ours, and a client's name stays text", () => {
  const ours = { kind: 'Client', name: 'apus proxy', account: 'APUS' };
  expect(judgeClients([ours])).toBeUndefined();
  expect(judgeClients([ours, { ...ours, kind: 'Leafnode', ip: '::1' }])).toContain('with a leaf node at ::1');
  expect(judgeClients([ours, { ...ours, name: '\x1b[2J' }])).toContain('with "?[2J" at');
});
