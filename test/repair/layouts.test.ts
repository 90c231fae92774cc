// The choice of a scheme for a few hosts, held against the manual's table and against simulated stores.
import fs from 'node:fs';
import { expect, test } from 'vitest';
import { chooseScheme, layoutWarnings } from '#repair';
import { DEFAULT_EC_TYPE, planStore, Topology } from '#ring';
import { CONTAINER, World } from '../../sim/index.js';

const devicesOn = (disks: number[], regions = 1) =>
  disks.flatMap((count, host) =>
    Array.from({ length: count }, (_, disk) => ({
      name: `d${disk}`,
      region: 1 + (host % regions),
      zone: host + 1,
      ip: `10.0.0.${host + 1}`,
      port: 6200,
      weight: 100,
    })),
  );

function warningsOf(disks: number[], k: number, m: number, regions = 1) {
  const salt = { prefix: 'a', suffix: 'b' };
  const plan = { devices: devicesOn(disks, regions), k, m, ecType: DEFAULT_EC_TYPE, salt, partPower: 6 };
  return layoutWarnings(Topology.parse(planStore(plan), 1));
}

const manual = fs.readFileSync(new URL('../../docs/deployment.md', import.meta.url), 'utf8');
const table = [...manual.matchAll(/^\| (\d) \| (\d+) \| (\d+)\+(\d+) \| ([\d.]+) \| (.*) \|$/gm)].map(
  ([, hosts, disks, k, m, cost, works]) => ({ hosts: +hosts!, disks: +disks!, k: +k!, m: +m!, cost, works }),
);

/** What works without each host in turn, in the words of the manual's table. */
async function simulate({ hosts, disks, k, m }: { hosts: number; disks: number; k: number; m: number }) {
  const world = await World.start({ code: { k, m }, devices: hosts * disks, nodes: hosts, proxies: 1 });
  const names = ['a', 'b', 'c', 'd'];
  for (const name of names) await world.put(name, name);
  const failed = new Set<string>();
  const attempt = (what: string, work: Promise<unknown>) =>
    work.catch((error) => (expect(error).toMatchObject({ code: 'unavailable' }), failed.add(what)));
  for (const node of world.nodes) {
    await world.sleep(100);
    await node.stop();
    for (const name of names) {
      await attempt(
        'reads',
        world.get(name).then((body) => expect(`${body}`).toBe(name)),
      );
      await attempt('writes', world.put(`${node.name}-${name}`, name));
    }
    await attempt(
      'listings',
      world.proxy.run(({ catalog }) => catalog.listObjects(world.txn(), CONTAINER, { limit: 9 })),
    );
    await world.startAll();
  }
  world.close();
  return ['reads', 'writes', 'listings'].filter((what) => !failed.has(what)).join(', ') || 'nothing';
}

test('the manual has layouts for one to six hosts', () => {
  expect([...new Set(table.map(({ hosts }) => hosts))]).toEqual([1, 2, 3, 4, 5, 6]);
});

test.each(table)('$hosts hosts of $disks disks get $k+$m, and without a host keep $works', async (row) => {
  const { hosts, disks, k, m, cost, works } = row;
  expect(chooseScheme(devicesOn(Array(hosts).fill(disks)))).toMatchObject({ k, m });
  expect(((k + m) / k).toFixed(2)).toBe(cost);
  expect(await simulate(row)).toBe(works);
  if (hosts === 1) return;
  const warnings = warningsOf(Array(hosts).fill(disks), k, m).join();
  const warned = { reads: /"ec"[^.]*no reads/, writes: /"ec"[^.]*no writes/, listings: /cannot be listed/ };
  expect(Object.entries(warned).flatMap(([what, text]) => (text.test(warnings) ? [] : what))).toEqual(
    works!.split(', '),
  );
});

test('4+2 on three hosts of two disks takes no writes without a host, and the warning names 3+3', async () => {
  expect(await simulate({ hosts: 3, disks: 2, k: 4, m: 2 })).toBe('reads, listings');
  expect(warningsOf([2, 2, 2], 4, 2)).toEqual([
    expect.stringMatching(
      /^policy "ec" \(4\+2\) takes no writes while any one host is away.* Scheme 3\+3 would/,
    ),
  ]);
});

test('4+2 on four hosts of two disks takes writes on handoffs, and gets no warning', async () => {
  expect(await simulate({ hosts: 4, disks: 2, k: 4, m: 2 })).toBe('reads, writes, listings');
  expect(warningsOf([2, 2, 2, 2], 4, 2)).toEqual([]);
});

test('a warning names the hosts that are needed, and says when no scheme would do', () => {
  expect(warningsOf([4, 2, 2], 4, 2)[0]).toContain('no writes while host 10.0.0.1 is away');
  expect(warningsOf([1, 1], 1, 1)[0]).toContain('No scheme');
  expect(warningsOf([8], 4, 2)).toEqual([]);
});

test('a region that is one host may go, and a host that is a third of its region needs another scheme', () => {
  expect(warningsOf([6, 6], 4, 2, 2).join()).not.toContain('"ec"');
  expect(warningsOf([2, 2, 2, 2, 2, 2], 4, 2, 2)[0]).toMatch(/no writes.*--scheme 3\+2x2/);
});
