// Faults that a device's packs must not take for something harmless, and must not make worse.
import fs from 'node:fs';
import { expect, onTestFinished, test, vi } from 'vitest';
import { contentsOf, LABEL_FILE } from '#archive';
import { RealDisk } from '#disk';
import { deferred } from '#runtime';
import { DigestFiles } from '../../services/storage/repair/digest-files.js';
import { tempFolder } from '../support/index.js';
import {
  add,
  BODY,
  bytesOf,
  contents,
  KEY,
  keyOf,
  NAME,
  publish,
  put,
  trailerOf,
  V1,
  V2,
} from './entries.js';
import { packedWith, simulatedDevice } from './rig.js';

const story = (title: string, steps: (backend, device) => Promise<void>) =>
  test(title, () => {
    const device = simulatedDevice(packedWith());
    return device.run(device.restart().then((backend) => steps(backend, device)));
  });

const checkpoint = async (backend) => (await backend.packs.store()).checkpoint();
const pathOf = ({ medium }, ending: string) =>
  [...medium.files().keys()].find((path) => path.endsWith(ending))!;

/** Ends the process just before the first disk call of `work` that `isLast` picks. */
async function crashIn(device, work: () => Promise<unknown>, isLast: (call) => boolean) {
  const crashed = deferred();
  const stop = device.onDisk((call) => {
    if (!isLast(call)) return;
    device.crash();
    crashed.resolve();
  });
  void work();
  await crashed.promise;
  stop();
}

story("false-404: rot in the journal's last frame leaves the device filling", async (backend, device) => {
  await put(backend, KEY, trailerOf(V1));
  await add(backend, 'ts', { name: NAME, version: V2 });
  device.medium.damage(pathOf(device, '/journal'), (bytes) => void (bytes[bytes.length - 20] ^= 1));
  backend = await device.restart();
  expect((await contents(backend)).floor).toBe(V1);
  expect(backend.localDevice.state).toBe('filling');
});

story('full-disk: the remains of a failed or torn frame are never taken for rot', async (backend, device) => {
  await put(backend, KEY, trailerOf(V1));
  const path = pathOf(device, '/journal');
  device.medium.freeBytes = 3000;
  await expect(publish(backend, keyOf('1'), trailerOf(V1))).rejects.toMatchObject({ code: 'ENOSPC' });
  device.medium.freeBytes = 2 ** 30;
  await add(backend, 'ts', { name: NAME, version: V2 });
  await publish((backend = await device.restart()), keyOf('2'), trailerOf(V1));
  expect(backend.localDevice.state).toBe('up');

  device.medium.damage(path, (bytes) => bytes.subarray(0, -100));
  await (await device.restart()).addLossMarker(keyOf('3'), 'lost', V1);
  backend = await device.restart();
  expect([(await contents(backend)).floor, await backend.list(keyOf('2'))]).toEqual([V2, []]);
  expect(backend.localDevice.state).toBe('up');
});

story('a checkpoint moves no change that a crashed process has left unsynced', async (backend, device) => {
  await put(backend, KEY, trailerOf(V1));
  await checkpoint(backend);
  const held = await publish(backend, KEY, trailerOf(V2));
  const [newer, older] = contentsOf(held).archives;
  const commit = () => backend.commit(KEY, held, newer, true, [older]);
  await crashIn(device, commit, ({ op }) => op === 'sync');
  vi.spyOn(device.medium, 'losePower').mockReturnValueOnce({ torn: 0 });
  backend = await device.restart();
  await crashIn(
    device,
    () => checkpoint(backend),
    ({ path }) => path.endsWith('journal.next'),
  );
  // Without the commit, the journal's replay would leave only an uncommitted archive.
  expect((await contents(await device.restart())).floor).toBe(V2);
});

