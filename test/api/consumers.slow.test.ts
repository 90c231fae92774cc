// Durable consumers through restarts, on a cluster of NATS servers, and at their limits.
import fs from 'node:fs';
import { connect } from 'nats';
import { pino } from 'pino';
import { expect, onTestFinished, test } from 'vitest';
import { NatsBus } from '#bus';
import { ApusClient } from '#client';
import { ContainerConsumer, EventPublisher, readEvents } from '#events';
import { systemClock, systemRandom } from '#runtime';
import { eventually, freePorts, spawnNats, startNats, startStore, tempFolder } from '../support/index.js';
import { TESTER } from './setup.js';

const log = pino({ enabled: false });
const recorded = async () => true;

async function join(...servers: string[]) {
  const bus = await NatsBus.connect({ servers, name: 'test' }, log);
  onTestFinished(() => bus.close());
  return bus.connection;
}

test('a consumer goes on where it was after the proxy and the NATS server have restarted', async () => {
  const store = await startStore({ scheme: '2+1', devices: 3 });
  onTestFinished(() => store.close());
  const login = JSON.parse(await store.run('bus', 'grant', 'app', 'AUTH_test'));
  const connection = await eventually(() =>
    connect({ ...login, maxReconnectAttempts: -1, reconnectTimeWait: 100 }),
  );
  onTestFinished(() => connection.close());
  const client = new ApusClient(connection, { ...TESTER, retries: 9, timeoutMs: 5000 });
  const worker = client.consume('c', 'w', { ackWaitSeconds: 3600 });
  await store.put('handled', '');
  await (await worker.next()).value.ack();
  await store.put('in hand', '');
  const inHand = (await worker.next()).value;
  await store.put('forgotten', '');
  await worker.next();

  await store.stop();
  await store.start();
  await inHand.ack();
  const restarted = client.consume('c', 'w', { ackWaitSeconds: 1 });
  const again = (await restarted.next()).value;
  expect(again).toMatchObject({ event: { object: 'forgotten' }, deliveries: 2 });
  await again.ack();

  await client.createConsumer('c', 'w', { ackWaitSeconds: 3600 });
  await store.put('wordy', '', {
    'content-type': `a/${'"'.repeat(7000)}`,
    ...metadataOf('"'.repeat(250), 15),
  });
  const { event } = (await restarted.next()).value;
  expect([event.object, event.truncated, event.metadata]).toEqual(['wordy', true, undefined]);
});

const metadataOf = (value: string, count: number) =>
  Object.fromEntries(Array.from({ length: count }, (_, at) => [`x-object-meta-${at}`, value]));

test('on a cluster, a consumer outlasts a server, and misses only what it had not handled', async () => {
  const [folder, port] = [tempFolder(), await freePorts()];
  const servers = await Promise.all(
    [0, 1, 2].map((at) => {
      const routes = [3, 4, 5].map((offset) => `nats://127.0.0.1:${port + offset}`);
      const config = {
        server_name: `${at}`,
        listen: `127.0.0.1:${port + at}`,
        jetstream: { store_dir: `${folder}/${at}` },
        cluster: { name: 'three', listen: `127.0.0.1:${port + 3 + at}`, routes },
      };
      fs.writeFileSync(`${folder}/${at}.conf`, JSON.stringify(config));
      return spawnNats(`${folder}/${at}.conf`);
    }),
  );
  onTestFinished(async () => {
    await Promise.all(servers.map((server) => server.stop('SIGKILL')));
    fs.rmSync(folder, { recursive: true });
  });
  await eventually(() =>
    servers.some(({ output }) => /JetStream cluster (new )?metadata leader/.test(output)),
  );
  const connection = await join(...[0, 1, 2].map((at) => `nats://127.0.0.1:${port + at}`));
  // On a busy machine the servers may hold an election at any time, and a call that meets one times out.
  const manage = (call) => eventually(async () => call(await connection.nats.jetstreamManager()));
  const purge = () => manage(({ streams }) => streams.purge('APUS_EVENTS'));
  const events = new EventPublisher({ clock: systemClock, random: systemRandom, log }, connection);
  const publish = (container: string, object: string) =>
    events.publish('a', { type: 'object.deleted', account: 'a', container, object, objectVersion: '1' });
  let ahead = 0;
  const clock = { ...systemClock, now: () => Date.now() + ahead };
  const consumer = await ContainerConsumer.open(
    connection,
    clock,
    { account: 'a', container: 'c', name: 'w' },
    5,
  );
  const waiting = { clock, ms: 0, signal: new AbortController().signal };
  const pull = () => eventually(() => consumer.pull({ batch: 10, maxBytes: 2 ** 20 }, waiting, recorded));
  const handle = () =>
    eventually(async () => {
      const messages = await pull();
      await consumer.acknowledge(messages.map(({ receipt }) => receipt));
      return messages.length > 0 && messages;
    });

  await eventually(() => consumer.create('oldest', recorded).then(() => true));
  for (let count = 0; count < 300; count++) publish('other', 'o');
  publish('c', 'first');
  expect(await handle()).toMatchObject([{ event: { object: 'first' } }]);

  ahead += 60_000;
  expect(await pull()).toEqual([]);
  await purge();
  expect(await pull()).toEqual([]);

  const leader = await manage(async ({ consumers }) => {
    const [info] = await consumers.list('APUS_EVENTS').next();
    return info.cluster.leader;
  });
  await servers[Number(leader)]!.stop('SIGKILL');
  publish('c', 'second');
  expect(await handle()).toMatchObject([{ event: { object: 'second' } }]);

  publish('c', 'aged out');
  await eventually(async () => (await readEvents(connection, 'a', undefined, 2 ** 20)).events.length === 2);
  await purge();
  ahead += 60_000;
  expect(await handle()).toMatchObject([{ missed: true }]);
  ahead += 60_000;
  expect(await pull()).toEqual([]);
  await events.stop();
});

test("an account's consumers are limited, and those of deleted containers make room", async () => {
  const nats = await startNats();
  onTestFinished(() => nats.stop());
  const connection = await join(nats.url);
  const create = async (account: string, container: string, deleted?: string) => {
    const consumer = await ContainerConsumer.open(
      connection,
      systemClock,
      { account, container, name: 'w' },
      30,
    );
    await consumer.create('now', async (other) => other.container !== deleted);
  };
  for (let count = 0; count < 128; count++) await create('a', `c${count}`);
  await expect(create('a', 'more')).rejects.toThrow('An account has at most 128 consumers');
  await create('b', 'more');
  await create('a', 'more', 'c7');
  const { streams } = await connection.nats.jetstreamManager();
  expect((await streams.info('APUS_EVENTS')).state.consumer_count).toBe(129);
});
