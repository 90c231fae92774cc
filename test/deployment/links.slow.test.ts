import { expect, test } from 'vitest';
import { eventually, freePorts, md5, MiB, seededBytes } from '../support/index.js';
import { startPair } from './pair.js';

type Pair = Awaited<ReturnType<typeof startPair>>;

const BODY = seededBytes(12 * MiB + 5);

/** The whole MiB that passed between the proxy and NATS during a PUT and during a GET. */
async function mibOnBus({ client, proxy: { bus } }: Pair) {
  const start = bus.carried;
  await client.put('o', BODY);
  const written = bus.carried;
  expect(md5(await client.get('o'))).toBe(md5(BODY));
  return { put: Math.floor((written - start) / MiB), get: Math.floor((bus.carried - written) / MiB) };
}

/** A link is dialled when it is first wanted, so the first bytes go by the bus. */
const linkIsUp = (pair: Pair) => eventually(async () => (await mibOnBus(pair)).get === 0, 'a direct link');

test('in `bus` mode NATS carries everything, and no link is offered', async () => {
  const pair = await startPair({ transfer: 'bus' });
  expect(pair.offer).toBeUndefined();
  const { put, get } = await mibOnBus(pair);
  expect(put).toBeGreaterThanOrEqual(18);
  expect(get).toBeGreaterThanOrEqual(12);
});

test('in `mixed` mode NATS carries what is written, a link what is read, and no port is offered', async () => {
  const pair = await startPair({ transfer: 'mixed' });
  expect(Object.keys(pair.offer!)).toEqual(['socket']);
  await linkIsUp(pair);
  expect((await mibOnBus(pair)).put).toBeGreaterThanOrEqual(18);
});

test('a link that is cut in mid-transfer, or is missing, fails no request', async () => {
  const pair = await startPair({ transfer: 'direct' });
  const { client, link, proxy } = pair;
  await linkIsUp(pair);
  expect(await mibOnBus(pair)).toEqual({ put: 0, get: 0 });

  link.cutAt = link.carried + 5 * MiB;
  await Promise.all(['a', 'b', 'c'].map((name) => client.put(name, BODY)));
  expect(link.cuts).toBe(1);

  await linkIsUp(pair);
  link.cutAt = link.carried + 5 * MiB;
  const bodies = await Promise.all(['a', 'b', 'c'].map((name) => client.get(name)));
  expect(bodies.map(md5)).toEqual(Array(3).fill(md5(BODY)));
  expect(link.cuts).toBe(2);

  link.close();
  await eventually(async () => {
    await mibOnBus(pair);
    return proxy.process.output.includes('no direct link');
  }, 'a warning');
  // `eventually` would have hidden a failed request.
  const statuses = [...proxy.process.output.matchAll(/AUTH_test\/c\/\w+","status":(\d+)/g)].map(
    (line) => line[1],
  );
  expect(new Set(statuses)).toEqual(new Set(['200', '201']));
});

test('a proxy that cannot reach the socket takes the address that the operator gave', async () => {
  const port = await freePorts();
  const pair = await startPair({ transfer: 'direct', storageArgs: ['--link-address', `127.0.0.1:${port}`] });
  expect(pair.offer!.tls).toEqual({ host: '127.0.0.1', port });
  pair.link.close();
  await linkIsUp(pair);
  expect(await mibOnBus(pair)).toEqual({ put: 0, get: 0 });
});

test('an address that no other host could reach is refused', async () => {
  await expect(
    startPair({ transfer: 'mixed', storageArgs: ['--link-address', '0.0.0.0:7000'] }),
  ).rejects.toThrow('as other hosts reach this one');
});
