import { describe, expect, test } from 'vitest';
import {
  addDevices,
  addPolicy,
  addRegion,
  checkEdit,
  formatRingFile,
  movementBetween,
  nextStep,
  planCatalog,
  removeDevice,
  ringOf,
  setWeight,
  Topology,
  withDevices,
  withPreviousRings,
} from '#ring';
import { lossesWithout } from '../../packages/host/admin/losses.js';
import { built, confText, disks, fields, idOf, range, seeded, STEP, store, withConf } from './helpers.js';

const parse = (files) => Topology.parse(files, 1);
const regionsOf = (ring) =>
  new Set(
    range(ring.partitionCount).map((part) =>
      ring
        .primaries(part)
        .map(({ region }) => region)
        .join(''),
    ),
  );
const held = (files, device) =>
  parse(files).ringKeys.map((key) => parse(files).ring(key).partitionsOn(idOf(device)));
const newDisk = (name, region = 1) => ({ ...disks([[1]], region)[0], name });
const twoRegions = [...disks([[8]], 1), ...disks([[8]], 2)];

/** Follows an operation to its end, holding each step to what a running store needs. */
function follow(start, first) {
  let files = start;
  for (let step = first, count = 0; count < 30; step = nextStep(files, STEP), count++) {
    const [before, after] = [parse(files), parse(step.files)];
    expect(checkEdit(before, after)).toEqual({ refusals: [], warnings: [] });
    expect(Math.abs(after.catalogRing.replicas - before.catalogRing.replicas)).toBeLessThanOrEqual(1);
    for (const key of before.ringKeys) {
      const changed =
        before.ring(key).replicas !== after.ring(key).replicas ||
        movementBetween(before.ring(key).data, after.ring(key).data).moved > 0;
      expect(after.previousRing(key)?.data).toEqual(changed ? before.ring(key).data : undefined);
    }
    files = step.files;
    if (step.more) continue;
    const last = nextStep(files, STEP);
    expect([last.moved.size, last.more]).toEqual([0, false]);
    return last.files;
  }
  throw new Error('the operation never ends');
}

describe('a new store', () => {
  test('has two policies, their rings and builders', () => {
    const files = store(disks([[8]]));
    const topology = parse(files);
    expect(topology.policies.map(({ name }) => name)).toEqual(['ec', 'triple']);
    expect(topology.ringKeys.map((key) => topology.ring(key).replicas)).toEqual([6, 3, 5]);
    expect([...files.keys()].filter((name) => name.endsWith('.builder'))).toHaveLength(3);
    expect(store(disks([[8]]))).toEqual(files);
  });
  test('has one duplicate and one catalog in each region', () => {
    const topology = parse(store(twoRegions));
    expect(topology.defaultPolicy.duplication).toBe(2);
    expect(regionsOf(topology.ring(0))).toEqual(new Set(['111111222222']));
    expect(regionsOf(topology.catalogRing)).toEqual(new Set(['1111122222']));
  });
  test('sizes its catalog by the parities and the devices', () => {
    expect(parse(store(disks([[12]]), { m: 6 })).catalogRing.replicas).toBe(7);
    expect(parse(store(disks([[2]]), { k: 1, m: 1 })).catalogRing.replicas).toBe(2);
    const files = store(disks([[8]]));
    const catalog = planCatalog([...disks([[8]]), ...disks([[2]], 2)], parse(files).policies);
    expect(regionsOf(parse(new Map([...files, ...catalog])).catalogRing)).toEqual(new Set(['1111122']));
  });
  test('is refused with the reason', () => {
    expect(() => store(disks([[5]]))).toThrow(
      'policy "ec": 6 replicas need at least 6 devices with weight, not 5',
    );
    expect(() => store([...disks([[6]]), ...disks([[3]], 2)])).toThrow('region 2');
    expect(() => store(disks([[12]]), { ecType: 'isa_l_rs_vand', m: 5 })).toThrow('isa_l_rs_cauchy');
    expect(() => store([...disks([[8]]), newDisk('../up')])).toThrow('name of a folder');
  });
});

