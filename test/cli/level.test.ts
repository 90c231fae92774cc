// The feature level among processes of this release. test/deployment/upgrade.slow.test.ts adds those of the first.
import { hash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { pino } from 'pino';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { LABEL_FILE, LocalDevice, writeLabel } from '#archive';
import { NatsBus } from '#bus';
import { RealDisk } from '#disk';
import { firstSettings, initStore, StoreDir } from '#host/store';
import { joinBus, pack, RELEASE } from '#protocol';
import { parseRingDevice } from '#ring';
import { silentTracer, systemClock, systemRandom } from '#runtime';
import {
  hasFeature,
  LiveSettings,
  replicateSettings,
  requireFeature,
  revise,
  SettingsFolder,
  withTuning,
} from '#settings';
import { planOf, upTo } from '../catalog/cluster.js';
import { eventually, runApus, startNats, tempFolder } from '../support/index.js';

const LOCKS = { name: 'Object lock', level: 2 } as const;
const silent = pino({ level: 'silent' });

function scratch() {
  const folder = tempFolder();
  onTestFinished(() => fs.rmSync(folder, { recursive: true, force: true }));
  return folder;
}

test('heartbeats name the version that is in package.json', () => {
  const manifest = fs.readFileSync(new URL('../../package.json', import.meta.url), 'utf8');
  expect(RELEASE).toBe(JSON.parse(manifest).version);
});

describe('among actors', () => {
  const first = firstSettings(planOf(upTo(6)), 1);
  const reports = first.topology.devices.map(({ id }) => {
    return { id, state: 'up', problem: null, path: '', totalBytes: 0, freeBytes: 0 };
  });
  let nats: Awaited<ReturnType<typeof startNats>>;
  beforeAll(async () => void (nats = await startNats()));
  afterAll(() => nats.stop());

  async function actor({ settings = first, host = 'one', supervised = true, devices = [] } = {}) {
    const lines: string[] = [];
    const log = pino({ level: 'warn' }, { write: (line) => void lines.push(line) });
    const bus = await NatsBus.connect({ servers: [nats.url] }, silent);
    const live = new LiveSettings(settings);
    const runtime = { bus, log, clock: systemClock, random: systemRandom, tracer: silentTracer };
    const identity = { roles: ['proxy'], host, supervised, pid: 1, region: null };
    const context = joinBus(runtime, live.topology, identity, live.level);
    const etc = tempFolder();
    const folder = new SettingsFolder(etc, path.join(etc, 'lock'));
    await folder.save(settings.bundle);
    const replicator = replicateSettings(context, live, folder);
    context.own(() => ({ queue: null, devices }));
    onTestFinished(async () => {
      await replicator.stop();
      context.leave();
      await bus.close();
      fs.rmSync(etc, { recursive: true });
    });
    return { context, live, folder, lines };
  }

  test('under `apus up` the first use of a feature raises the level on every disk, and says so once', async () => {
    const [storage, proxy] = [await actor({ devices: reports }), await actor()];
    await eventually(() => proxy.context.directory.members().length === 2);
    expect(hasFeature(proxy.context, LOCKS)).toBe(false);
    await Promise.all([1, 2, 3].map(() => requireFeature(proxy.context, LOCKS)));
    for (const { context, folder } of [storage, proxy]) {
      expect(hasFeature(context, LOCKS)).toBe(true);
      expect(await folder.load()).toMatchObject({ level: 2, version: 2 });
    }
    expect(proxy.lines).toEqual([
      expect.stringContaining('Object lock needs feature level 2, so the store was'),
    ]);
  });

  test.each([
    ['a process runs on another host', { host: 'two', devices: reports }],
    ['a process is not under `apus up`', { supervised: false, devices: reports }],
    ['a device has no owner', { devices: reports.slice(1) }],
  ])('a feature is refused, with the command to run, when %s', async (_, other) => {
    const [, proxy] = [await actor(other), await actor()];
    await eventually(() => proxy.context.directory.members().length === 2);
    await expect(requireFeature(proxy.context, LOCKS)).rejects.toMatchObject({
      status: 400,
      message: expect.stringMatching(/^Object lock needs feature level 2, .* `apus level raise`\.$/),
    });
    expect(await proxy.folder.load()).toMatchObject({ level: 1 });
  });

  test('a tuning key of level 2 is neither taken nor written at level 1', async () => {
    const files = withTuning(first.bundle.files, { lifecycleDeletesPerSecond: 5 });
    await expect(revise(first, files)).rejects.toThrow('lifecycleDeletesPerSecond needs feature level 2');
    expect((await revise(first, files, { level: 2 })).tuning.lifecycleDeletesPerSecond).toBe(5);
    expect(`${withTuning(first.bundle.files, {}).get('tuning.json')}`).not.toContain('lifecycle');
  });

  test('the level does not fall when the other side of a split has made more changes', async () => {
    const tuned = (base, repairObjects) => revise(base, withTuning(base.bundle.files, { repairObjects }));
    const raised = await tuned(await revise(first, first.bundle.files, { level: 2 }), 1);
    const rival = await tuned(await tuned(await tuned(first, 2), 3), 4);
    const sides = [await actor({ settings: raised }), await actor({ settings: rival })];
    await sides[0]!.folder.save(rival.bundle);
    expect(await sides[0]!.folder.load()).toMatchObject({ hash: raised.bundle.hash });
    await eventually(() => sides.every(({ live }) => live.current.bundle.version > rival.bundle.version));
    for (const { live } of sides)
      expect(live.current).toMatchObject({ level: 2, tuning: { repairObjects: 1 } });
  });
});

test("a disk's label follows the level up and never down, and one of a later level is refused", async () => {
  const root = scratch();
  const disk = new RealDisk(root);
  const label = { store: 'store', device: 'host:6200/d1', filled: true };
  const stored = () => JSON.parse(fs.readFileSync(path.join(root, LABEL_FILE), 'utf8'));
  const level = { current: 1 };
  const settings = { id: label.device, storeId: label.store, disk, mountCheck: false, level };
  const device = new LocalDevice({ log: silent, clock: systemClock }, settings);
  onTestFinished(() => device.close());
  await writeLabel(disk, label);
  await device.check(0);
  expect(stored()).toEqual({ version: 1, ...label });

  const { generation } = device;
  level.current = 2;
  await device.check(0);
  await device.probe();
  expect(stored()).toEqual({ version: 2, level: 2, ...label });
  expect([device.generation, device.report()]).toMatchObject([generation, { state: 'up', level: 2 }]);

  level.current = 1;
  await device.setFilled(false, generation);
  expect(stored()).toMatchObject({ level: 2, filled: false });

  await writeLabel(disk, { ...label, level: 3 });
  await device.check(0);
  expect(device.report()).toMatchObject({ state: 'down', problem: 'it was written by a newer Apus' });
  expect(stored()).toEqual({ version: 2, level: 3, ...label });
});

test('a new store is at the latest level, and one of a later level is refused', async () => {
  const dir = new StoreDir(scratch());
  const devices = upTo(6).map((at) => parseRingDevice(`r1z${at + 1}-10.0.0.${at + 1}:6200/d`));
  await initStore(dir, devices, { scheme: '4+2', ecType: 'isa_l_rs_cauchy', partPower: 4 });
  expect(await dir.settings.load()).toMatchObject({ level: 2 });

  const body = pack({ format: 3, anything: 'else' });
  fs.writeFileSync(dir.at('etc/settings.bundle'), Buffer.concat([hash('sha256', body, 'buffer'), body]));
  expect(await runApus(['run', 'proxy', '--dir', dir.root])).toMatchObject({
    code: 78,
    stderr: expect.stringContaining(
      `the store is at feature level 3, and Apus ${RELEASE} reads up to level 2.`,
    ),
  });
});
