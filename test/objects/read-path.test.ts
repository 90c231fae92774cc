import fs from 'node:fs';
import path from 'node:path';
import { expect, test } from 'vitest';
import { eventually, flipByte, md5, seededBytes } from '../support/index.js';
import { collect, diskError, fault, never, refuse, SEGMENT, useRig } from './rig.js';

const rig = useRig();
const OLD = seededBytes(2 * SEGMENT + 5, 'old');
const NEW = seededBytes(9 * SEGMENT + 7, 'new');
const PART = SEGMENT / 4 + 80;

function move(name: string, from: string, to: string, how: typeof fs.renameSync | typeof fs.copyFileSync) {
  const file = rig.fileOn(name, from);
  fs.mkdirSync(rig.folder(name, to), { recursive: true });
  how(file, path.join(rig.folder(name, to), path.basename(file)));
}

const quarantined = (device: string) =>
  fs
    .readdirSync(path.join(rig.dir, device), { recursive: true, encoding: 'utf8' })
    .filter((file) => /^quarantined.*\.data$/.test(file));

test('any two of the six devices may go', async () => {
  await rig.store('pairs', OLD);
  const homes = rig.homes('pairs');
  for (const [at, first] of homes.entries()) {
    for (const second of homes.slice(at + 1)) {
      rig.unplug(first, second);
      expect(md5(await rig.get('pairs'))).toBe(md5(OLD));
      await rig.heal();
    }
  }
});

test('one replica of three is enough to read', async () => {
  await rig.store('3/last', OLD);
  rig.unplug(...rig.homes('3/last').slice(0, 2));
  expect(md5(await rig.get('3/last'))).toBe(md5(OLD));
});

test('a healthy read asks the four data devices only, and a range only for its segments', async () => {
  await rig.store('lean', NEW);
  const reads: string[] = [];
  rig.hooks.call = ({ device, call, request }) =>
    void (call === 'archive.read' && reads.push(`${device} ${request.segment}`));
  // A stall of this machine makes the reader hedge, which is right; so one lean read proves the point.
  await eventually(async () => {
    reads.length = 0;
    expect(await rig.get('lean', 3 * SEGMENT + 1, 3 * SEGMENT + 9)).toEqual(
      NEW.subarray(3 * SEGMENT + 1, 3 * SEGMENT + 9),
    );
    return (
      String(reads.sort()) ===
      String(
        rig
          .homes('lean')
          .slice(0, 4)
          .map((device) => `${device} 3`)
          .sort(),
      )
    );
  });
});

test.each(['mixed', '3/mixed'])(
  'mixed-versions: a primary that missed an overwrite cannot bring the old body back (%s)',
  async (name) => {
    await rig.store(name, OLD);
    const [stale, second, third] = rig.homes(name);
    rig.unplug(stale!);
    await rig.store(name, NEW);
    await rig.heal();
    expect(md5(await rig.get(name))).toBe(md5(NEW));

    // Now the new version cannot be read without its handoff.
    rig.unplug(second!, third!);
    expect(md5(await rig.get(name))).toBe(md5(NEW));
  },
);

test('duplicate-index: distinct indexes count, on whichever disks they lie', async () => {
  await rig.store('twins', OLD);
  const homes = rig.homes('twins');
  move('twins', homes[0]!, rig.handoffs('twins')[0]!, fs.copyFileSync);
  rig.unplug(...homes.slice(3));
  await expect(rig.get('twins')).rejects.toMatchObject(fault('unavailable'));

  await rig.heal();
  move('twins', homes[5]!, homes[1]!, fs.renameSync);
  rig.unplug(...homes.slice(3));
  expect(md5(await rig.get('twins'))).toBe(md5(OLD));
});

test.each([3, 6])('false-404: with %i primaries timing out, empty handoffs prove nothing', async (silent) => {
  const name = `unsure ${silent}`;
  await rig.store(name, OLD);
  const mute = (object: string) => {
    const devices = rig.homes(object).slice(0, silent);
    rig.hooks.call = ({ device, call }) =>
      call.startsWith('object.') && devices.includes(device) ? refuse('timeout') : undefined;
  };
  for (const object of [name, 'never stored']) {
    mute(object);
    await expect(rig.get(object)).rejects.toMatchObject(fault('unavailable'));
    await expect(rig.objects.head('tx', rig.named(object))).rejects.toMatchObject(fault('unavailable'));
    await expect(rig.objects.post('tx', rig.named(object), () => ({ headers: {} }))).rejects.toMatchObject(
      fault('unavailable'),
    );
  }
});

test('false-404: a tombstone does prove it, and so do four empty primaries', async () => {
  await rig.store('deleted', OLD);
  await rig.objects.delete('tx', rig.named('deleted'));
  rig.unplug(...rig.homes('deleted').slice(0, 3));
  await expect(rig.get('deleted')).rejects.toMatchObject(fault('not-found'));
  await rig.heal();
  rig.unplug(...rig.homes('absent').slice(0, 2));
  await expect(rig.get('absent')).rejects.toMatchObject(fault('not-found'));
});

