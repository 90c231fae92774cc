// The gateway by itself, in the simulator: no front end asks for a decision first, and nothing speaks HTTP.
import { expect, onTestFinished, test } from 'vitest';
import { parseUser, principalOf } from '#auth';
import { partsContainerOf } from '#catalog';
import * as door from '#gateway';
import { Placement } from '#objects';
import { startPartCleanup } from '../../services/lifecycle/index.js';
import { CONTAINER, nameOf, World } from '../../sim/index.js';
import { listing } from '../audit/rig.js';

const { account } = CONTAINER;
const NAME = nameOf('o');
const UPLOAD = { ...NAME, id: 'a'.repeat(36) };
const BODY = Buffer.from('body');
const PLAIN = { contentType: 'text/plain', headers: {} };
const GUEST = { kind: 'client', principal: principalOf(parseUser('other:guest:key')) } as const;
const GRANT = { kind: 'grant', account } as const;

type Operations = Record<string, (caller: door.GatewayCaller) => Promise<unknown>>;

const READS: Operations = {
  openContent: async (caller) => (await door.openContent(caller, NAME)).close(),
  openStored: async (caller) => (await door.openStored(caller, NAME)).close(),
  describeContent: (caller) => door.describeContent(caller, NAME),
  statObject: (caller) => door.statObject(caller, 's3:GetObjectTagging', NAME),
  locateObject: (caller) => door.locateObject(caller, NAME),
  readContainer: (caller) => door.readContainer(caller, 's3:GetBucketLocation', CONTAINER),
  listContainer: (caller) => door.listContainer(caller, CONTAINER, { limit: 1 }),
  readOpenUploads: (caller) => door.readOpenUploads(caller, CONTAINER, '').next(),
  addConsumer: (caller) => door.addConsumer(caller, CONTAINER, { name: 'n' }, async () => {}),
  listConsumers: (caller) => door.listConsumers(caller, CONTAINER),
  findConsumer: (caller) => door.findConsumer(caller, CONTAINER, 'n'),
  removeConsumer: (caller) => door.removeConsumer(caller, CONTAINER, 'n'),
};
const OBJECT_WRITES: Operations = {
  storeObject: (caller) => door.storeObject(caller, NAME, { ...PLAIN, body: [BODY] }),
  putManifest: (caller) => door.putManifest(caller, NAME, { ...PLAIN, segments: [], etag: '' }),
  storeSymlink: (caller) => door.storeSymlink(caller, nameOf('link'), NAME, {}),
  updateObject: (caller) => door.updateObject(caller, 'apus:UpdateObject', NAME, () => PLAIN),
  removeObject: (caller) => door.removeObject(caller, NAME),
  beginUpload: (caller) => door.beginUpload(caller, NAME, PLAIN),
  storePart: (caller) => door.storePart(caller, UPLOAD, 1, () => ({ body: [BODY] })),
  readParts: (caller) => door.readParts(caller, UPLOAD, 0),
  completeUpload: (caller) => door.completeUpload(caller, UPLOAD, () => ({ parts: [] })),
  abortUpload: (caller) => door.abortUpload(caller, UPLOAD),
};
// These are given an object's name, which must not lend them the right to write objects.
const OF_OWNERS: Operations = {
  listAccount: (caller) => door.listAccount(caller, account, { limit: 1 }),
  updateAccount: (caller) => door.updateAccount(caller, account, {}),
  createContainer: (caller) => door.createContainer(caller, NAME, { metadata: {} }),
  updateContainer: (caller) => door.updateContainer(caller, NAME, {}),
  removeContainer: (caller) => door.removeContainer(caller, NAME),
  removeBucket: (caller) => door.removeBucket(caller, NAME),
};

async function start(acls: Record<string, string> = {}) {
  const world = await World.start({ scheme: 'triple' });
  onTestFinished(() => world.close());
  await world.put('o', BODY);
  await world.proxy.run(({ catalog }) => catalog.updateContainer(world.txn(), CONTAINER, acls));
  /** The names of the operations that are not refused with `code`. */
  const unrefused = (
    requester: Parameters<door.Gateway['caller']>[0],
    code: string,
    operations: Operations,
  ) =>
    world.proxy.run(async ({ gateway }) => {
      const names = [];
      for (const [name, run] of Object.entries(operations)) {
        const outcome = await run(gateway.caller(requester, world.txn())).catch((error) => error.code);
        if (outcome !== code) names.push(name);
      }
      return names;
    });
  return { world, unrefused };
}