describe.each([
  ['a plain ring', store(disks([[8]]))],
  ['a composite ring', store(twoRegions)],
  ['rings without builders', new Map([...store(twoRegions)].filter(([name]) => !name.endsWith('.builder')))],
])('%s', (_, files) => {
  const [first, second] = disks([[8]]);
  const layout = regionsOf(parse(files).ring(0));

  test('takes new devices', () => {
    const added = [newDisk('x'), newDisk('y'), newDisk('z', parse(files).defaultPolicy.duplication)];
    const after = follow(files, addDevices(files, added, STEP));
    for (const device of added) expect(Math.min(...held(after, device))).toBeGreaterThan(15);
    expect(regionsOf(parse(after).ring(0))).toEqual(layout);
  });
  test('drains two devices, which then leave without a move', () => {
    const after = follow(files, setWeight(files, [first, second].map(idOf), 0, STEP));
    expect([...held(after, first), ...held(after, second)]).toEqual([0, 0, 0, 0, 0, 0]);
    const removal = removeDevice(after, idOf(first), STEP);
    expect([removal.moved.size, removal.more]).toEqual([0, false]);
    expect(parse(removal.files).device(idOf(first))).toBeUndefined();
  });
  test('loses a device', () => {
    const after = follow(files, removeDevice(files, idOf(first), STEP));
    expect(parse(after).devices).toHaveLength(parse(files).devices.length - 1);
  });
  test('gains a region, and nothing coded moves', () => {
    const after = parse(follow(files, addRegion(files, disks([[7]], 3), STEP)));
    expect(after.defaultPolicy.duplication).toBe(parse(files).defaultPolicy.duplication + 1);
    expect(regionsOf(after.ring(0))).toEqual(new Set([`${[...layout][0]}333333`]));
    expect(movementBetween(parse(files).ring(0).data, after.ring(0).data).moved).toBe(0);
    expect([...regionsOf(after.catalogRing)]).toEqual([expect.stringMatching(/[12]33333$/)]);
  });
  test('refuses what cannot be done', () => {
    expect(() => setWeight(files, disks([[3]]).map(idOf), 0, STEP)).toThrow('need at least 6 devices');
    expect(() => addDevices(files, [first], STEP)).toThrow('already has device');
    expect(() => removeDevice(files, 'nowhere:1/x', STEP)).toThrow('no ring has a device');
    expect(() =>
      addRegion(
        files,
        range(6).map((n) => newDisk(`x${n}`)),
        STEP,
      ),
    ).toThrow('already in region 1');
    expect(() => setWeight(files, [idOf(first)], NaN, STEP)).toThrow('weight');
  });
});

test('a ring whose data is still moving waits, except for a lost device', () => {
  const files = store(disks([[8]]));
  const moving = addDevices(files, [newDisk('x')], STEP).files;
  const queued = addDevices(moving, [newDisk('y')], STEP);
  expect([queued.moved.size, queued.more]).toEqual([0, true]);
  expect([...nextStep(queued.files, { ...STEP, arrived: [1] }).moved.keys()]).toEqual([1]);

  const lost = removeDevice(moving, idOf(newDisk('d1')), STEP);
  expect(lost.moved.get(0)).toBe(held(moving, newDisk('d1'))[0]);
  expect(lost.files.get('previous/object.ring.gz')).toEqual(files.get('object.ring.gz'));
});

test('an adopted ring that is out of balance stays as it is until an operation concerns it', () => {
  const ring = ringOf(withDevices(built(disks([[8]]), 3), fields([newDisk('idle')])));
  const files = store(disks([[8]])).set('object-1.ring.gz', formatRingFile(ring));
  files.delete('object-1.builder');
  const after = follow(files, addDevices(files, [newDisk('x')], { ...STEP, policies: [0] }));
  expect(after.get('object-1.ring.gz')).toEqual(files.get('object-1.ring.gz'));
});

test('the catalog of a small store grows and shrinks with it', () => {
  let files = store(disks([[3]]), { k: 2, m: 1 });
  files = follow(
    files,
    addDevices(
      files,
      ['x', 'y', 'z'].map((name) => newDisk(name)),
      STEP,
    ),
  );
  expect(parse(files).catalogRing.replicas).toBe(5);
  files = follow(
    files,
    setWeight(
      files,
      ['x', 'd1'].map((name) => idOf(newDisk(name))),
      0,
      STEP,
    ),
  );
  expect([parse(files).catalogRing.replicas, ...held(files, newDisk('x'))]).toEqual([4, 0, 0, 0]);
  files = follow(files, removeDevice(files, idOf(newDisk('d2')), STEP));
  expect(parse(files).catalogRing.replicas).toBe(3);
});

