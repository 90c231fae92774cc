// What the Health page is told, and makes of it, when the console itself or the disks are in trouble.
import { afterEach, beforeEach, expect, test } from 'vitest';
import { sleep } from '#runtime';
import { HealthWatch } from '../../services/console/health-watch.js';
import { colourOf, idleRepair, objectsCounted } from '../../services/console/ui/health-words.js';
import type { SimProcess } from '../../sim/index.js';
import { Rig } from '../repair/rig.js';

let rig: Rig;
let viewer: SimProcess<{ watch: HealthWatch }>;
const health = () => viewer.run(({ watch }) => watch.current());

beforeEach(async () => {
  rig = await Rig.start();
  viewer = rig.world.addProcess('console', ['console'], async (context) => ({
    services: [],
    watch: new HealthWatch(context, rig.tuning),
  }));
  await viewer.start();
  await rig.startRepair();
  await rig.put('o');
});
afterEach(() => rig.world.close());

test.each([0, 1, 3, 10])(
  'a console that is frozen %i ms into a count reports no outage afterwards',
  async (ms) => {
    expect(colourOf(await health())).toBe('good');
    await rig.world.sleep(20_000);
    const during = await viewer.run(async ({ context, watch }) => {
      const counting = watch.current();
      await sleep(context.clock, ms);
      viewer.freeze(75_000);
      return counting;
    });
    expect(during).toMatchObject({ state: 'healthy', isDeaf: false });
    await rig.world.sleep(600);
    expect(await health()).toMatchObject({ state: 'healthy', isDeaf: false, objects: 1 });

    // The long count must not buy a long rest.
    rig.pull(rig.world.primaries('o')[0]);
    await rig.world.sleep(2000);
    expect((await health()).state).toBe('degraded');
  },
);

test('a console that hears nothing says so, and recovers with the bus', async () => {
  await health();
  const mend = rig.world.onMessage(() => 'drop');
  await rig.world.sleep(5000);
  const deaf = await health();
  expect([deaf.summary, colourOf(deaf)]).toEqual(['Unknown: the console does not hear the store.', 'bad']);
  mend();
  await rig.world.sleep(600);
  expect(await health()).toMatchObject({ state: 'healthy', isDeaf: false });
});

test('with all disks down nothing is counted, and repair is not idle', async () => {
  rig.pull(...rig.world.devices);
  await rig.world.sleep(3000);
  const view = await health();
  expect([colourOf(view), objectsCounted(view), idleRepair(view).headline]).toEqual([
    'bad',
    'not counted',
    'Cannot work',
  ]);
});

test('repair waits for disks that are away, but not for data that is gone', async () => {
  const three = rig.world.primaries('o').slice(0, 3);
  rig.pull(...three);
  await rig.world.sleep(3000);
  expect(idleRepair(await health()).headline).toBe('Waiting for devices');
  rig.replace(...three);
  await rig.until(async () => (await health()).gone === 1);
  expect(idleRepair(await health())).toMatchObject({ headline: 'Cannot repair 1 object', colour: 'bad' });
});

test('a store that nothing would repair is not green', async () => {
  rig.stopRepair();
  await rig.world.sleep(5000);
  expect(colourOf(await health())).toBe('warn');
});
