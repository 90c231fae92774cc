import { hash } from 'node:crypto';
import fs from 'node:fs';
import { connect } from 'nats';
import { expect, onTestFinished, test } from 'vitest';
import { eventually, startStore } from '../support/index.js';

test('partners in one process meet on their ring-neighbour subjects, and status says whom each hears', async () => {
  const store = await startStore({ nodes: 1 });
  onTestFinished(() => store.close());
  const { servers, passwords } = JSON.parse(fs.readFileSync(`${store.dir}/etc/bus.json`, 'utf8'));
  const observer = await connect({ servers, user: 'operator', pass: passwords.operator });
  onTestFinished(() => observer.close());
  const seen = new Set<string>();
  observer.subscribe('apus.notice.partition.digests.>', { callback: (_, { subject }) => seen.add(subject) });
  await observer.flush();

  const { devices } = await store.status();
  expect(new Set(devices.map(({ pid }) => pid)).size).toBe(1);
  expect(devices.map(({ hears }) => hears)).toEqual(devices.map(() => []));

  await store.run('tune', 'settleSeconds=1');
  await store.put('o', 'body');
  await store.run('repair');
  const homes = store.homes('o').map((name) => devices.find((device) => device.name === name)!.id);
  const pairs = homes.flatMap((to, slot) => [1, 3, 5].map((step) => [homes[(slot + step) % 6]!, to]));
  const token = (id: string) => hash('md5', id).slice(0, 16);
  await eventually(() => seen.size >= pairs.length);
  expect(seen).toEqual(
    new Set(pairs.map((pair) => `apus.notice.partition.digests.${pair.map(token).join('.')}`)),
  );

  const heard = (await store.status()).devices.flatMap(({ id: to, hears }) =>
    hears!.map(({ id: from, secondsAgo }) => ({ pair: [from, to], secondsAgo })),
  );
  expect(heard.map(({ pair }) => pair).sort()).toEqual(pairs.sort());
  for (const { secondsAgo } of heard) expect(secondsAgo).toBeLessThanOrEqual(process.uptime());
});
