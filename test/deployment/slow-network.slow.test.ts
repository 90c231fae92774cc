import { expect, test } from 'vitest';
import { md5, MiB, seededBytes } from '../support/index.js';
import { startPair } from './pair.js';

const FIFTY_MBIT = 50e6 / 8;
/** One of each way to travel: in segments, with the lookup, and with the footer. */
const KINDS = [2 * MiB + 1, 2 * MiB + 2, MiB - 1, 200_000].map((size) => seededBytes(size, size));
/** They take eight seconds to be read and twelve to be written, which is more than a call's timeout. */
const BODIES = Array.from({ length: 40 }, (_, at) => KINDS[at % KINDS.length]!);

test.each([
  ["the proxy's way to NATS", { transfer: 'bus', hosts: 3 }],
  ["the storage host's way to NATS", { transfer: 'bus' }],
  ['the direct link', { transfer: 'direct' }],
])('when %s drops to 50 Mbit/s, forty GETs and forty PUTs at once all succeed', async (slow, options) => {
  const { client, proxy, storage, link } = await startPair(options);
  for (const body of KINDS) await client.put(`old-${body.length}`, body);
  const relay = slow.includes('proxy') ? proxy.bus : slow.includes('storage') ? storage.bus : link;
  relay.bytesPerSecond = FIFTY_MBIT;
  relay.carried = 0;

  const [read] = await Promise.all([
    Promise.all(BODIES.map((body) => client.get(`old-${body.length}`))),
    Promise.all(BODIES.map((body, at) => client.put(`new-${at}`, body))),
  ]);
  expect(read.map(md5)).toEqual(BODIES.map(md5));
  // A write carries its object one and a half times. So does a read that asks every device. More is repeats.
  const times = relay.carried / Buffer.concat(BODIES).length;
  expect(times).toBeGreaterThan(2.2);
  expect(times).toBeLessThan(3.2);
  expect(proxy.process.output + storage.process.output).not.toContain('lost the connection');
});