test.each([
  ['a user of another account', GUEST, 'forbidden'],
  ['an anonymous client', { kind: 'client', principal: undefined }, 'unauthorized'],
  ['a grant for another account', { kind: 'grant', account: 'AUTH_other' }, 'unauthorized'],
  ['a grant for another container', { ...GRANT, container: 'other' }, 'unauthorized'],
] as const)('every operation refuses %s', async (_, requester, code) => {
  const { world, unrefused } = await start();
  expect(await unrefused(requester, code, { ...READS, ...OBJECT_WRITES, ...OF_OWNERS })).toEqual([]);
  expect(await world.get('o')).toEqual(BODY);
});

test.each([
  ['x-container-read', READS],
  ['x-container-write', OBJECT_WRITES],
])('%s opens its own operations and no others', async (acl, opened) => {
  const { unrefused } = await start({ [acl]: 'other:guest' });
  const all = { ...READS, ...OBJECT_WRITES, ...OF_OWNERS };
  expect(await unrefused(GUEST, 'forbidden', all)).toEqual(Object.keys(opened));
});

test("not even a reseller admin has the store's own rights", async () => {
  const { world, unrefused } = await start();
  const principal = principalOf(parseUser('root:root:key:.reseller_admin'));
  const placement = Placement.of(world.topology, 0, NAME);
  const operations: Operations = {
    dropCopy: (caller) => door.dropCopy(caller, NAME, { placement, version: '', from: 'quorum' }),
    expireUpload: (caller) => door.expireUpload(caller, { ...NAME, id: '' }, 0),
    confirmVersion: (caller) => door.confirmVersion(caller, NAME, 'null'),
    isOnlyVersion: (caller) => door.isOnlyVersion(caller, NAME, 'null'),
    openPartStore: (caller) => door.openPartStore(caller, CONTAINER),
    allContainers: (caller) => door.allContainers(caller).next(),
    setContainerPolicy: (caller) =>
      door.setContainerPolicy(caller, CONTAINER, { policy: 0, migration: null }, ''),
    hiddenListing: (caller) => door.listContainer(caller, partsContainerOf(CONTAINER), { limit: 1 }),
  };
  expect(await unrefused({ kind: 'client', principal }, 'forbidden', operations)).toEqual([]);
});

test('an operation that follows an early decision looks up no ACL again', async () => {
  const { world } = await start({ 'x-container-read': 'other:guest' });
  await world.proxy.run(async ({ context, catalog, objects }) => {
    let lookups = 0;
    const counted: typeof catalog.container = (...values) => (lookups++, catalog.container(...values));
    const lookUpContainer = (...values) => (lookups++, catalog.lookUpContainer(...values));
    const gateway = new door.Gateway(context, {
      objects,
      catalog: { ...catalog, container: counted, lookUpContainer },
    });
    const caller = gateway.caller(GUEST, world.txn());
    await caller.authorize('s3:GetObject', NAME);
    expect((await door.describeContent(caller, NAME)).size).toBe(BODY.length);
    await expect(door.removeObject(caller, NAME)).rejects.toMatchObject({ code: 'forbidden' });
    expect(lookups).toBe(1);
  });
});

test("the store's deletes reach the devices as background work, and its listeners hear of them", async () => {
  const { world } = await start();
  await world.proxy.run(async ({ context, catalog, objects }) => {
    const marks = new Set<boolean | undefined>();
    const callDevice: typeof context.callDevice = (device, name, request, options) => {
      marks.add(options?.isBackground);
      return context.callDevice(device, name, request, options);
    };
    const gateway = new door.Gateway({ ...context, callDevice }, { catalog, objects });
    const heard: string[] = [];
    gateway.onChange(({ kind }) => heard.push(kind));
    await door.removeObject(gateway.storeCaller(world.txn()), NAME, () => true);
    expect([[...marks], heard]).toEqual([[true], ['deleted']]);
  });
});

test('the parts of an aborted upload are freed, and those of a completed one when its last reader leaves', async () => {
  const { world } = await start();
  const hidden = () => listing(world, partsContainerOf(CONTAINER));
  const content = await world.proxy.run(async ({ context, gateway }) => {
    startPartCleanup(context, gateway);
    const caller = gateway.caller(GRANT, world.txn());
    const aborted = await door.beginUpload(caller, NAME, PLAIN);
    await door.storePart(caller, aborted, 1, () => ({ body: [BODY] }));
    await door.abortUpload(caller, aborted);

    const upload = await door.beginUpload(caller, NAME, PLAIN);
    const { etag } = await door.storePart(caller, upload, 1, () => ({ body: [Buffer.from('part')] }));
    await door.completeUpload(caller, upload, () => ({ parts: [{ number: 1, etag, checksums: [] }] }));
    const opened = await door.openContent(caller, NAME);
    await door.removeObject(caller, NAME);
    return opened;
  });
  await world.sleep(40_000);
  expect((await hidden()).filter((name) => name.includes('/00001/'))).toHaveLength(1);
  await world.proxy.run(async () => content.close());
  await world.sleep(40_000);
  expect(await hidden()).toEqual([]);
});