test.each(range(Number(process.env.RING_SEEDS ?? 6)))(
  'random operations %i end, one move at a time',
  (seed) => {
    const random = seeded(seed);
    let files = store(disks([[2, 2]]), { k: 2, m: 1, partPower: 5 });
    for (const round of range(8)) {
      const { devices } = parse(files);
      const spare = devices.filter(({ weight }) => weight > 0).length > 3;
      const { id } = random.pick(devices);
      const add = () =>
        addDevices(
          files,
          [{ ...random.pick(disks([[1, 1], [1]], 1 + random.below(2))), name: `n${round}` }],
          STEP,
        );
      const shrink = [() => setWeight(files, [id], 0, STEP), () => removeDevice(files, id, STEP)];
      files = follow(files, random.pick(spare ? [add, ...shrink] : [add])());
      for (const device of parse(files).devices)
        if (device.weight === 0) expect(held(files, device)).toEqual([0, 0, 0]);
    }
  },
);

describe('a new policy', () => {
  const files = withConf(store(disks([[12]])), (text) => `# mine\n${text}`.replaceAll('\n', '\r\n'));

  test('is appended to the file as it was, and may make the catalog grow', () => {
    const step = addPolicy(
      files,
      { name: 'cold', aliases: ['icy'], kind: 'erasure_coding', k: 6, m: 6 },
      STEP,
    );
    const after = follow(files, step);
    expect(confText(after).startsWith(confText(files))).toBe(true);
    expect(confText(after)).not.toMatch(/[^\r]\n/);
    expect(parse(after).policyNamed('ICY')).toMatchObject({ index: step.index, k: 6, isDefault: false });
    expect(parse(after).catalogRing.replicas).toBe(7);
  });
  test('may have devices of its own, which later additions leave alone', () => {
    const own = disks([[0], [2]]);
    let after = follow(
      files,
      addPolicy(files, { name: 'fast', kind: 'replication', replicas: 2 }, { ...STEP, devices: own }),
    );
    after = follow(after, addDevices(after, [newDisk('x')], STEP));
    expect(parse(after).ring(2).devices.map(idOf)).toEqual(own.map(idOf));
  });
  test.each(['', '[storage-policy:0]\n  name = only\n  policy_type = replication'])(
    'may join a lone policy: %j',
    (section) => {
      const lone = withConf(files, () => `[swift-hash]\nswift_hash_path_suffix = x\n${section}`);
      for (const isDefault of [false, true]) {
        const after = parse(addPolicy(lone, { name: 'new', kind: 'replication', isDefault }, STEP).files);
        expect(after.defaultPolicy.index).toBe(Number(isDefault));
      }
    },
  );
  test('is held to the rules of the file', () => {
    expect(() => addPolicy(files, { name: 'Triple', kind: 'replication' }, STEP)).toThrow(
      'already names policy 1',
    );
    expect(() => addPolicy(files, { name: 'a\n[x]', kind: 'replication' }, STEP)).toThrow('line break');
    expect(() =>
      addPolicy(files, { name: 'g', kind: 'erasure_coding', k: 2, m: 1, duplication: 2 }, STEP),
    ).toThrow('2 regions');
  });
});

