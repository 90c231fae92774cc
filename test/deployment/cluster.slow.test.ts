import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { CheckingClient } from './checker.js';
import { BACKGROUND, HOSTS, PROXIES, SERVERS, startCluster, type TestCluster } from './cluster.js';
import { namespaces } from './network.js';

let cluster: TestCluster;
let client: CheckingClient;
/** Seconds until service was back. A loaded machine must not fail the test, so a limit is opt-in. */
const recoveries: Record<string, string> = {};
const LIMIT_SECONDS = Number(process.env.APUS_TEST_RECOVERY_SECONDS ?? Infinity);

async function recover(fault: string, proxies = cluster.proxies) {
  const seconds = await client.serviceIsBack(proxies);
  recoveries[fault] = seconds.toFixed(1);
  expect.soft(seconds, fault).toBeLessThan(LIMIT_SECONDS);
}

beforeAll(async () => {
  cluster = await startCluster(namespaces);
  client = new CheckingClient(cluster.proxies);
  await client.serviceIsBack();
});

afterEach(() => expect(client.wrong).toEqual([]));

afterAll(async () => {
  await client?.stop();
  await cluster?.close();
  console.log('seconds until service was back:', recoveries, client?.counts);
});

test('a lame-duck restart fails no request, although each process was told only of that server', async () => {
  const { written, failed } = client.counts;
  client.patient = true;
  onTestFinished(() => void (client.patient = false));
  const [stopped] = await cluster.stop('SIGUSR2', SERVERS[0]!);
  expect(stopped!.stderr).toContain('lame duck');
  await cluster.start(SERVERS[0]!);
  await cluster.streamsAreWhole();
  await client.serviceIsBack();
  expect(client.counts.written).toBeGreaterThan(written + 5);
  expect(client.counts.failed).toBe(failed);
});

test.each(SERVERS)('service goes on while %s is dead', async (server) => {
  await cluster.stop('SIGKILL', server);
  await recover(`${server} killed`);
  await cluster.start(server);
  await cluster.streamsAreWhole();
});

test('the other proxy serves while one is dead', async () => {
  await cluster.stop('SIGKILL', PROXIES[0]!);
  await recover('proxy killed', cluster.proxies.slice(1));
  await cluster.start(PROXIES[0]!);
});

test('service goes on while a storage host is dead', async () => {
  await cluster.stop('SIGKILL', HOSTS[0]!);
  await recover('storage host killed');
  await cluster.start(HOSTS[0]!);
});

test.each([...HOSTS, ...PROXIES, BACKGROUND])('%s is restarted', async (name) => {
  const [stopped] = await cluster.stop('SIGTERM', name);
  expect(stopped!.code).toBe(0);
  await cluster.start(name);
  await recover(`${name} restarted`);
});

describe.runIf(namespaces)('across network namespaces', () => {
  test.each([[[SERVERS[1]!]], [[HOSTS[1]!]], [[SERVERS[0]!, HOSTS[2]!, PROXIES[0]!]]])(
    'service goes on while %j are cut off',
    async (hosts) => {
      await cluster.streamsAreWhole();
      const heal = namespaces!.isolate(...hosts);
      await recover(
        `${hosts} cut off`,
        cluster.proxies.filter((_, index) => !hosts.includes(PROXIES[index]!)),
      ).finally(heal);
      await recover(`${hosts} back`);
    },
  );
});

test('a device that another host serves is refused', async () => {
  const device = `storage-1:6200/storage-1a=${cluster.disksOf(HOSTS[0]!)[0]}`;
  const rival = await cluster.tryRun(HOSTS[1]!, 'run', 'storage', '--device', device);
  expect([rival.code, rival.stderr]).toEqual([78, expect.stringContaining('already has an owner')]);
});

test('bus-state-lost: all three servers die and come back empty', async () => {
  await cluster.stop('SIGKILL', ...SERVERS);
  cluster.wipeBus();
  await cluster.start(...SERVERS);
  await recover('all NATS state lost');
});

test('nothing that was acknowledged is lost', async () => {
  await client.stop();
  await client.checkEverything();
  expect(client.counts.written).toBeGreaterThan(5);
});