story('false-404: a second folder of packs leaves the device filling', async (backend, device) => {
  await put(backend, KEY, trailerOf(V1));
  const { disk } = backend.localDevice;
  const own = pathOf(device, '/journal').split('/')[0];
  await disk.rename(own, 'aside');
  await disk.syncFolder('');
  await put((backend = await device.restart()), keyOf('1'), trailerOf(V1));
  await checkpoint(backend);
  await backend.localDevice.setFilled(true, backend.localDevice.generation);
  await backend.localDevice.disk.rename('aside', 'packs-ffffffff');
  await backend.localDevice.disk.syncFolder('');

  backend = await device.restart();
  expect(await backend.list(KEY)).toEqual([]);
  expect(backend.localDevice.state).toBe('filling');
});

story(
  'eager-cleanup: quarantine keeps a durable copy of an entry, or else the entry',
  async (backend, device) => {
    const [entry] = await put(backend, KEY, trailerOf(V1));
    await checkpoint(backend);
    const stop = device.onDisk(({ op }) => (op === 'open' ? { fail: 'EMFILE' } : undefined));
    await expect(backend.quarantine(KEY, entry)).rejects.toMatchObject({ code: 'EMFILE' });
    stop();
    expect((await bytesOf(await backend.openArchive(KEY, entry))).equals(BODY)).toBe(true);

    const path = await backend.quarantine(KEY, entry);
    expect(await (await device.restart()).list(KEY)).toEqual([]);
    expect(device.medium.find(path)?.bytes.subarray(0, BODY.length).equals(BODY)).toBe(true);
  },
);

story(
  'a pack with a bad sector takes changes, and is read again only after a rest',
  async (backend, device) => {
    const keys = ['1', '2', '3'].map((ending) => keyOf(ending));
    for (const key of keys) await put(backend, key, trailerOf(V1));
    await checkpoint(backend);
    const bad = pathOf(device, '.pack');
    const stop = device.onDisk(({ op, path }) =>
      op === 'read' && path === bad ? { fail: 'EIO' } : undefined,
    );
    const remove = async (key) => backend.remove(key, [], await backend.list(key));
    await remove(keys[0]);
    await expect(checkpoint(backend)).rejects.toMatchObject({ code: 'EIO' });
    await checkpoint(backend);
    await remove(keys[1]);
    await checkpoint(backend);

    stop();
    await device.sleep(300_000);
    await checkpoint(backend);
    expect(device.medium.find(pathOf(device, '.pack')).bytes.length).toBeLessThan(2 * BODY.length);
  },
);

story('unmounted-disk: digests make no folder on a disk that has just gone', async (backend, device) => {
  const digests = new Map(Array.from({ length: 1024 }, (_, at) => [at.toString(16).padStart(3, '0'), {}]));
  backend.localDevice.settings.mountCheck = true;
  device.medium.mounted = false;
  device.medium.discard(LABEL_FILE);
  expect(await new DigestFiles(backend.localDevice).saveSuffixes(KEY, digests)).toBe(false);
  expect(device.medium.find('objects')).toBeUndefined();
});

test('without the addon, a read that stops before a bad sector fails, and does not look like the end', async () => {
  const root = tempFolder();
  onTestFinished(() => fs.rmSync(root, { recursive: true }));
  fs.writeFileSync(`${root}/file`, BODY);
  const { read } = fs;
  const spy = vi
    .spyOn(fs, 'read')
    .mockImplementation((fd, target, offset, length, position, done) =>
      position === 4096
        ? done(Object.assign(new Error('EIO'), { errno: -5 }))
        : read(
            fd,
            target,
            offset,
            position < 4096 ? Math.min(length, 4096 - position) : length,
            position,
            done,
          ),
    );
  Object.defineProperties(spy, symbolsOf(read));
  onTestFinished(() => spy.mockRestore());
  vi.resetModules();
  const { portableCaller } = await import('../../packages/disk/portable.js');
  const file = await new RealDisk(root, () => portableCaller).open('file');
  onTestFinished(() => file.close());
  await expect(file.read(0, BODY.length)).rejects.toMatchObject({ code: 'EIO' });
  expect((await file.read(5000, BODY.length)).equals(BODY.subarray(5000))).toBe(true);
});

/** These tell `promisify` what a function gives. */
function symbolsOf(original: object) {
  return Object.fromEntries(
    Object.getOwnPropertySymbols(original).map((symbol) => [symbol, { value: original[symbol] }]),
  );
}