describe('a topology', () => {
  const files = store(disks(range(8).map(() => [1])));
  const withRing = (base, builder) => new Map(base).set('object.ring.gz', formatRingFile(ringOf(builder)));

  test('hashes names as Swift does', () => {
    // printf 'pre/a/c/é/osuf' | md5sum
    expect(parse(files).hash('a', 'c', 'é/o')).toBe('d2184bfc1195a26acbf605f792899450');
  });
  test('is refused when a ring is missing or does not fit its policy', () => {
    expect(() => parse(new Map([...files].filter(([name]) => name !== 'object-1.ring.gz')))).toThrow(
      'object-1.ring.gz: the file is missing',
    );
    expect(() => parse(withRing(files, built(disks([[8]]), 7)))).toThrow(
      'object.ring.gz: policy "ec" needs (4+2) x 1 = 6 replicas, but its ring has 7',
    );
  });
  test('checks a built-in code at once, and a plug-in not yet', () => {
    expect(() => parse(withConf(files, (text) => text.replace('= 4', '= 40')))).toThrow(
      /swift.conf, line 6: .*32/,
    );
    expect(
      parse(withConf(files, (text) => text.replace('isa_l_rs_cauchy', './mine.js'))).defaultPolicy.ecType,
    ).toBe('./mine.js');
  });
  test('warns of crowded hosts and zones, and of duplication on a plain ring', () => {
    expect(parse(files).warnings).toEqual([]);
    expect(parse(store(disks([[3, 3, 2]]))).warnings).toEqual([
      expect.stringContaining('zone r1z1 holds up to 6'),
    ]);
    expect(parse(store(disks([[4], [4]]))).warnings[0]).toContain(
      'host r1z1-10.1.1.1 (and 1 more like it) holds up to 3',
    );
    expect(parse(store(twoRegions)).warnings.join()).not.toContain('plain ring');
    expect(parse(withRing(store(twoRegions), built(twoRegions, 12))).warnings[0]).toContain(
      'duplication on a plain ring',
    );
  });

  const refusals = (after, holdsData = undefined, before = files) =>
    checkEdit(parse(before), parse(after), holdsData).refusals;
  test.each([
    [
      (text) => text.replace('= 4', '= 3').replace('= 2', '= 3'),
      'ec_num_data_fragments from 4 to 3, ec_num_parity_fragments from 2 to 3',
    ],
    [(text) => text.replace('cauchy', 'vand'), 'ec_type'],
    [(text) => text.replace('1048576', '65536'), 'ec_object_segment_size'],
    [(text) => text.replace(/^(ec_|policy_type).*\n/gm, ''), '4+2 to replication'],
    [(text) => text.slice(0, text.indexOf('[storage-policy:1]')), 'cannot be removed'],
  ])('keeps the coding of a policy only while it holds data (%#)', (edit, reason) => {
    expect(refusals(withConf(files, edit))).toEqual([expect.stringContaining(reason)]);
    expect(refusals(withConf(files, edit), () => false)).toEqual([]);
  });
  test('keeps its salt, its part power and its duplicates, but not its names', () => {
    const shifted = withConf(files, (text) => text.replace('= pre', '= pres').replace('= suf', '= uf'));
    expect(refusals(shifted, () => false)).toEqual([
      expect.stringContaining('line 1: the hash salt has changed'),
    ]);
    expect(refusals(withRing(files, built(disks([[8]]), 6)))).toEqual([
      expect.stringContaining('part power'),
    ]);
    expect(refusals(files, undefined, store(twoRegions))).toEqual([
      expect.stringContaining('ec_duplication_factor from 2 to 1'),
    ]);
    expect(refusals(withConf(files, (text) => text.replace('triple', 'thrice\ndeprecated = yes')))).toEqual(
      [],
    );
  });
  const moved = (start, slot) => {
    const { data } = parse(start).ring(0);
    const free = data.devices.find(({ id }) => data.rows.every((row) => row[0] !== id));
    const rows = data.rows.map((row, at) => (at === slot ? row.with(0, free.id) : row));
    return withPreviousRings(
      start,
      new Map([...start, ['object.ring.gz', formatRingFile({ ...data, rows })]]),
    );
  };
  test('warns of a second edit that moves another archive of a partition, and only then', () => {
    const first = moved(files, 0);
    const second = moved(first, 1);
    const warnings = (before, after) => checkEdit(parse(before), parse(after)).warnings;
    expect(warnings(files, first)).toEqual([]);
    expect(warnings(first, second)).toEqual([expect.stringMatching(/2 archives.*last change/)]);
    expect(warnings(second, second)).toEqual([]);
  });
  test('a forced removal counts the disks that are down, and those whose archives are not rebuilt yet', () => {
    const [a, b, c] = parse(files)
      .ring(0)
      .primaries(0)
      .map(({ id }) => id);
    const ofEc = (start, removed, down = []) =>
      lossesWithout(parse(start), removed, down).filter((loss) => loss.includes('"ec"'));
    expect(ofEc(files, [a, b])).toEqual([]);
    expect(ofEc(files, [a], [b, c])).toHaveLength(1);
    const { files: without } = removeDevice(files, a, STEP);
    expect(ofEc(without, [b])).toEqual([]);
    expect(ofEc(without, [b, c])).toHaveLength(1);
    expect(ofEc(nextStep(without, STEP).files, [b])).toEqual([]);
  });
  test('warns of a ring built afresh, and keeps the one before it', () => {
    const after = withRing(files, built(disks([[8]]), 6, { partPower: 7 }));
    expect(checkEdit(parse(files), parse(after)).warnings).toEqual([
      expect.stringContaining('6 archives of a partition'),
    ]);
    expect([...withPreviousRings(files, after).keys()].filter((name) => !after.has(name))).toEqual([
      'previous/object.ring.gz',
    ]);
  });
});
