// The story of docs/containers.md, on the commands and environment of compose.yaml.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { eventually, SwiftClient } from '../support/index.js';
import { Compose } from './compose.js';

const SERVERS = ['nats1', 'nats2', 'nats3'];
const HOSTS = ['host1', 'host2', 'host3'];
const photo = randomBytes(3_000_000);

let compose: Compose;
let key: string;

beforeAll(async () => {
  compose = await Compose.create();
});
afterAll(() => compose.close());

const healthy = (services: string[]) =>
  Promise.all(
    services.map((service) =>
      eventually(async () => (await compose.checkHealth(service)).code === 0, `${service} is healthy`),
    ),
  );

async function clientOf(host: string) {
  const client = new SwiftClient(`http://${compose.address(host)}:8080`);
  client.token = await client.signIn('main:admin', key);
  return client;
}

async function setUp() {
  const result = await compose.start('setup').ended();
  expect(result, result.stderr).toMatchObject({ code: 0 });
  return result;
}

test('one start makes a store from nothing, and no log has its key', async () => {
  expect(Object.keys(compose.services)).toEqual(['setup', ...SERVERS, ...HOSTS]);
  expect((await setUp()).stdout).toContain('3+3');
  for (const server of SERVERS) compose.start(server);
  await Promise.all(HOSTS.map((host) => compose.start(host).printed('ready http')));
  await healthy([...SERVERS, ...HOSTS]);

  const listed = await compose.exec('host2', 'apus', 'user', 'list', '--keys', '--json');
  key = JSON.parse(listed.stdout).users[0].key;
  const [writer, reader] = [await clientOf('host1'), await clientOf('host3')];
  expect((await writer.request('PUT', '/v1/AUTH_main/c')).status).toBe(201);
  expect((await writer.request('PUT', '/v1/AUTH_main/c/first', { body: photo })).status).toBe(201);
  expect((await reader.request('GET', '/v1/AUTH_main/c/first')).body.equals(photo)).toBe(true);
  for (const { output } of compose.running.values()) expect(output).not.toContain(key);
});

test('the store takes writes while a host and its NATS server are stopped', async () => {
  expect((await compose.stop('host1')).code).toBe(0);
  expect((await compose.stop('nats1')).code).toBe(0);
  expect((await compose.checkHealth('host1')).code).toBe(1);
  expect((await compose.checkHealth('nats1')).code).not.toBe(0);

  const client = await clientOf('host2');
  const put = () => client.request('PUT', '/v1/AUTH_main/c/second', { body: photo });
  await eventually(async () => (await put()).status === 201);
  expect((await client.request('GET', '/v1/AUTH_main/c/first')).body.equals(photo)).toBe(true);
  await healthy(['host2', 'host3']);
});

test('a host that has lost its folder joins the same store at the next start', async () => {
  fs.rmSync(compose.volume('host1'), { recursive: true });
  expect((await setUp()).stdout).toBe('');
  compose.start('nats1');
  await compose.start('host1').printed('ready http');
  await healthy(['nats1', 'host1']);
  const client = await clientOf('host1');
  expect((await client.request('GET', '/v1/AUTH_main/c/second')).body.equals(photo)).toBe(true);

  const administer = 'apus bus recover etc/nats/nats-1.conf && apus bus grant thumbnailer AUTH_main';
  expect(await compose.exec('host1', 'sh', '-c', administer)).toMatchObject({ code: 0 });
  expect((await compose.exec('nats3', 'cat', 'etc/nats/nats-3.conf')).stdout).toContain('thumbnailer');
});
