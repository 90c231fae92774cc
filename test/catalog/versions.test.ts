// The hidden container of a bucket's versions in totals, migration, audit and rebuilds, in the simulator. The versions and
// pointers are written through the object core, so these stories do not depend on how the gateway names them.
import { expect, test } from 'vitest';
import { objectFolder } from '#archive';
import { parseUser, principalOf } from '#auth';
import { hiddenContainerOf, lostObjects, placementOf } from '#catalog';
import * as door from '#gateway';
import { Placement } from '#objects';
import { beginMigration, finishMigration } from '../../services/lifecycle/index.js';
import { CONTAINER, nameOf, type World, type WorldSettings } from '../../sim/index.js';
import { audit, listing, startWorld, unlisted } from '../audit/rig.js';

const ADMIN = { kind: 'client', principal: principalOf(parseUser('test:admin:key:.admin')) } as const;
const ENABLED = JSON.stringify({ status: 'Enabled' });
const VERSIONS = hiddenContainerOf('versions', CONTAINER);
const versionOf = (key: string, id: string) => ({ ...VERSIONS, object: `${key}\0${id}` });

async function start(settings: WorldSettings = {}) {
  const world = await startWorld({ level: 2, ...settings });
  const as = <T>(work: (caller: door.GatewayCaller) => Promise<T>) =>
    world.proxy.run(({ gateway }) => work(gateway.caller(ADMIN, world.txn())));
  await as((caller) => door.writeSetting(caller, 's3:PutBucketTagging', CONTAINER, 'versioning', ENABLED));
  await world.proxy.run(({ catalog }) => catalog.putContainer('tx', VERSIONS, { metadata: {} }));
  const addVersion = (key: string, id: string, size: number, more = {}) =>
    world.proxy.run(({ objects }) =>
      objects.put(world.txn(), versionOf(key, id), { body: [Buffer.alloc(size)], contentType: '', ...more }),
    );
  return {
    world,
    as,
    addVersion,
    point: (key: string, size: number) =>
      world.put(key, '', { finish: () => ({ listed: { size, etag: 'e', extra: { stored_bytes: '0' } } }) }),
    used: async () => (await as((caller) => door.listContainer(caller, CONTAINER, { limit: 0 }))).usage,
    account: () => as((caller) => door.listAccount(caller, CONTAINER.account, { limit: 9 })),
  };
}

/** What the containers have reported by themselves, since an account's listing would ask them again. */
const reported = (world: World) =>
  world.proxy.run(async ({ context }) => {
    const key = { account: CONTAINER.account, container: '' };
    const [device] = placementOf(world.topology, key).homes;
    return (await context.callDevice(device!, 'catalog.look', { device, key, row: 'box' }, { txn: 'tx' }))
      .row;
  });

test('totals and quotas of bytes count every version once, and counts only current objects', async () => {
  const { world, as, addVersion, point, used, account } = await start();
  await world.put('plain', 'x');
  await addVersion('key', '2', 10);
  await addVersion('key', '1', 100);
  await point('key', 100);
  expect(await used()).toEqual({ objects: 2, bytes: 111 });
  const { usage, entries } = await account();
  expect(entries).toMatchObject([{ name: 'box', objects: 2, bytes: 111 }]);
  expect([...usage.byPolicy]).toEqual([[0, { containers: 1, objects: 2, bytes: 111 }]]);

  await world.sleep(10_000);
  await world.proxy.run(({ objects }) => objects.delete('tx', versionOf('key', '2')));
  await world.sleep(2000);
  expect(await reported(world)).toMatchObject({ objects: 2, bytes: 101 });

  const put = (size: number) =>
    as((caller) =>
      door.storeObject(caller, nameOf('more'), { body: [Buffer.alloc(size)], size, contentType: '' }),
    );
  const limit = (bytes: string) =>
    as((caller) => door.updateContainer(caller, CONTAINER, { [door.CONTAINER_QUOTA_BYTES]: bytes }));
  await limit('105');
  await expect(put(5)).rejects.toThrow('quota');
  await limit('');
  await world.proxy.run(({ catalog }) =>
    catalog.updateAccount('tx', CONTAINER.account, { [door.ACCOUNT_QUOTA_BYTES]: '105' }),
  );
  await expect(put(5)).rejects.toThrow('quota');
  await put(4);
});

