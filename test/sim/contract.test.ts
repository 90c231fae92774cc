import { rmSync } from 'node:fs';
import { setTimeout as realSleep } from 'node:timers/promises';
import { pino } from 'pino';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { NatsBus } from '#bus';
import { RealDisk } from '#disk';
import { type Bus, type Disk, fillFile, readFile, writeFile } from '#runtime';
import { SimClock } from '../../sim/parts/clock.js';
import { SimRandom } from '../../sim/parts/random.js';
import { DriveBay, DiskController, SimDisk } from '../../sim/parts/disk.js';
import { Medium } from '../../sim/parts/medium.js';
import { Network } from '../../sim/parts/network.js';
import { Incarnation, Scheduler } from '../../sim/parts/scheduler.js';
import { startNats, tempFolder, type TestNats } from '../support/index.js';

const MAX_PAYLOAD = 64 * 1024;

interface Parts {
  run(work: Promise<void>): Promise<void>;
  sleep(ms: number): Promise<void>;
  bus(): Promise<Bus>;
  wipeStreams(): Promise<void>;
  disk(): { disk: Disk; pull(): void };
}

let nats: TestNats;
const cleanups: (() => unknown)[] = [];
beforeAll(async () => void (nats = await startNats({ maxPayload: MAX_PAYLOAD })));
afterAll(async () => {
  await Promise.all(cleanups.map((cleanup) => cleanup()));
  await nats.stop();
});

const real = (): Parts => ({
  run: (work) => work,
  sleep: (ms) => realSleep(ms),
  async bus() {
    const bus = await NatsBus.connect({ servers: [nats.url] }, pino({ level: 'silent' }));
    cleanups.push(() => bus.close());
    return bus;
  },
  wipeStreams: () => nats.restart(),
  disk() {
    const folder = tempFolder();
    const pull = () => rmSync(folder, { recursive: true, force: true });
    cleanups.push(pull);
    return { disk: new RealDisk(folder), pull };
  },
});

function simulated(): Parts {
  const scheduler = new Scheduler();
  const network = new Network(scheduler, new SimRandom(1));
  network.maxPayload = MAX_PAYLOAD;
  return {
    run: (work) => scheduler.run(work),
    sleep: (ms) => new Promise((resolve) => scheduler.after(ms, resolve)),
    bus: async () => network.connect(new Incarnation('process')),
    wipeStreams: async () => network.wipeStreams(),
    disk() {
      const incarnation = new Incarnation('process');
      const bay = new DriveBay('d1', new Medium('one'));
      const clock = new SimClock(scheduler, incarnation, () => Date.now() + scheduler.now);
      const disk = new SimDisk(new DiskController(scheduler, new SimRandom(1)), bay, incarnation, clock);
      return { disk, pull: () => (bay.medium = undefined) };
    },
  };
}

const bytes = (text: string) => [Buffer.from(text)];
const failure = (work: Promise<unknown>) =>
  work.then(
    () => 'succeeded',
    (error) => error.code ?? 'failed',
  );

