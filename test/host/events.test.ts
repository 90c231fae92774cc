import fs from 'node:fs';
import { pino } from 'pino';
import { expect, onTestFinished, test } from 'vitest';
import { NatsBus } from '#bus';
import { EventPublisher, readEvents } from '#events';
import { systemClock, systemRandom } from '#runtime';
import { eventsConnection } from '../../packages/events/stream.js';
import { eventually, freePorts, spawnNats, startNats, tempFolder } from '../support/index.js';
import { canMount, Mount } from './mounts.js';

const deleted = (object: string) =>
  ({ type: 'object.deleted', account: 'a', container: 'c', object, objectVersion: '1' }) as const;

async function join(url: string) {
  const logged: string[] = [];
  const log = pino({}, { write: (line) => logged.push(JSON.parse(line).msg) });
  const bus = await NatsBus.connect({ servers: [url], name: 'test' }, log);
  onTestFinished(() => bus.close());
  const events = new EventPublisher({ clock: systemClock, random: systemRandom, log }, bus.connection);
  const read = (scope: string, after?: string) => readEvents(bus.connection, scope, after, 2 ** 20);
  return { bus, events, read, logged };
}

test('events that did not fit into the backlog are reported as missed, once', async () => {
  const nats = await startNats();
  onTestFinished(() => nats.stop());
  const { events, read, logged } = await join(nats.url);
  const { cursor } = await read('quiet');
  for (let count = 0; count < 10_000; count++) events.publish('busy', deleted('kept'));
  events.publish('quiet', deleted('dropped'));

  const told = await eventually(async () => {
    const page = await read('quiet', cursor);
    return page.missed ? page : undefined;
  });
  expect(told.events).toEqual([]);
  expect(logged).toContain('events were dropped, and their readers are told');
  events.publish('quiet', deleted('later'));
  await eventually(async () => (await read('quiet', told.cursor)).events.length > 0);
  expect(await read('quiet', told.cursor)).toMatchObject({
    missed: false,
    events: [{ event: { object: 'later' } }],
  });
  await events.stop();
});

test('events that the stream discards while a page is being read are reported as missed', async () => {
  const nats = await startNats();
  onTestFinished(() => nats.stop());
  const { bus, events, read } = await join(nats.url);
  const { cursor } = await read('a');
  for (const object of ['1', '2', '3']) events.publish('a', deleted(object));
  await eventually(async () => (await read('a')).events.length === 3);

  // The purge goes over the reader's own connection, so the server has it before the request for the second event.
  const reader = await eventsConnection(bus.connection);
  const discardTwo = () => {
    void reader.nats.request('$JS.API.STREAM.PURGE.APUS_EVENTS', JSON.stringify({ seq: 3 }));
    return true;
  };
  const page = await readEvents(bus.connection, 'a', cursor, 2 ** 20, discardTwo);
  expect(page.missed).toBe(true);
  expect(await read('a', page.cursor)).toMatchObject({ missed: false, events: [] });
  await events.stop();
});

test.skipIf(!canMount)("fragments flow through a server whose events' disk is full", async () => {
  const folder = tempFolder();
  const disk = new Mount(`${folder}/bus`);
  const listen = `127.0.0.1:${await freePorts()}`;
  fs.writeFileSync(
    `${folder}/conf`,
    JSON.stringify({
      listen,
      jetstream: { store_dir: disk.folder, max_file_store: 2 ** 30, max_memory_store: 2 ** 30 },
    }),
  );
  const server = await spawnNats(`${folder}/conf`);
  onTestFinished(async () => {
    await server.stop('SIGKILL');
    disk.close();
    fs.rmSync(folder, { recursive: true });
  });
  const { bus, events, read } = await join(`nats://${listen}`);
  events.publish('a', deleted('first'));
  await eventually(async () => (await read('a')).events.length > 0);

  disk.fill();
  let refused = false;
  events.guard = { expectRoom: async () => {}, report: (answered) => (refused ||= !answered) };
  for (let count = 0; count < 100; count++) events.publish('a', deleted('n'.repeat(1000)));
  await eventually(() => refused);

  const received: string[] = [];
  onTestFinished(await bus.consume('q', (data) => received.push(Buffer.from(data).toString())));
  await bus.enqueue('q', [Buffer.from('fragment')]);
  await eventually(() => received.includes('fragment'));
  await events.stop();
});
