import { expect, test } from 'vitest';
import { subjects } from '#protocol';
import { deferred } from '#runtime';
import { eventually, md5, seededBytes } from '../support/index.js';
import { fault, SEGMENT, useRig } from './rig.js';

// Smaller than one replica's part, so that frames have to travel in pieces.
const MAX_PAYLOAD = 60_000;
const rig = useRig({ maxPayload: MAX_PAYLOAD });
const OLD = seededBytes(2 * SEGMENT + 5, 'old');
const NEW = seededBytes(6 * SEGMENT + 7, 'new');

test('lazy-fsync: with every part acknowledged by JetStream, the answer still waits for the disks', async () => {
  const synced = deferred();
  const syncing = new Set<string>();
  rig.hooks.disk = ({ device, operation }, proceed) => {
    if (operation !== 'sync') return undefined;
    syncing.add(device);
    return synced.promise.then(proceed);
  };
  let answered = false;
  const put = rig.put('lazy', NEW).then(() => (answered = true));
  await eventually(() => syncing.size === 6);
  await expect(rig.get('lazy')).rejects.toMatchObject(fault('not-found'));
  expect(answered).toBe(false);
  synced.resolve();
  await put;
  expect(md5(await rig.get('lazy'))).toBe(md5(NEW));
});

test('bus-state-lost: a server that comes back empty, even in mid-upload, loses nothing', async () => {
  await rig.store('before', OLD);
  async function* interrupted() {
    yield NEW.subarray(0, 2 * SEGMENT);
    await rig.nats.restart();
    await rig.heal();
    yield NEW.subarray(2 * SEGMENT);
  }
  await rig.put('during', '', { body: interrupted() });
  expect(md5(await rig.get('before'))).toBe(md5(OLD));
  expect(md5(await rig.get('during'))).toBe(md5(NEW));
  expect(await rig.listed('before')).toMatchObject({ etag: md5(OLD) });
});

test('dropped-chunk: a lost message is sent again, and a repeated one is harmless', async () => {
  let messages = 0;
  rig.hooks.queue = (_, proceed) => (++messages <= 4 ? Promise.resolve() : proceed().then(proceed));
  await rig.put('dropped', NEW);
  expect(md5(await rig.get('dropped'))).toBe(md5(NEW));
});

test('dropped-chunk: while no part is confirmed, no more than a window of the body is taken', async () => {
  const flowing = deferred();
  let pulled = 0;
  rig.hooks.queue = (_, proceed) => flowing.promise.then(proceed);
  function* counted() {
    while (pulled++ < 40) yield Buffer.alloc(SEGMENT);
  }
  const put = rig.put('stalled', '', { body: counted() });
  await eventually(() => pulled >= 6);
  await rig.listed('a round trip later');
  expect(pulled).toBe(6);
  flowing.resolve();
  expect((await put).info.size).toBe(40 * SEGMENT);
});

test('unchecked-publish: parts are cut to fit the advertised limit', async () => {
  const sizes: number[] = [];
  rig.hooks.queue = ({ parts }) => void sizes.push(Buffer.concat(parts).length);
  const body = seededBytes(2 ** 20 + 9);
  await rig.put('3/pieces', body);
  expect(Math.max(...sizes)).toBe(MAX_PAYLOAD);
  expect(md5(await rig.get('3/pieces'))).toBe(md5(body));
});

test('unchecked-publish: a stream that refuses never ends in success', async () => {
  await rig.store('refused', OLD);
  const { bus, clock } = rig.context;
  await expect(bus.enqueue('missing', [Buffer.from('x')])).rejects.toThrow('nobody answers');
  await expect(bus.enqueue('node', [Buffer.alloc(MAX_PAYLOAD + 1)])).rejects.toThrow('max_payload');

  // Each refusal takes the proxy four of its seconds, so that its patience runs out quickly.
  const { elapsed } = clock;
  let skipped = 0;
  clock.elapsed = () => elapsed() + skipped;
  rig.hooks.queue = () => ((skipped += 4000), Promise.reject(new Error('maximum bytes exceeded')));
  await expect(rig.put('refused', NEW)).rejects.toMatchObject({ status: 503 });
  await rig.heal();
  expect(md5(await rig.get('refused'))).toBe(md5(OLD));
});

test('a part that is damaged on its way to the disks fails the PUT, and the old version stays', async () => {
  await rig.store('damaged', OLD);
  rig.hooks.queue = ({ parts }) => {
    for (let at = 1; at < parts.length; at++) parts[at] = Buffer.from(parts[at]!).fill(7, 81, 82);
    return undefined;
  };
  await expect(rig.put('damaged', NEW)).rejects.toMatchObject(fault('unavailable'));
  expect(md5(await rig.get('damaged'))).toBe(md5(OLD));
});

test('garbage on every subject stops no actor', async () => {
  const { bus, peer } = rig.context;
  for (let seed = 0; seed < 50; seed++) {
    const garbage = [Buffer.from([1, seed % 3]), seededBytes(seed * 7, seed)];
    for (const address of [peer.address, rig.node.peer.address])
      bus.publish(subjects.actor(address), garbage);
    bus.publish(subjects.notice('member.alive'), garbage);
    await bus.enqueue('node', garbage);
  }
  const escape = { device: rig.topology.devices[0]!.id, key: { policy: 0, partition: 0, hash: '../../etc' } };
  await expect(peer.call({ address: rig.node.peer.address }, 'object.list', escape)).rejects.toMatchObject(
    fault('bad-message'),
  );
  await rig.put('after garbage', NEW);
  expect(md5(await rig.get('after garbage'))).toBe(md5(NEW));
});
