import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import {
  descendants,
  eventually,
  freePorts,
  isAlive,
  isFree,
  md5,
  runApus,
  seededBytes,
  startStore,
  type TestStore,
} from '../support/index.js';

const photo = seededBytes(1_500_000);
let store: TestStore;

beforeAll(async () => {
  store = await startStore({ nodes: 2 });
  await store.put('photo', photo);
});
afterAll(() => store?.close());

const servesAgain = () =>
  eventually(async () => {
    await store.put('again', photo);
    return md5(await store.get('photo')) === md5(photo);
  });

describe('a running store', () => {
  test('status names every device and process', async () => {
    const { devices, actors } = await store.status();
    expect(devices.map(({ name, region, state }) => [name, region, state])).toEqual(
      store.devices().map((name) => [name, 1, 'up']),
    );
    expect(actors.filter(({ role }) => role === 'storage')).toHaveLength(2);
    expect(actors.every(({ pid }) => isAlive(pid))).toBe(true);
  });

  test('each process holds as few archives of an object as can be', () => {
    const ring = store.topology.ring(0);
    const inFirstZone = Array.from(
      { length: ring.partitionCount },
      (_, partition) => ring.primaries(partition).filter(({ zone }) => zone === 1).length,
    );
    expect(new Set(inFirstZone)).toEqual(new Set([3]));
  });

  test('locate shows the homes, and the margin that is left', async () => {
    const [first] = await store.settled('photo');
    store.unplug(first!.device);
    const text = await store.run('locate', 'AUTH_test/c/photo').finally(() => store.plugIn());
    expect(text).toMatch(new RegExp(`^${first!.device} .* archive 0 +no answer$`, 'm'));
    expect(text).toContain('margin 1');
    expect((await store.tryRun('locate', 'AUTH_test/c')).stderr).toContain('ACCOUNT/CONTAINER/OBJECT');
  });

  test('its secrets are in files of mode 0600, and not in its output', () => {
    const read = (file: string) => JSON.parse(fs.readFileSync(path.join(store.dir, file), 'utf8'));
    for (const file of [
      'etc/users.json',
      'etc/bus.json',
      'etc/settings.bundle',
      'etc/swift.conf',
      'bus/nats.conf',
    ]) {
      expect(fs.statSync(path.join(store.dir, file)).mode & 0o777, file).toBe(0o600);
    }
    const passwords = Object.values<string>(read('etc/bus.json').passwords);
    for (const secret of [...passwords, read('etc/users.json').secret, 'testing', store.token]) {
      expect(store.log).not.toContain(secret);
    }
  });

  test('a second `up` on its DIR is refused', async () => {
    const { code, stderr } = await store.tryRun('up', '--port', String(await freePorts()));
    expect([code, stderr]).toEqual([1, expect.stringContaining('is in use by another')]);
  });

  test('a second owner of one of its devices is refused', async () => {
    const { code, stderr } = await store.tryRun('run', 'storage', '--device', store.devicePath('d1'));
    expect([code, stderr]).toEqual([78, expect.stringMatching(/d1 already has an owner/)]);
  });

  test.each(['storage', 'proxy', 'nats-server'])('a crashed %s is started again', async (role) => {
    const before = await store.pids(role);
    const killed = await store.signal(role, 'SIGKILL');
    await eventually(async () => {
      const pids = await store.pids(role);
      return pids.length === before.length && !pids.includes(killed);
    });
    await servesAgain();
  });

  test('scale adds a proxy on the same port, and takes it away', async () => {
    const [first] = await store.pids('proxy');
    await store.run('scale', 'proxy', '2');
    expect(await store.pids('proxy')).toHaveLength(2);
    process.kill(first!, 'SIGSTOP');
    expect(md5(await store.get('photo').finally(() => process.kill(first!, 'SIGCONT')))).toBe(md5(photo));
    await store.run('scale', 'proxy', '1');
    expect(await store.pids('proxy')).toEqual([first]);
    expect((await store.tryRun('scale', 'storage', '2')).stderr).toContain('owns its devices');
  });
});

describe('stopping and starting', () => {
  test('SIGTERM lets an upload finish, and leaves no process', async () => {
    const children = descendants(store.process.pid);
    let stopped!: ReturnType<TestStore['stop']>;
    async function* body() {
      yield photo;
      await eventually(() =>
        store
          .devices()
          .some((device) => fs.readdirSync(path.join(store.devicePath(device), 'apus-tmp')).length > 0),
      );
      stopped = store.stop();
      await store.process.printed('stopping');
      yield photo;
    }
    await store.put('late', body());
    expect((await stopped).code).toBe(0);
    await eventually(() => !children.some(({ pid }) => isAlive(pid)));
  });

  test('commands say that it is not running', async () => {
    const { code, stderr } = await store.tryRun('status');
    expect([code, stderr]).toEqual([1, expect.stringContaining('is not running')]);
  });

  test.each([
    ['--scheme', '3+2', 'was made with --scheme 4+2'],
    ['--devices', '9', 'was made with --devices 8'],
  ])('%s %s contradicts it', async (flag, value, message) => {
    const { code, stderr } = await store.tryRun('up', flag, value);
    expect([code, stderr]).toEqual([1, expect.stringContaining(message)]);
  });

  test('a busy port is refused', async () => {
    const squatter = net.createServer().listen(store.port + 2, '127.0.0.1');
    const { code, stderr } = await store.tryRun('up').finally(() => squatter.close());
    expect([code, stderr]).toEqual([1, expect.stringContaining(`Port ${store.port + 2} is in use`)]);
  });

  test('it starts without its bus folder, and does not recreate a missing device', async () => {
    fs.rmSync(path.join(store.dir, 'bus'), { recursive: true });
    store.unplug('d3');
    await store.start();
    expect(md5(await store.get('late'))).toBe(md5(Buffer.concat([photo, photo])));
    expect(store.devices()).not.toContain('d3');
    expect((await store.status()).devices[2]).toMatchObject({ name: 'd3', state: 'down' });
  });

  test('kill -9 of the supervisor leaves no process, not even a frozen one', async () => {
    await store.signal('storage', 'SIGSTOP');
    const children = descendants(store.process.pid);
    expect(children.length).toBeGreaterThan(3);
    await store.process.stop('SIGKILL');
    await eventually(() => !children.some(({ pid }) => isAlive(pid)));
    expect(await isFree(store.port)).toBe(true);
  });

  test('devices that hold data are never made into a new store', async () => {
    fs.rmSync(path.join(store.dir, 'etc'), { recursive: true });
    const { code, stderr } = await runApus(['up', '--dir', store.dir, '--port', String(store.port)]);
    expect([code, stderr]).toEqual([1, expect.stringContaining('Restore that folder')]);
  });
});
