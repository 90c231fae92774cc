import { expect, test } from 'vitest';
import { asBackground } from '#protocol';
import { World } from '../../sim/index.js';

const key = { policy: 0, partition: 1, hash: 'a'.repeat(32) };

/** Opens an upload by `open`, and tells whether repair then sees a client at work on the object. */
async function isGuarded(open) {
  const world = await World.start();
  const device = world.devices[0].id;
  const { entries } = await world.proxy.run(async ({ context }) => {
    await open(context, { device, key, upload: 'u' });
    return context.callDevice(device, 'repair.look', { device, key, hashes: [key.hash] });
  });
  return entries[0].busy;
}

test("a client's upload is guarded, whatever its transaction id", async () => {
  const open = (context, request) =>
    context.callDevice(request.device, 'upload.open', request, { txn: 'repair-1' });
  expect(await isGuarded(open)).toBe(true);
});

test('a background upload is not, whatever its transaction id', async () => {
  const open = (context, request) =>
    asBackground(context).callDevice(request.device, 'upload.open', request, { txn: 'tx1' });
  expect(await isGuarded(open)).toBe(false);
});

test.each([
  ['repair-1', false],
  ['tx1', true],
])('a call from the first release, which has no such field, goes by its id %s', async (txn, isClient) => {
  const open = ({ directory, peer }, request) =>
    peer.call({ address: directory.owner(request.device).member.beat.address }, 'upload.open', request, {
      txn,
    });
  expect(await isGuarded(open)).toBe(isClient);
});
