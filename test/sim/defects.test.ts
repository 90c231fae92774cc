import { expect, test } from 'vitest';
import { isSurvivable, type Remains } from '../../sim/check/tolerance.js';
import { SimRandom, World } from '../../sim/index.js';
import { DEFECTS } from '../../sim/parts/defects.js';

test.each([
  ['disk pulled', ['down null']],
  ['EROFS', ['up read-only']],
  ['slow EIO', ['down failing', 'down hung', 'up failing']],
  ['disk hung', ['down hung']],
  ['ENOSPC', ['up full']],
  ['no inodes', ['up full']],
] as const)('%s is noticed in its stated time, and so is its end', async (kind, expected) => {
  const world = await World.start({ devices: 16, nodes: 2, proxies: 1 });
  const random = new SimRandom(1);
  const states = () => {
    const localDevices = world.nodes.flatMap(({ parts }) => parts.localDevices);
    return [...new Set(localDevices.map(({ state, fault }) => `${state} ${fault}`))].sort();
  };
  const defects = world.devices.map((device) => DEFECTS[kind](world, device, random));
  // An idle store finds even a pulled disk only by its next look.
  await world.sleep(Math.max(1100, ...defects.map(({ noticeMs }) => noticeMs)));
  expect(states()).toEqual(expected);
  for (const { mend } of defects) mend();
  await world.sleep(Math.max(1100, ...defects.map(({ recoveryMs }) => recoveryMs)));
  expect(states()).toEqual(['up null']);
});

test.each<
  [
    string,
    'get' | 'put',
    { lost: number; devices?: number; areNoticed?: boolean; remains?: Remains },
    boolean,
  ]
>([
  ['a read with m devices gone, unnoticed', 'get', { lost: 2, areNoticed: false }, true],
  ['a read with one more gone', 'get', { lost: 3 }, false],
  ['a read of an object that was short of archives', 'get', { lost: 2, remains: 'short' }, false],
  ['a write with m devices gone', 'put', { lost: 2 }, true],
  ['a write before they are noticed', 'put', { lost: 2, areNoticed: false }, false],
  ['a write without handoffs', 'put', { lost: 2, devices: 6 }, false],
])(
  'whether 4+2 owes %s',
  async (_, kind, { lost, devices, areNoticed = true, remains = 'readable' }, isOwed) => {
    const placement = (await World.start({ devices, nodes: 2 })).placement('o');
    const gone = new Set(placement.primaries.slice(0, lost).map(({ id }) => id));
    const conditions = { withinBounds: true, catalogUp: true, calm: false };
    expect(isSurvivable({ kind, conditions }, placement, { gone, areNoticed }, remains)).toBe(isOwed);
  },
);
