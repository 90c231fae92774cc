// Two runs of `apus encrypt`, clients and repair, all at once and under faults. APUS_ENCRYPT_SEEDS=N runs more seeds.
import { expect, test } from 'vitest';
import { isFault } from '#protocol';
import { SimRandom } from '../../sim/index.js';
import { noted, secret, startEncrypting, unlessCrashed } from './rewrite-rig.js';

const SEEDS = Array.from({ length: Number(process.env.APUS_ENCRYPT_SEEDS ?? 1) }, (_, at) => at + 1);
const KEYS = [...'abcdefgh'];
const FAULTY_MS = 12_000;
const GONE = 'not-found';

test.each(SEEDS)(
  'seed %i: clients read only what they wrote, and in the end all is encrypted',
  async (seed) => {
    const random = new SimRandom(seed);
    const scheme = random.pick(['4+2', 'triple'] as const);
    const rig = await startEncrypting({ seed, scheme, nodes: 3, proxies: 3, repairers: 1 });
    const { world, put, post, remove, read, upload, encrypt } = rig;
    /** By key: what a read may give. A write that failed may take effect at any later time. */
    const allowed = new Map(KEYS.map((key) => [key, new Set([secret(key, 300)])]));
    const inDoubt = new Map(KEYS.map((key) => [key, new Set<string>()]));
    for (const key of KEYS) {
      if (random.chance(0.3)) await (await upload(key, [secret(key, 100), secret(key, 200)], noted(key)))();
      else await put(key, secret(key, 300), noted(key));
      if (random.chance(0.5)) await post(key, noted('posted'));
    }
    const isVersioned = random.chance(0.5);
    if (isVersioned) await rig.set('Enabled');

    const end = world.now() + FAULTY_MS;
    const untilEnd = async (pauseMs: number, step: () => Promise<unknown>) => {
      while (world.now() < end) await world.sleep(random.between(1, pauseMs)).then(step);
    };
    const stopFaults = world.onMessage(() => {
      if (!random.chance(0.01)) return undefined;
      return random.pick(['drop', { delayMs: random.between(1, 800) }, { repeatMs: random.between(1, 500) }]);
    });
    const runners = [world.proxy, world.proxies[2]];
    const expectAllowed = (key: string, text: string) =>
      expect([...allowed.get(key), ...inDoubt.get(key)]).toContain(text);
    const write = (key: string, text: string, work: Promise<unknown>) =>
      work.then(
        () => allowed.set(key, new Set([text])),
        (error) => (isFault(error) ? inDoubt.get(key).add(text) : Promise.reject(error)),
      );
    async function client(key: string) {
      const text = `${key} ${world.now()}`;
      const act = random.weighted({ read: 8, put: 1, post: 1, remove: 1 });
      if (act === 'put') await write(key, text, put(key, text));
      if (act === 'remove') await write(key, isVersioned ? 'latest-is-marker' : GONE, remove(key));
      if (act === 'post')
        await post(key, { headers: { 'x-object-meta-note': text } }).catch((error) =>
          expect(isFault(error)).toBe(true),
        );
      const got = await read(key);
      if (!['unavailable', 'busy', 'timeout'].includes(got)) expectAllowed(key, got);
    }
    await Promise.all([
      ...KEYS.map((key) => untilEnd(3000, () => client(key))),
      ...runners.map((via) =>
        untilEnd(1500, async () => {
          await via.start();
          const killing = random.chance(0.7) && world.sleep(random.between(1, 400)).then(() => via.crash());
          await encrypt({ via }).catch((error) => isFault(error) || unlessCrashed(error));
          await killing;
        }),
      ),
      untilEnd(4000, async () => {
        const node = random.pick(world.nodes);
        world.cutPower([node], random);
        await world.sleep(random.between(1, 500));
        await node.start();
      }),
    ]);
    stopFaults();
    await world.startAll();
    await world.sleep(15_000);

    expect((await encrypt()).totals).toMatchObject({ failed: 0, locked: 0 });
    await world.sleep(15_000);
    for (const key of KEYS) {
      expectAllowed(key, await read(key));
      if (isVersioned) expect(await read(key, 'null')).toBe(secret(key, 300));
    }
    // What repair has removed meanwhile leaves the packs with the purge of a repeat.
    const { totals, unpurged } = await encrypt();
    expect(unpurged).toEqual([]);
    expect([totals.unchanged + totals.gone, rig.plainFiles()]).toEqual([totals.checked, []]);
  },
);
