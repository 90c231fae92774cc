import { describe, expect, test } from 'vitest';
import {
  balanceOf,
  builderFromRing,
  composeRings,
  createBuilder,
  dispersionOf,
  formatBuilderFile,
  movementBetween,
  overloadNeeded,
  parseBuilderFile,
  present,
  rebalance,
  rebalanceTogether,
  ringOf,
  withDeviceChange,
  withDevices,
  withoutDevices,
  withMinPartHoursPassed,
  withSettings,
} from '#ring';
import { built, disks, fields, NOW, range, seeded, STEP } from './helpers.js';

const slots = (builder, number) => balanceOf(builder, builder.replicas).devices.get(number).slots;
const extra = (zone, host, name = 'new', weight = 100) => ({
  region: 1,
  zone,
  ip: `10.1.${zone}.${host}`,
  port: 6200,
  device: name,
  weight,
});
const grid = (zones, hosts, each) => range(zones).map(() => range(hosts).map(() => each));

/** Rebalances until nothing is left to do, and holds every step to one move in a partition. */
function settle(start) {
  let builder = start;
  let total = 0;
  for (let steps = 1; steps < 30; steps++) {
    const result = rebalance(builder, { seed: steps, now: NOW });
    expect(movementBetween(builder, ringOf(result.builder)).mostInOnePartition).toBeLessThanOrEqual(1);
    builder = result.builder;
    total += result.moved;
    if (result.settled || result.moved === 0) return { builder, total, steps, settled: result.settled };
  }
  throw new Error('the ring never settles');
}

describe('a first rebalance', () => {
  test('gives every device what its weight asks, to within a slot, and spreads every partition', () => {
    let count = 0;
    const builder = built(
      disks(grid(5, 4, 6), 1, () => [40, 80, 120][count++ % 3]),
      14,
      { partPower: 11 },
    );
    const total = present(builder.devices).reduce((sum, { weight }) => sum + weight, 0);
    for (const { id, weight } of present(builder.devices)) {
      expect(Math.abs(slots(builder, id) - (14 * 2048 * weight) / total)).toBeLessThan(1);
    }
    expect(dispersionOf(ringOf(builder)).percent).toBe(0);
  });

  test('gives every device its part of each fragment index, and many different partners', () => {
    const { rows } = built(disks(grid(3, 2, 4)), 6, { partPower: 12 });
    for (const row of rows) {
      const counts = range(24).map((number) => row.filter((device) => device === number).length);
      expect(Math.min(...counts)).toBeGreaterThan(0.7 * (4096 / 24));
    }
    const sets = range(4096).map((part) => rows.map((row) => row[part]));
    expect(new Set(sets.filter((set) => set.includes(0)).flat()).size).toBe(1 + 20);
  });

  test('depends on nothing but its seed, and leaves its argument alone', () => {
    const empty = withDevices(createBuilder(6, 3, 0), fields(disks([[4], [4]])));
    const rowsFor = (seed) => rebalance(empty, { seed, now: NOW }).builder.rows;
    expect(rowsFor(1)).toEqual(rowsFor(1));
    expect(rowsFor(1)).not.toEqual(rowsFor(2));
    expect(empty.rows).toEqual([]);
  });

  test('never puts a partition twice on a device, however heavy', () => {
    const weights = [1e6, 1, 1, 1];
    const builder = built(
      disks([[4]], 1, () => weights.shift()),
      3,
    );
    expect(slots(ringOf(builder), 0)).toBe(256);
  });

  test('is refused with too few devices', () => {
    expect(() => built(disks([[5]]), 6)).toThrow('6 replicas need at least 6 devices with weight, not 5');
  });
});

test('overload trades balance for dispersion, up to what is needed', () => {
  const builder = built(disks([[3, 3, 2]]), 6);
  expect(overloadNeeded(builder)).toBeCloseTo(1 / 3);
  const figures = [0, 0.1, 5].map((overload) => {
    const ring = settle(withSettings(builder, { overload })).builder;
    return [slots(ring, 7), dispersionOf(ring).percent];
  });
  expect(figures[0]).toEqual([192, expect.closeTo(100 / 12)]);
  expect(Math.abs(figures[1][0] - 192 * 1.1)).toBeLessThan(1);
  expect(figures[2]).toEqual([256, 0]);
});

describe('a change moves no more than it must', () => {
  // In these no zone or host must hold some of every partition, which would force further moves.
  const layouts = { 'one host': [[8]], 'nine hosts': grid(1, 9, 3), 'eight zones': grid(8, 2, 4) };
  for (const [name, layout] of Object.entries(layouts)) {
    const before = built(disks(layout), 6, { partPower: 10 });

    test(`${name}: nothing changed`, () => {
      expect(rebalance(before, { seed: 9, now: NOW })).toMatchObject({ moved: 0, settled: true });
    });
    test(`${name}: a device is added`, () => {
      const { builder, total, steps } = settle(withDevices(before, [extra(1, 1)]));
      expect([total, steps]).toEqual([slots(builder, before.devices.length), 1]);
    });
    test(`${name}: a device is drained`, () => {
      const first = rebalance(withDeviceChange(before, [0], { weight: 0 }), STEP);
      expect(slots(first.builder, 0)).toBe(0);
      expect(first.moved + settle(first.builder).total).toBe(slots(before, 0));
    });
  }
});