test('the totals of a bucket that never had versioning ask for no listing of versions', async () => {
  const world = await startWorld({ level: 2 });
  let asked = 0;
  world.onMessage((m) => void (asked += Number(m.data.includes(VERSIONS.container))));
  const used = () =>
    world.proxy.run(({ catalog }) =>
      catalog.listObjects('tx', CONTAINER, { limit: 0 }, { withVersions: true }),
    );
  await world.put('o', 'x');
  await world.sleep(10_000);
  expect([(await used()).usage.bytes, asked]).toEqual([1, 0]);
  await world.proxy.run(({ catalog }) =>
    catalog.listObjects('tx', VERSIONS, { limit: 0 }).catch(() => undefined),
  );
  expect(asked).toBeGreaterThan(0);
});

test('versions migrate with their bucket and their locks, and come back when the whole catalog is lost', async () => {
  const { world, as, addVersion, used, account } = await start();
  const until = Math.ceil(world.now()) + 86_400_000;
  await addVersion('key', '2', 10, { lock: { retention: { mode: 'compliance', until } } });
  await addVersion('key', '1', 0);
  await world.proxy.run(async ({ context, gateway }) => {
    const moving = await beginMigration(context, gateway, CONTAINER, 1);
    expect(moving).toContainEqual(VERSIONS);
    await Promise.all(moving.map((name) => finishMigration(context, gateway, name)));
  });

  for (const { medium } of world.devices) {
    const [folder, name] = medium!.parentOf('catalog');
    folder.entries.delete(name);
  }
  await world.sleep(15_000);
  await expect(listing(world, VERSIONS)).rejects.toThrow('the listing of AUTH_test/box (versions)');
  await audit(world);
  expect(await reported(world)).toMatchObject({ objects: 0, bytes: 10, policy: 1 });
  expect(await listing(world, VERSIONS)).toEqual(['key\x001', 'key\x002']);
  expect([await used(), (await account()).entries]).toMatchObject([
    { objects: 0, bytes: 10 },
    [{ name: 'box' }],
  ]);
  expect(await as((caller) => door.readSettings(caller, 's3:GetBucketTagging', CONTAINER))).toEqual({
    versioning: ENABLED,
  });
  const locked = versionOf('key', '2');
  expect(await world.proxy.run(({ objects }) => objects.head('tx', locked))).toMatchObject({
    policy: 1,
    lock: { compliance: until },
  });
  await expect(world.proxy.run(({ objects }) => objects.delete('tx', locked))).rejects.toMatchObject({
    code: 'locked',
  });
});

test('an audit lists a version that has no row, and names a lost one by its bucket and key', async () => {
  const lines: string[] = [];
  const { world, addVersion, used } = await start({
    packs: false,
    logLevel: 'warn',
    onLog: (line) => lines.push(line),
  });
  await addVersion('a/key', '2', 10, {
    finish: () => ({ listed: { size: 10, etag: 'e', extra: { version_id: 'd7' } } }),
  });
  await unlisted(world, () => addVersion('a/key', '1', 100));
  const folder = objectFolder(Placement.of(world.topology, 0, versionOf('a/key', '2')).key);
  for (const { medium } of world.devices) {
    if (medium!.files(folder).size === 0) continue;
    const [parent, name] = medium!.parentOf(folder);
    parent.entries.delete(name);
  }
  expect(await audit(world)).toMatchObject({ lost: 1, ghosts: 1 });
  expect([await listing(world, VERSIONS), await used()]).toEqual([
    ['a/key\x001'],
    { objects: 0, bytes: 100 },
  ]);
  const { objects } = await world.proxy.run(({ context }) => lostObjects(context, 'tx', 9));
  expect(objects).toMatchObject([{ name: 'AUTH_test/box/a/key (version d7)', size: 10 }]);
  expect(lines.join('')).toContain(objects[0]!.name);
  expect(lines.join('')).toContain('AUTH_test/box/a/key (version d...)');
  expect(lines.join('')).not.toContain('\\u0000');
});