describe.each([
  ['real', real],
  ['simulated', simulated],
])('the %s', (_, make) => {
  const contract = (
    title: string,
    body: (parts: Parts, until: (check: () => unknown) => Promise<void>) => Promise<void>,
  ) =>
    test(title, () => {
      const parts = make();
      const until = async (check: () => unknown) => {
        while (!(await check())) await parts.sleep(10);
      };
      return parts.run(body(parts, until));
    });

  contract('bus joins parts, keeps order, and matches wildcards', async (parts, until) => {
    const bus = await parts.bus();
    const heard: Record<string, string[]> = { 'a.b': [], 'a.*': [], 'a.>': [], '*.b.c': [] };
    for (const [pattern, list] of Object.entries(heard))
      bus.subscribe(pattern, (data, subject) => list.push(`${subject}=${data}`));
    bus.publish('a', bytes('0'));
    bus.publish('a.b.c', bytes('1'));
    bus.publish('a.x', []);
    bus.publish('a.b', [...bytes('2'), ...bytes('3')]);
    await until(() => Object.values(heard).flat().length >= 7);
    expect(heard).toEqual({
      'a.b': ['a.b=23'],
      'a.*': ['a.x=', 'a.b=23'],
      'a.>': ['a.b.c=1', 'a.x=', 'a.b=23'],
      '*.b.c': ['a.b.c=1'],
    });
  });

  contract('bus gives a message to one member of a group, and to everyone else', async (parts, until) => {
    const bus = await parts.bus();
    const counts = [0, 0, 0];
    ['workers', 'workers', undefined].forEach((group, at) =>
      bus.subscribe('jobs', () => counts[at]!++, group),
    );
    for (let job = 0; job < 60; job++) bus.publish('jobs', bytes('job'));
    await until(() => counts[2] === 60 && counts[0]! + counts[1]! >= 60);
    expect(counts[0]! + counts[1]!).toBe(60);
    expect(Math.min(...counts)).toBeGreaterThan(0);
  });

  contract('bus says when nobody listens or a message is too large', async (parts, until) => {
    const bus = await parts.bus();
    const unheard: string[] = [];
    const heard: number[] = [];
    bus.subscribe('kept', (data) => heard.push(data.length));
    bus.subscribe('left', (data) => heard.push(data.length))();
    expect(bus.maxPayload).toBe(MAX_PAYLOAD);
    bus.publish('kept', [Buffer.alloc(MAX_PAYLOAD + 1)], () => unheard.push('too large'));
    bus.publish('kept', [Buffer.alloc(MAX_PAYLOAD)], () => unheard.push('kept'));
    bus.publish('left', bytes('x'), () => unheard.push('left'));
    await until(() => unheard.length >= 2 && heard.length >= 1);
    expect({ unheard, heard }).toEqual({ unheard: ['too large', 'left'], heard: [MAX_PAYLOAD] });
  });

  contract(
    'work queue refuses until it is made, and keeps messages for its next owner',
    async (parts, until) => {
      const [sender, first, second] = [await parts.bus(), await parts.bus(), await parts.bus()];
      const heard: string[] = [];
      expect(await failure(sender.enqueue('kept', bytes('early')))).toBe('failed');
      await first.consume('kept', (data) => heard.push(`first ${data}`));
      expect(await failure(sender.enqueue('kept', [Buffer.alloc(MAX_PAYLOAD + 1)]))).toBe('failed');
      await sender.enqueue('kept', bytes('1'));
      await until(() => heard.length === 1);
      await first.close();
      await sender.enqueue('kept', bytes('2'));
      await second.consume('kept', (data) => heard.push(`second ${data}`));
      await until(() => heard.includes('second 2'));
      expect(heard[0]).toBe('first 1');
      expect(heard).not.toContain('first 2');
    },
  );

  contract('work queue goes on for an owner that never answers', async (parts, until) => {
    const [sender, owner] = [await parts.bus(), await parts.bus()];
    const heard: number[] = [];
    await owner.consume('mute', (data) => heard.push(Number(data)));
    const numbers = Array.from({ length: 400 }, (_, number) => number);
    await Promise.all(numbers.map((number) => sender.enqueue('mute', bytes(String(number)))));
    await until(() => heard.length >= numbers.length);
    expect(heard.toSorted((a, b) => a - b)).toEqual(numbers);
  });

  contract('work queue comes back empty after a wipe', async (parts, until) => {
    const bus = await parts.bus();
    const heard: string[] = [];
    await bus.consume('wiped', (data) => heard.push(String(data)));
    await parts.wipeStreams();
    await until(async () => (await failure(bus.enqueue('wiped', bytes('again')))) === 'succeeded');
    await until(() => heard.length > 0);
    expect(heard[0]).toBe('again');
  });

  contract('disk reopens a file to write more, but makes none', async (parts) => {
    const { disk } = parts.disk();
    await writeFile(disk, 'f', bytes('abc'));
    await fillFile(await disk.reopen('f'), bytes('XY'), 2);
    expect(String(await readFile(disk, 'f', 100))).toBe('abXY');
    expect(await failure(disk.reopen('g'))).toBe('ENOENT');
  });

  contract('disk writes at positions, with holes, and reads short at the end', async (parts) => {
    const { disk } = parts.disk();
    const file = await disk.create('f');
    await file.write(4, [...bytes('ef'), ...bytes('g')]);
    await file.write(0, bytes('ab'));
    await file.sync();
    await file.close();
    const reader = await disk.open('f');
    expect(reader.size).toBe(7);
    expect(String(await reader.read(1, 100))).toBe('b\0\0efg');
    expect(await reader.read(9, 1)).toHaveLength(0);
    await reader.close();
    expect(await disk.stat('f')).toMatchObject({ size: 7, isFolder: false });
  });

  contract('disk fails and forgives as POSIX does', async (parts) => {
    const { disk } = parts.disk();
    await disk.makeFolder('a');
    await writeFile(disk, 'a/f', bytes('x'));
    const outcomes = {
      createTwice: await failure(disk.create('a/f')),
      createOrphan: await failure(disk.create('b/f')),
      createInFile: await failure(disk.create('a/f/g')),
      openMissing: await failure(disk.open('a/g')),
      makeTwice: await failure(disk.makeFolder('a')),
      makeOrphan: await failure(disk.makeFolder('b/c')),
      removeMissing: await failure(disk.remove('b/f')),
      renameMissing: await failure(disk.rename('a/g', 'a/h')),
      renameToNowhere: await failure(disk.rename('a/f', 'b/f')),
      syncMissing: await failure(disk.syncFolder('b')),
      listFile: await failure(disk.list('a/f')),
    };
    expect(outcomes).toEqual({
      createTwice: 'EEXIST',
      createOrphan: 'ENOENT',
      createInFile: 'ENOTDIR',
      openMissing: 'ENOENT',
      makeTwice: 'succeeded',
      makeOrphan: 'ENOENT',
      removeMissing: 'succeeded',
      renameMissing: 'ENOENT',
      renameToNowhere: 'ENOENT',
      syncMissing: 'ENOENT',
      listFile: 'ENOTDIR',
    });
    expect([await disk.list('b'), await disk.stat('a/f/g'), await disk.list('')]).toEqual([
      [],
      undefined,
      ['a'],
    ]);
    expect([await disk.removeFolder('a'), await disk.removeFolder('b')]).toEqual([false, true]);
    await disk.remove('a/f');
    expect([await disk.removeFolder('a'), await disk.list('')]).toEqual([true, []]);
  });

  contract('disk keeps identity and age through a rename, which replaces its target', async (parts) => {
    const { disk } = parts.disk();
    await disk.makeFolder('a');
    await writeFile(disk, 'new', bytes('new'));
    await writeFile(disk, 'a/old', bytes('old'));
    const [moving, replaced] = [await disk.stat('new'), await disk.stat('a/old')];
    await parts.sleep(20);
    await disk.rename('new', 'a/old');
    expect(await disk.stat('a/old')).toEqual(moving);
    expect(moving!.identity).not.toBe(replaced!.identity);
    expect(String(await readFile(disk, 'a/old', 10))).toBe('new');
  });

  contract('disk looks empty once pulled, while its open files go on', async (parts) => {
    const { disk, pull } = parts.disk();
    await writeFile(disk, 'f', bytes('kept'));
    const [reader, writer] = [await disk.open('f'), await disk.create('g')];
    pull();
    expect([await disk.stat(''), await disk.list('')]).toEqual([undefined, []]);
    expect([await failure(disk.makeFolder('a')), await failure(disk.space())]).toEqual(['ENOENT', 'ENOENT']);
    expect(String(await reader.read(0, 4))).toBe('kept');
    await writer.write(0, bytes('unseen'));
    await writer.sync();
    await Promise.all([reader.close(), writer.close()]);
  });
});
