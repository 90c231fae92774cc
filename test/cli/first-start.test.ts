import fs from 'node:fs';
import path from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { findNatsServer } from '../../packages/host/nats/find-server.js';
import { devicesOf, storeLayoutOf } from '../../packages/host/up/store-layout.js';
import {
  freePorts,
  makeCertificate,
  runApus,
  seededBytes,
  spawnApus,
  startNats,
  SwiftClient,
  tempFolder,
} from '../support/index.js';

const root = tempFolder();
afterAll(() => fs.rmSync(root, { recursive: true, force: true }));

function script(name: string, text: string) {
  const file = path.join(root, name);
  fs.mkdirSync(path.dirname(file), { recursive: true });
  fs.writeFileSync(file, `#!/bin/sh\n${text}\n`, { mode: 0o755 });
  return file;
}

test('--version is the package’s', async () => {
  const { version } = JSON.parse(fs.readFileSync(new URL('../../package.json', import.meta.url), 'utf8'));
  expect((await runApus(['--version'])).stdout).toBe(`${version}\n`);
});

test('an interrupted creation is run again, on a foreign bus, with HTTPS and a key that it makes up', async () => {
  const dir = path.join(root, "it's a $store");
  fs.mkdirSync(path.join(dir, 'devices/d1'), { recursive: true });
  fs.writeFileSync(
    path.join(dir, 'devices/d1/apus-device.json'),
    '{"version":1,"store":"first try","device":"d1","filled":true}',
  );
  const { cert, key } = makeCertificate(root);
  const [nats, port] = await Promise.all([startNats({ maxPayload: 2 ** 20 }), freePorts()]);
  const up = spawnApus([
    'up',
    '--dir',
    dir,
    '--port',
    `${port}`,
    '--nats',
    nats.url,
    '--tls-cert',
    cert,
    '--tls-key',
    key,
  ]);
  try {
    await up.printed(`ready https://127.0.0.1:${port}`);
    const client = new SwiftClient(`https://127.0.0.1:${port}`, fs.readFileSync(cert));
    client.token = await client.signIn('test:tester', /ST_KEY=(\w{32})/.exec(up.stdout)![1]!);
    await client.request('PUT', 'c');
    const body = seededBytes(2_500_000);
    await client.put('o', body);
    expect((await client.get('o')).equals(body)).toBe(true);
    const { devices } = JSON.parse((await runApus(['status', '--json', '--dir', dir])).stdout);
    expect(devices.map(({ state }: { state: string }) => state)).toEqual(Array(8).fill('up'));
  } finally {
    await up.stop();
    await nats.stop();
  }
});

test.each([
  [['--scheme', 'four'], 'such as 4+2'],
  [['--devices', '5'], 'needs at least 6 devices'],
  [['--port', '70000'], 'whole number from 1 to'],
  [['--user', 'only:two'], 'ACCOUNT:USER:KEY'],
  [['--nats', 'http://u:secret@127.0.0.1'], 'A NATS server is written'],
])('up %j is refused, and makes no store', async (flags, message) => {
  const dir = path.join(root, 'refused');
  const { code, stderr } = await runApus(['up', '--dir', dir, '--port', `${await freePorts()}`, ...flags]);
  expect([code, stderr]).toEqual([1, expect.stringContaining(message)]);
  expect(stderr).not.toMatch(/secret|\n +at /);
  expect(fs.existsSync(path.join(dir, 'devices'))).toBe(false);
});

test('regions get equal shares of devices and nodes', () => {
  const devices = devicesOf(storeLayoutOf({ regions: 2, nodes: 4 }));
  expect(devices.map(({ region, node }) => `${region}.${node}`).join(' ')).toBe(
    ['1.1', '1.2', '2.3', '2.4'].flatMap((place) => Array(4).fill(place)).join(' '),
  );
  expect(storeLayoutOf({ scheme: '10+4' }).devices).toBe(16);
});

test('the server that is named comes before the one on PATH', async () => {
  const [named, onPath] = [script('named/server', ''), script('path/nats-server', '')];
  const PATH = path.dirname(onPath);
  expect(await findNatsServer({ PATH, APUS_NATS_SERVER: named })).toBe(named);
  expect(await findNatsServer({ PATH })).toBe(onPath);
  await expect(findNatsServer({ PATH, APUS_NATS_SERVER: `${named}-not` })).rejects.toThrow(
    'is not a program',
  );
});

test('with no server and no apt, it says what to install', async () => {
  await expect(findNatsServer({ PATH: root, XDG_CACHE_HOME: root }, [])).rejects.toThrow(
    'apt-get install nats-server',
  );
});

test('without package lists, it fetches lists of its own and then the package, once', async () => {
  const apt = script(
    'apt/apt-get',
    'case "$*" in *Lists=*update) ;; *Lists=*download*) : > server.deb ;; *) exit 100 ;; esac',
  );
  script(
    'apt/dpkg-deb',
    'PATH=/usr/bin:/bin; test -f "$2" && mkdir -p "$3/usr/sbin" && cp "$0" "$3/usr/sbin/nats-server"',
  );
  const cache = path.join(root, 'cache');
  const program = await findNatsServer({ PATH: path.dirname(apt), XDG_CACHE_HOME: cache }, []);
  expect(fs.readdirSync(path.dirname(program))).toEqual(['nats-server']);
  expect(await findNatsServer({ PATH: root, XDG_CACHE_HOME: cache }, [])).toBe(program);
});
