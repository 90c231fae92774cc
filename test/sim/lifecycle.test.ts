import { expect, test } from 'vitest';
import { beginUpload, collect, completeUpload, openContent, storePart } from '#gateway';
import { DELETE_AT } from '#objects';
import { CONTAINER, nameOf, type SimDevice, World } from '../../sim/index.js';
import { seededBytes } from '../support/index.js';

// Each test is the smallest story in which expiry or the part clean-up could delete what a client still needs.

const BODY = seededBytes(300);
const GRANT = { kind: 'grant', account: CONTAINER.account } as const;
const PLAIN = { contentType: 'text/plain', headers: {} };
const NOTICE_MS = 5000;

const asClient = (world: World, work) =>
  world.proxy.run(({ gateway }) => work(gateway.caller(GRANT, world.txn())));
const read = (world: World) =>
  asClient(world, async (caller) => {
    const content = await openContent(caller, nameOf('o'));
    return collect(content.read()).finally(() => content.close());
  });
const holders = (world: World) =>
  world.devices.filter((device) => world.filesOf(device, 'o').some((path) => path.endsWith('.data')));

/** The devices get no call about the object in its container's policy. Gives the function that ends that. */
function silence(world: World, devices: SimDevice[], object: string) {
  const { hash, policy } = world.placement(object).key;
  const nodes = devices.map(({ node }) => node.name);
  const isAboutObject = ({ body }) => body?.key?.hash === hash && body.key.policy === policy;
  return world.onMessage(({ to, entries }) =>
    nodes.includes(to) && entries.some(isAboutObject) ? 'drop' : undefined,
  );
}

test('the parts of an object stay while its manifest lies only on handoffs that do not answer', async () => {
  const world = await World.start({ scheme: 'triple', multipart: true });
  const upload = await asClient(world, (caller) => beginUpload(caller, nameOf('o'), PLAIN));
  const { etag } = await asClient(world, (caller) => storePart(caller, upload, 1, () => ({ body: [BODY] })));
  let heal = silence(world, world.primaries('o'), 'o');
  const parts = [{ number: 1, etag, checksums: [] }];
  await asClient(world, (caller) => completeUpload(caller, upload, () => ({ parts })));
  await world.sleep(NOTICE_MS);
  heal();
  const handoffs = holders(world);
  expect(handoffs.filter((device) => world.primaries('o').includes(device))).toEqual([]);

  heal = silence(world, handoffs, 'o');
  await world.sleep(70_000);
  heal();
  await world.sleep(NOTICE_MS);
  expect(await read(world)).toEqual(BODY);
});

test('an object outlives a deadline that was lifted only on devices that do not answer', async () => {
  const world = await World.start({ scheme: 'triple' });
  const [kept, ...missed] = world.primaries('o');
  const deadline = Math.ceil(world.now() / 1000) + 60;
  await world.put('o', BODY, { headers: { [DELETE_AT]: String(deadline) } });
  await world.sleep(100);
  const heal = silence(world, missed, 'o');
  await world.proxy.run(({ objects }) => objects.post(world.txn(), nameOf('o'), () => ({ headers: {} })));
  heal();
  const told = world.devices.filter((device) =>
    world.filesOf(device, 'o').some((path) => path.endsWith('.meta')),
  );
  expect(told.filter((device) => world.primaries('o').includes(device))).toEqual([kept]);

  const expire = () =>
    world.proxy.run(({ expiry }) => expiry.expirePage(world.txn(), missed[0].id, '', true));
  const hide = silence(world, told, 'o');
  world.skip(120_000);
  expect(await expire()).toMatchObject({ checked: 1, expired: 0, undecided: 1 });
  hide();
  await world.sleep(NOTICE_MS);
  expect(await expire()).toMatchObject({ expired: 0, undecided: 0 });
  expect(holders(world)).toEqual(expect.arrayContaining(world.primaries('o')));
});