test('false-404: an object whose every archive went to quarantine is unreadable, not missing', async () => {
  await rig.store('3/rotten', 'precious');
  for (const device of rig.homes('3/rotten')) flipByte(rig.fileOn('3/rotten', device), 1);
  for (let read = 0; read < 3; read++)
    await expect(rig.get('3/rotten')).rejects.toMatchObject(fault('unavailable'));
});

test('missing-commit-marks: one commit serves the version and is reported; none serves the earlier one', async () => {
  const reports: string[] = [];
  const stop = rig.node.peer.listen('object.damaged', ({ reason }) => reports.push(reason));
  const dieAfter = async (name: string, committing: string[]) => {
    rig.hooks.call = ({ device, call }) =>
      call === 'upload.commit' && !committing.includes(device) ? refuse('unreachable') : undefined;
    await expect(rig.put(name, NEW)).rejects.toMatchObject(fault('in-doubt'));
  };
  await rig.store('one', OLD);
  await rig.store('none', OLD);
  await dieAfter('one', rig.homes('one').slice(5));
  await dieAfter('none', []);
  await dieAfter('first', []);

  expect(md5(await rig.get('none'))).toBe(md5(OLD));
  await expect(rig.get('first')).rejects.toMatchObject(fault('not-found'));
  reports.length = 0;
  expect(md5(await rig.get('one'))).toBe(md5(NEW));
  await eventually(() => reports.includes('degraded-read'));
  stop();
});

test.each([0, 5])(
  'mid-read-failover: sources that stall or fail at segment %i are replaced there',
  async (at) => {
    const name = `failover ${at}`;
    await rig.store(name, NEW);
    const [stalls, fails] = rig.homes(name);
    rig.hooks.call = ({ device, call, request }) => {
      if (call !== 'archive.read' || Number(request.segment) < at) return undefined;
      return device === stalls ? never() : device === fails ? refuse('disk-error') : undefined;
    };
    expect(md5(await rig.get(name))).toBe(md5(NEW));
  },
);

test('mid-read-failover: with too few sources left the read throws, after right bytes only', async () => {
  await rig.store('cut', NEW);
  const failing = rig.homes('cut').slice(0, 3);
  rig.hooks.call = ({ device, call, request }) =>
    call === 'archive.read' && Number(request.segment) >= 5 && failing.includes(device)
      ? refuse('disk-error')
      : undefined;
  const open = await rig.objects.open('tx', rig.named('cut'));
  const got: Uint8Array[] = [];
  const reading = async () => {
    for await (const chunk of open.read()) got.push(chunk);
  };
  await expect(reading()).rejects.toMatchObject(fault('unavailable'));
  open.close();
  expect(md5(Buffer.concat(got))).toBe(md5(NEW.subarray(0, Buffer.concat(got).length)));
  expect(Buffer.concat(got).length).toBeLessThanOrEqual(5 * SEGMENT);
});

test('an overwrite cannot cut a read short', async () => {
  await rig.store('leased', NEW);
  const open = await rig.objects.open('tx', rig.named('leased'));
  await rig.store('leased', OLD);
  expect(md5(await collect(open.read()))).toBe(md5(NEW));
  open.close();
});

test.each([
  ['a flipped bit in a payload', (file: string) => flipByte(file, PART + 100)],
  ['a flipped bit in the trailer', (file: string) => flipByte(file, fs.statSync(file).size - 30)],
  ['a cut file', (file: string) => fs.truncateSync(file, PART)],
  [
    'two sound fragments that have changed places',
    (file: string) => {
      const bytes = fs.readFileSync(file);
      fs.writeFileSync(
        file,
        Buffer.concat([bytes.subarray(PART, 2 * PART), bytes.subarray(0, PART), bytes.subarray(2 * PART)]),
      );
    },
  ],
])('%s never reaches the reader, and goes to quarantine', async (name, damage) => {
  await rig.store(name, OLD);
  const [device] = rig.homes(name);
  const before = quarantined(device!).length;
  damage(rig.fileOn(name, device!));
  await eventually(async () => {
    expect(md5(await rig.get(name))).toBe(md5(OLD));
    return quarantined(device!).length === before + 1;
  });
});

test('a part that is damaged on the bus is fetched elsewhere', async () => {
  await rig.store('wire', OLD);
  const [noisy] = rig.homes('wire');
  rig.hooks.call = ({ device, call }, proceed) => {
    if (device !== noisy || call !== 'archive.read') return undefined;
    return proceed().then((reply) => ((reply as { bytes: Buffer }).bytes.fill(0, 90, 99), reply));
  };
  expect(md5(await rig.get('wire'))).toBe(md5(OLD));
});

test('a passing read error quarantines nothing', async () => {
  await rig.store('eio', OLD);
  const [flaky] = rig.homes('eio');
  const before = rig.filesOn('eio', flaky!);
  rig.hooks.disk = ({ device, operation }) =>
    device === flaky && operation === 'read' ? diskError('EIO') : undefined;
  expect(md5(await rig.get('eio'))).toBe(md5(OLD));
  expect(rig.filesOn('eio', flaky!)).toEqual(before);
});
