import { mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { afterAll, expect, test, vi } from 'vitest';
import { movementBetween, Ring } from '#ring';
import { ringCommand } from '../../cli/commands/ring.js';
import { range } from './helpers.js';

const dir = mkdtempSync(join(tmpdir(), 'apus-ring-'));
const path = (name) => join(dir, 'etc', name);
const ringIn = (name) => Ring.parse(readFileSync(path(name)), name);
mkdirSync(path(''));
afterAll(() => rmSync(dir, { recursive: true }));

async function ring(line) {
  const lines = [];
  const spies = ['log', 'error'].map((method) =>
    vi.spyOn(console, method).mockImplementation((text) => lines.push(text)),
  );
  await ringCommand().parseAsync([...line.split(' '), '--dir', dir], { from: 'user' });
  const status = process.exitCode ?? 0;
  process.exitCode = undefined;
  spies.forEach((spy) => spy.mockRestore());
  return { status, output: lines.join('\n') };
}

async function run(line, status = 0) {
  const result = await ring(line);
  expect(result.status, result.output).toBe(status);
  return result.output;
}

async function build(name, region = 1) {
  await run(`${name}.builder create 6 3 1`);
  await run(
    `${name}.builder add ${range(6)
      .map((n) => `r${region}z${n % 3}-10.0.${region}.${n}:6200/sd${n} 100`)
      .join(' ')}`,
  );
  return run(`${name}.builder rebalance --seed 1`);
}

test('a ring is built, grown after its rest, and drained', async () => {
  expect(await build('a')).toContain('Reassigned 192 (300.00%) partitions. Balance is now 0.00.');
  expect(await run('a.builder rebalance', 1)).toContain('No move would improve');
  expect(
    await run('a.builder add --region 1 --zone 3 --ip Store-7.example --port 6200 -d sdx -w 100'),
  ).toContain('got id 6');
  expect(await run('a.builder')).toContain('is obsolete');
  expect(await run('a.builder rebalance', 1)).toContain('rebalance again in 1 h 0 min');
  await run('a.builder pretend_min_part_hours_passed');
  await run('a.builder rebalance 7');
  expect(ringIn('a.ring.gz').partitionsOn('store-7.example:6200/sdx')).toBe(27);

  await run('a.builder set_weight z3-store-7.example 0');
  await run('a.builder set_min_part_hours 0');
  await run('a.builder rebalance');
  expect(await run('a.builder list_parts d6')).toBe('Partition   Matches');
  await run('a.builder remove d6');
  await run('a.builder write_ring');
  await run('a.builder validate');
  expect(ringIn('a.ring.gz').devices).toHaveLength(6);
  expect(await run('a.ring.gz')).toContain('is up-to-date');
});

test("devices are found and changed in Swift's notation", async () => {
  await build('b');
  const found = async (search) => (await run(`b.builder search ${search}`)).match(/sd\w+/g).join(' ');
  await run('b.builder set_info d1 [FE80:0::1]:6201R10.9.9.9:6300/sdz_bay-4');
  await run('b.builder set_info --id 2 --change-device sdy');
  for (const search of [
    '[fe80::1]',
    ':6201',
    'R10.9.9.9',
    '/sdz',
    '_bay',
    'r1z1-[fe80::1]:6201/sdz',
    '--meta bay',
  ]) {
    expect(await found(search)).toBe('sdz');
  }
  expect(await found('z2')).toBe('sdy sd5');
  expect(await found('10.0.1.3')).toBe('sd3');

  await run('b.builder set_weight --zone 0 200 --yes');
  await run('b.builder pretend_min_part_hours_passed');
  expect(await run('b.builder rebalance', 1)).toContain('an overload of 33.33%');
  expect(await run('b.builder dispersion r1z0$ -v', 1)).toMatch(/r1z0 +96 +33.33 +1 +0 +32 +32 +0/);
  await run('b.builder set_overload 34%');
  await run('b.builder set_replicas 3');
  await run('b.builder pretend_min_part_hours_passed');
  expect(await run('b.builder rebalance')).toContain('Dispersion is now 0.00');
});

test('a refused command says why and changes nothing', async () => {
  await build('c');
  const before = readFileSync(path('c.builder'));
  for (const [line, reason] of Object.entries({
    'create 8 3 1': 'already exists',
    write_builder: 'already exists',
    'add r1z1-10.0.0.9:6200/ok 1 r1z0-10.0.1.0:6200/sd0 1': 'already has d0',
    'add r1z1-10.0.0.9:6200/sdb': 'pairs',
    'add r1z1-10.0.0.9/sdb 1': 'needs its port',
    'add r1z1-10.0.0.999:1/sdb 1': 'neither an IP address',
    'add r1z1-10.0.0.9:70000/sdb 1': 'port',
    'set_weight d0 1,5': 'must be a number',
    'set_weight d0 5 d77 5': 'no device matches',
    'set_info d0 10.0.1.1/sd1': 'listed twice',
    'set_replicas 0.5': 'from 1 to 256',
    'remove sdb': 'cannot read',
    'dispersion (': 'no regular expression',
  })) {
    expect(await run(`c.builder ${line}`, 2)).toContain(reason);
  }
  expect(readFileSync(path('c.builder'))).toEqual(before);
  expect(await run('huge.builder create 32 3 1', 2)).toContain('from 0 to 24');
  expect(await run('none.builder rebalance', 2)).toContain('does not exist');
  writeFileSync(path('cut.builder'), before.subarray(0, 50));
  expect(await run('cut.builder', 2)).toContain('damaged');
});

test('a lost builder is made again from its ring', async () => {
  await build('d');
  rmSync(path('d.builder'));
  await run('d.ring.gz write_builder 1');
  expect(await run('d.builder rebalance', 1)).toContain('No move would improve');
});

test('components are composed in a fixed order, and rebalanced together', async () => {
  for (const region of [1, 2, 3]) await build(`r${region}`, region);
  await run('all.composite compose r1.builder r2.builder --output all.ring.gz');
  expect(await run('all.composite compose r2.builder r1.builder', 2)).toContain('reordering');
  expect(await run('x.composite compose r1.builder r1.builder --output x.ring.gz', 2)).toContain(
    'shares region 1',
  );
  expect(await run('r1.builder compose r2.builder r3.builder --output x.ring.gz', 2)).toContain(
    'no composite file',
  );
  await run('all.composite compose r1.builder r2.builder r3.builder');
  const before = ringIn('all.ring.gz');
  expect(
    before
      .primaries(5)
      .map(({ region }) => region)
      .join(''),
  ).toBe('111222333');

  for (const region of [1, 2]) await run(`r${region}.builder set_weight d0 50 d3 150`);
  await run('all.composite pretend_min_part_hours_passed');
  await run('all.composite rebalance');
  expect(movementBetween(before.data, ringIn('all.ring.gz').data)).toEqual({
    moved: 32,
    mostInOnePartition: 1,
  });
  expect((await run('all.composite show')).match(/build version/g)).toHaveLength(3);
});
