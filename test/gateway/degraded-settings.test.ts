// Requests at feature level 2 while m devices are gone, and most of a header's replicas with them, in the simulator.
import { expect, onTestFinished, test } from 'vitest';
import { parseUser, principalOf } from '#auth';
import { NAME_CLAIMS, placementOf } from '#catalog';
import * as door from '#gateway';
import { Placement } from '#objects';
import { settingsObjectOf } from '../../packages/gateway/buckets/stored.js';
import { CONTAINER, nameOf, type Scheme, World } from '../../sim/index.js';

const ADMIN = { kind: 'client', principal: principalOf(parseUser('test:admin:key:.admin')) } as const;
const SETTINGS = settingsObjectOf(CONTAINER);
const Resource = 'arn:aws:s3:::box/secret';
const DENY = JSON.stringify({ Statement: [{ Effect: 'Deny', Principal: '*', Action: 's3:*', Resource }] });
const codeOf = (work: Promise<unknown>) =>
  work.then(
    () => 'ok',
    (error) => error.code ?? Promise.reject(error),
  );

async function start(scheme: Scheme) {
  const world = await World.start({ scheme, level: 2, proxies: 1 });
  onTestFinished(() => world.close());
  for (const object of ['open', 'secret']) await world.put(object, object);
  await world.sleep(1000);
  const as = <T>(work: (caller: door.GatewayCaller) => Promise<T>) =>
    world.proxy.run(({ gateway }) => work(gateway.caller(ADMIN, world.txn())));
  const read = (object: string) =>
    as(async (caller) => {
      const content = await door.openContent(caller, nameOf(object));
      expect(String(await door.collect(content.read()).finally(content.close))).toBe(object);
    });
  const write = (object: string) =>
    as((caller) =>
      door.storeObject(caller, nameOf(object), { contentType: '', body: [Buffer.from(object)] }),
    );
  const homes = placementOf(world.topology, CONTAINER).homes;
  const holders = Placement.of(world.topology, 0, SETTINGS).primaries.map(({ id }) => id);
  return {
    world,
    as,
    homes,
    holders,
    read,
    outcomes: async () => [
      await codeOf(read('open')),
      await codeOf(write('new')),
      await codeOf(read('secret')),
    ],
    /** The replicas in `deaf` never learn of the policy. */
    async deny(deaf: string[] = [], options = {}) {
      const nodes = deaf.map((id) => world.device(id).node.name);
      world.onMessage((m) => {
        const isChange = m.has('catalog.merge') || (m.from.startsWith('node') && m.to.startsWith('node'));
        return isChange && (nodes.includes(m.to) || nodes.includes(m.from)) ? 'drop' : undefined;
      });
      await as((caller) =>
        door.writeSetting(caller, 's3:PutBucketPolicy', CONTAINER, 'policy', DENY, options),
      );
      await world.sleep(1000);
    },
    /** Takes the first `count` of these devices away, and waits until no cache knows of the time before. */
    async lose(count: number, ids: string[]) {
      for (const id of [...new Set(ids)].slice(0, count)) world.device(id).node.crash();
      await world.sleep(6000);
    },
  };
}

test.each(['10+4', '2+4'] as const)(
  'under %s, a bucket without settings outlasts four devices',
  async (scheme) => {
    const { world, homes, holders, lose, outcomes, read } = await start(scheme);
    const replicas = homes.filter((id) => holders.includes(id)).slice(0, 3);
    await lose(4, [...replicas, ...holders]);
    const { isConclusive } = await world.proxy.run(({ catalog }) => catalog.lookUpContainer('tx', CONTAINER));
    expect(isConclusive).toBe(false);
    expect(await outcomes()).toEqual(['ok', 'ok', 'ok']);

    const { hash } = Placement.of(world.topology, 0, SETTINGS).key;
    let asked = 0;
    world.onMessage((m) => void (asked += Number(JSON.stringify(m.entries).includes(hash))));
    await world.sleep(6000);
    await read('open');
    expect(asked).toBeGreaterThan(0);
    asked = 0;
    await read('open');
    expect(asked).toBe(0);
  },
);

test.each([
  ['10+4', 4],
  ['2+4', 3],
] as const)(
  'under %s with %i devices gone, a Deny holds that no replica left has heard of',
  async (scheme, count) => {
    const { world, homes, holders, deny, lose, outcomes } = await start(scheme);
    await deny(homes.slice(3));
    await lose(count, [...homes.slice(0, 3), ...holders.filter((id) => !homes.includes(id))]);
    const header = await world.proxy.run(({ catalog }) => catalog.container('tx', CONTAINER));
    expect(door.settingOf(header, 'policy')).toBeUndefined();
    expect(await outcomes()).toEqual(['ok', 'ok', 'forbidden']);
  },
);

test('under 2+4 with four of its devices gone, a settings object that may be outdated stops the bucket', async () => {
  const { homes, holders, deny, lose, outcomes } = await start('2+4');
  const replicas = homes.filter((id) => holders.includes(id)).slice(0, 3);
  await deny(homes.filter((id) => !replicas.includes(id)));
  await lose(4, [...replicas, ...holders]);
  expect(await outcomes()).toEqual(['unavailable', 'unavailable', 'unavailable']);
});

test('replicas that missed the deletion of a bucket do not lend its settings to the next one', async () => {
  const { world, as, homes, deny, lose, read } = await start('2+4');
  await deny();
  const deaf = homes.slice(3).map((id) => world.device(id).node.name);
  for (const object of ['open', 'secret']) await world.delete(object);
  const stop = world.onMessage((m) => {
    const isCatalog = m.entries.some(({ name }) => name.startsWith('catalog.'));
    return isCatalog && [m.from, m.to].some((name) => deaf.includes(name)) ? 'drop' : undefined;
  });
  await as((caller) => door.removeContainer(caller, CONTAINER));
  await as((caller) => door.createContainer(caller, CONTAINER, { metadata: {} }));
  await lose(3, homes);
  stop();
  const header = await world.proxy.run(({ catalog }) => catalog.container('tx', CONTAINER));
  expect(door.settingOf(header, 'policy')).toBe(DENY);
  expect(await codeOf(read('secret'))).toBe('unavailable');
});

test.each([true, false])(
  'names are found without most replicas of the claims (one is claimed: %s)',
  async (claims) => {
    const { world, as, deny, lose } = await start('10+4');
    if (claims) await deny([], { claimsName: true });
    const gone = placementOf(world.topology, NAME_CLAIMS).homes.slice(0, 4);
    await lose(4, gone);
    const find = (name: string) => world.proxy.run(({ gateway }) => gateway.findBucket('tx', name));
    expect(await find('box')).toEqual(
      claims ? expect.objectContaining({ account: CONTAINER.account }) : 'unknown',
    );
    expect(await find('other')).toBe('unknown');

    const hasMajority = (key: typeof CONTAINER) =>
      placementOf(world.topology, key).homes.filter((id) => !gone.includes(id)).length >= 3;
    const fresh = Array.from({ length: 200 }, (_, at) => ({
      account: `AUTH_test`,
      container: `b${at}`,
    })).find(hasMajority)!;
    const expected = hasMajority({ ...fresh, container: '' }) ? 'ok' : 'unavailable';
    expect(await codeOf(as((caller) => door.createContainer(caller, fresh, { metadata: {} })))).toBe(
      expected,
    );
    expect(await codeOf(as((caller) => door.removeContainer(caller, fresh)))).toBe(expected);
  },
);