test('min_part_hours holds a partition, except against the loss of a device', () => {
  const before = built(disks([[8]]), 6, { hours: 2 });
  const grown = withDevices(before, [extra(1, 1)]);
  const after = (hours) => ({ seed: 1, now: NOW + hours * 3600_000 });
  expect(rebalance(grown, after(1.99))).toMatchObject({ moved: 0, settled: false });
  expect(rebalance(grown, after(2)).settled).toBe(true);
  expect(rebalance(withMinPartHoursPassed(grown), after(0)).settled).toBe(true);
  const bereft = withoutDevices(before, [3]);
  expect(() => ringOf(bereft)).toThrow('rebalance first');
  expect(rebalance(bereft, after(0)).moved).toBe(slots(before, 3));
});

test('the replica count may grow by fractions, and shrink', () => {
  const three = built(disks(grid(4, 1, 2)), 3);
  const more = rebalance(withSettings(three, { replicas: 3.25 }), STEP).builder;
  expect(ringOf(more).rows.map((row) => row.length)).toEqual([256, 256, 256, 64]);
  const fewer = settle(withSettings(more, { replicas: 2 })).builder;
  expect(range(8).map((number) => slots(fewer, number))).toEqual(range(8).map(() => 64));
});

test('a builder made from a ring finds its overload and moves nothing', () => {
  const ring = ringOf(built(disks([[3, 3, 2]]), 6, { overload: 1 }));
  expect(rebalance(builderFromRing(ring, 0), STEP).moved).toBe(0);
});

test('a builder survives its file, and says what to do about one of Swift', () => {
  const builder = withoutDevices(built(disks([[4], [4]]), 3.5, { hours: 3, overload: 0.1 }), [2]);
  expect(parseBuilderFile(formatBuilderFile(builder), 'b')).toEqual(builder);
  expect(() => parseBuilderFile(Buffer.from([0x80, 2, 0x7d]), 'b')).toThrow('write_builder');
});

describe('composite rings', () => {
  const [east, west] = [1, 2].map((region) => built(disks([[8]], region), 6));

  test('move a partition in one component at a time', () => {
    const drained = [east, west].map((builder) => withDeviceChange(builder, [0], { weight: 0 }));
    const after = rebalanceTogether(drained, STEP).map(({ builder }) => builder);
    expect(movementBetween(composeRings([east, west]), composeRings(after)).mostInOnePartition).toBe(1);
  });
  test('refuse components that do not fit together', () => {
    expect(() => composeRings([east, east])).toThrow('component 2 shares region 1 with component 1');
    expect(() => composeRings([east, built(disks([[8]], 2), 6, { partPower: 4 })])).toThrow('part power 4');
    expect(() => composeRings([east, built(disks([[8]], 2), 5.5)])).toThrow('fractional');
  });
});

test.each(range(Number(process.env.RING_SEEDS ?? 40)))(
  'random cluster %i settles after every change',
  (seed) => {
    const random = seeded(seed);
    const some = (most, make) => range(1 + random.below(most)).map(make);
    const weight = () => random.pick([10, 100, 100, 100, 250]);
    const devices = some(3, (region) =>
      disks(
        some(3, () => some(3, () => 1 + random.below(4))),
        region + 1,
        weight,
      ),
    ).flat();
    const replicas = Math.min(random.pick([1, 3, 3.5, 6, 14]), Math.max(1, devices.length - 3));
    let builder = built(devices, replicas, { partPower: 7, overload: random.pick([0, 0.1, 100]) });
    expect(rebalance(builder, STEP)).toMatchObject({ moved: 0, settled: true });

    for (const round of range(devices.length > 3 ? 3 : 0)) {
      const { id } = random.pick(present(builder.devices));
      const changed = random.pick([
        () =>
          withDevices(builder, [extra(1 + random.below(4), 1 + random.below(4), `new${round}`, weight())]),
        () => withDeviceChange(builder, [id], { weight: random.pick([0, 300]) }),
        () => withDeviceChange(builder, [id], { zone: 1 + random.below(4) }),
        () => withoutDevices(builder, [id]),
      ])();
      const result = settle(changed);
      builder = result.builder;
      expect(result.settled).toBe(true);
      for (const device of present(builder.devices))
        if (device.weight === 0) expect(slots(builder, device.id)).toBe(0);
    }
  },
);
