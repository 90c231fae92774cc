// One store under `apus up`, whose host fails around it in one way after another.
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import { connect } from 'nats';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { EVENTS_STREAM } from '#api';
import { eventually, freePorts, isAlive, startStore, tempFolder, type TestStore } from '../support/index.js';
import { canMount, Mount } from './mounts.js';

let store: TestStore;
/** DIR and DIR/bus, each on a file system of its own. The devices are on a third. */
let disks: { dir: Mount; bus: Mount };
const scratch = tempFolder();
let objects = 0;

beforeAll(async () => {
  const dir = path.join(scratch, 'dir');
  if (canMount) {
    disks = { dir: new Mount(dir), bus: new Mount(path.join(dir, 'bus')) };
    fs.mkdirSync(path.join(scratch, 'devices'));
    fs.symlinkSync(path.join(scratch, 'devices'), path.join(dir, 'devices'));
  }
  store = await startStore({ dir, scheme: '2+1', devices: 3, env: { TMPDIR: scratch } });
});

afterAll(async () => {
  Object.values(disks ?? {}).forEach((disk) => disk.thaw());
  await store?.crash();
  disks?.bus.close();
  disks?.dir.close();
  fs.rmSync(scratch, { recursive: true });
});

async function expectService() {
  const name = `object-${++objects}`;
  await store.put(name, Buffer.from(name));
  expect(String(await store.get(name))).toBe(name);
  return name;
}

const serviceReturns = () => eventually(expectService);
const stop = async () => expect((await store.stop()).code).toBe(0);
const spares = () => fs.readdirSync(scratch).filter((name) => name.startsWith('apus-bus-'));

function login() {
  const { servers, passwords } = JSON.parse(fs.readFileSync(path.join(store.dir, 'etc/bus.json'), 'utf8'));
  return { servers, user: 'operator', pass: passwords.operator };
}

/** Waits until the last event in the stream is about this object. */
function expectEvent(name: string) {
  return eventually(async () => {
    const connection = await connect({ ...login(), reconnect: false });
    try {
      const { streams } = await connection.jetstreamManager({ checkAPI: false, timeout: 1000 });
      const last = await streams.getMessage(EVENTS_STREAM, { last_by_subj: 'apus.events.*.object.stored' });
      return last.json<{ object: string }>().object === name;
    } finally {
      await connection.close();
    }
  }, `the event of ${name}`);
}

async function expectSecondUpRefused() {
  const { code, stderr } = await store.tryRun('up', '--port', String(await freePorts()));
  expect([code, stderr]).toEqual([1, expect.stringContaining('is in use by another')]);
}

test("the NATS server's line about a slow consumer is passed on", async () => {
  const { user, pass } = login();
  const reader = net.connect(store.port + 2, '127.0.0.1').on('error', () => {});
  const sender = await connect(login());
  onTestFinished(() => sender.close().then(() => void reader.destroy()));
  reader.write(`CONNECT ${JSON.stringify({ user, pass, verbose: false })}\r\nSUB slow 1\r\nPING\r\n`);
  await new Promise((resolve) =>
    reader.on('data', (data) => data.includes('PONG') && resolve(reader.pause())),
  );
  for (let count = 0; count < 32; count++) sender.publish('slow', Buffer.alloc(2 ** 20));
  await store.process.printed('Slow Consumer');
  expect(store.log).toMatch(/"level":40.*"process":"nats-server".*Slow Consumer/);
});

test('a NATS server that is stuck is replaced', async () => {
  const stuck = await store.signal('nats-server', 'SIGSTOP');
  await store.process.printed('"reason":"it is stuck"');
  // It is woken to be stopped, and may serve a request meanwhile.
  await eventually(() => !isAlive(stuck));
  await serviceReturns();
});

describe.skipIf(!canMount)('on file systems that fail', () => {
  test('while the bus folder is full, events wait and the server runs on', async () => {
    await expectEvent(await expectService());
    const server = await store.pids('nats-server');
    disks.bus.fill();
    const name = await expectService();
    await store.process.printed('events cannot be kept');
    disks.bus.makeRoom();
    await expectEvent(name);
    expect(await store.pids('nats-server')).toEqual(server);
  });

  test('a frozen DIR and bus folder stop neither requests, nor the stop, nor the next start', async () => {
    disks.dir.freeze();
    disks.bus.freeze();
    for (let count = 0; count < 10; count++) await expectService();
    await stop();
    expect(store.log).toMatch(/"process":"nats-server".*cannot be killed/);

    await store.start();
    expect(store.log).toContain('NATS keeps its files in a spare folder');
    expect(login().servers).toEqual([`nats://127.0.0.1:${store.port + 2}`]);
    await expectEvent(await expectService());
    disks.dir.thaw();
    disks.bus.thaw();
  });

  test('it starts in a full DIR, which takes no change and no second `up`', async () => {
    await stop();
    fs.rmSync(path.join(store.dir, 'run'), { recursive: true });
    disks.dir.fill();
    disks.bus.fill();
    await store.start();
    await expectEvent(await expectService());
    await expectSecondUpRefused();
    const { code, stderr } = await store.tryRun('user', 'add', 'shop:ann');
    expect([code, stderr]).toEqual([1, expect.stringMatching(/Cannot write to .*etc: No space left/)]);
    disks.dir.makeRoom();
    disks.bus.makeRoom();
  });

  test('it starts in a read-only DIR, and a second `up` is refused even once that takes writes', async () => {
    await stop();
    disks.dir.remount('ro');
    disks.bus.remount('ro');
    await store.start();
    await expectEvent(await expectService());
    await expectSecondUpRefused();
    disks.dir.remount('rw');
    disks.bus.remount('rw');
    await expectSecondUpRefused();
  });

  test('the next server takes the events back from the spare folder', async () => {
    const name = await expectService();
    await expectEvent(name);
    expect(spares()).toHaveLength(1);
    await store.signal('nats-server', 'SIGKILL');
    await eventually(() => spares().length === 0);
    await expectEvent(name);
    await serviceReturns();
  });
});
