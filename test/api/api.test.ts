import fs from 'node:fs';
import { Readable } from 'node:stream';
import { connect as connectNats3 } from '@nats-io/transport-node';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ApusClient, type Delivery } from '#client';
import {
  eventually,
  flipByte,
  md5,
  MiB,
  runApus,
  spawnApus,
  seededBytes,
  startNats,
  tempFolder,
} from '../support/index.js';
import { consumerTests } from './consumers.js';
import { copyAndPresignTests } from './copy-presign.js';
import { policyTests } from './policies.js';
import { all, plain, requestHeader, TESTER, useApi } from './setup.js';
import { versionTests } from './versions.js';

const api = useApi();
const BIG = seededBytes(7 * MiB + 13);
const ODD = 'é 日本 * > .. //\r\nPUB x 0';
const fault = (code: string) => ({ code });
const inPieces = (bytes: Buffer) =>
  Readable.from([bytes.subarray(0, 5), bytes.subarray(5, 3 * MiB), bytes.subarray(3 * MiB)]);

describe('objects', () => {
  test('one plain request stores a small object, which reads over HTTP', async () => {
    const named = { ...TESTER, container: 'c', object: ODD };
    const stored = await plain(api.app, 'put', { ...named, metadata: { Colour: 'grün' } }, 'hello');
    expect(stored).toMatchObject({ name: ODD, size: 5, etag: md5('hello') });
    const { text, headers } = await api.store.request('GET', `c/${ODD}`);
    expect([text, Buffer.from(String(headers['x-object-meta-colour']), 'latin1').toString()]).toEqual([
      'hello',
      'grün',
    ]);
    expect(await plain(api.app, 'get', named)).toMatchObject({
      text: 'hello',
      object: { metadata: { colour: 'grün' } },
    });
    expect(
      (await api.app.request('apus.api.head', JSON.stringify(named), { timeout: 60_000 })).json(),
    ).toMatchObject({ size: 5 });
  });

  test('a stream goes up over NATS and down over HTTP, and the reverse', async () => {
    const progress: number[] = [];
    await api.client.put('c', 'up', inPieces(BIG), { onProgress: (done) => progress.push(done) });
    expect(md5(await api.store.get('up'))).toBe(md5(BIG));
    expect([progress.length, Math.max(...progress)]).toEqual([8, BIG.length]);

    await api.store.put('down', BIG);
    expect(md5(await api.client.getBytes('c', 'down'))).toBe(md5(BIG));
    for (const [start, end] of [[0, 0], [MiB - 1, 3 * MiB + 1], [-18], [5, 99 * MiB]]) {
      expect(md5(await api.client.getBytes('c', 'down', { start, end }))).toBe(md5(BIG.subarray(start, end)));
    }
    await expect(api.client.get('c', 'down', { start: 99 * MiB })).rejects.toMatchObject(
      fault('bad-request'),
    );
  });

  test('the client works on a connection of @nats-io/transport-node too', async () => {
    const connection = await connectNats3(api.login);
    onTestFinished(() => connection.close());
    const client = new ApusClient(connection, TESTER);
    await client.put('c', ODD, inPieces(BIG));
    expect(md5(await client.getBytes('c', ODD))).toBe(md5(BIG));
    await expect(client.get('c', 'absent')).rejects.toMatchObject(fault('not-found'));

    const bare = await startNats();
    const lonely = await connectNats3({ servers: bare.url });
    onTestFinished(() => lonely.close().then(bare.stop));
    const unanswered = new ApusClient(lonely, { ...TESTER, retries: 0, timeoutMs: 200 });
    await expect(unanswered.get('c', 'o')).rejects.toMatchObject(fault('unreachable'));
    lonely.subscribe('apus.api.>');
    await expect(unanswered.get('c', 'o')).rejects.toMatchObject(fault('timeout'));
  });

  test('an empty object and a large object made over HTTP read back', async () => {
    await api.client.put('c', 'empty', Readable.from([]));
    expect(await api.client.getBytes('c', 'empty')).toHaveLength(0);
    await api.client.put('c', 'part/1', 'one');
    await api.client.put('c', 'part/2', 'two');
    await api.store.put('joined', '', { 'x-object-manifest': 'c/part/' });
    expect(String(await api.client.getBytes('c', 'joined'))).toBe('onetwo');
    expect(await api.client.head('c', 'joined')).toMatchObject({ size: 6, large: true });
  });

  test('an aborted, broken, short or mismatched upload leaves the earlier version', async () => {
    await api.client.put('c', 'kept', 'earlier');
    const stop = new AbortController();
    async function* stalls() {
      yield BIG;
      stop.abort(new Error('enough'));
      await new Promise(() => undefined);
    }
    async function* breaks() {
      yield BIG;
      throw new Error('the source broke');
    }
    await expect(api.client.put('c', 'kept', stalls(), { signal: stop.signal })).rejects.toThrow('enough');
    await expect(api.client.put('c', 'kept', breaks())).rejects.toThrow('the source broke');
    await expect(api.client.put('c', 'kept', BIG, { size: BIG.length + 1 })).rejects.toMatchObject(
      fault('short-body'),
    );
    await expect(api.client.put('c', 'kept', BIG, { etag: md5('x') })).rejects.toMatchObject(
      fault('bad-etag'),
    );
    await expect(api.client.put('c', 'kept', BIG, { ifNoneMatch: '*' })).rejects.toMatchObject(
      fault('precondition-failed'),
    );
    await expect(api.client.put('c', 'kept', 'x', { ifMatch: md5('other') })).rejects.toMatchObject(
      fault('precondition-failed'),
    );
    expect(String(await api.client.getBytes('c', 'kept'))).toBe('earlier');
    await api.client.put('c', 'kept', 'later', { ifMatch: md5('earlier') });
  });

  test('a session takes a repeat, and refuses a gap and another user', async () => {
    const { session } = await plain(api.app, 'upload', { ...TESTER, container: 'c', object: 'by hand' });
    const write = (offset: number, text: string, who = TESTER) =>
      plain(api.app, session, { ...who, do: 'write', offset }, text);
    expect([await write(0, 'abc'), await write(0, 'abc')]).toEqual([{}, {}]);
    expect((await write(4, 'e')).error.code).toBe('conflict');
    expect((await write(3, 'X', { user: 'test2:tester2', key: 'testing2' })).error.code).toBe('forbidden');
    await write(3, 'd');
    const finish = () => plain(api.app, session, { ...TESTER, do: 'finish', size: 4 });
    expect([(await finish()).etag, (await finish()).etag]).toEqual([md5('abcd'), md5('abcd')]);
  });

  test('containers are made, listed by page and by folder, and deleted', async () => {
    await api.client.createContainer('tree', { policy: 'triple' });
    for (const name of ['a', 'b/1', 'b/2', 'c']) await api.client.put('tree', name, name);
    expect(await all(api.client.list('tree', { delimiter: '/' }))).toMatchObject([
      { name: 'a', size: 1 },
      { subdir: 'b/' },
      { name: 'c' },
    ]);
    expect(await plain(api.app, 'list', { ...TESTER, container: 'tree', limit: 2 })).toMatchObject({
      objects: 4,
      next: 'b/1',
    });
    expect(await all(api.client.containers({ prefix: 'tr' }))).toMatchObject([
      { name: 'tree', policy: 'triple' },
    ]);
    await expect(api.client.deleteContainer('tree')).rejects.toMatchObject(fault('not-empty'));
    for (const name of ['a', 'b/1', 'b/2', 'c']) await api.client.delete('tree', name);
    await expect(api.client.delete('tree', 'a')).rejects.toMatchObject(fault('not-found'));
    await api.client.deleteContainer('tree');
    await expect(all(api.client.list('tree'))).rejects.toMatchObject(fault('no-container'));
  });

  test('it is a NATS service', async () => {
    const [info] = await all(
      await api.app.services
        .client({ maxMessages: 1, maxWait: 60_000, strategy: 'count' } as never)
        .info('apus'),
    );
    expect(info!.endpoints.map(({ subject }) => subject)).toContain('apus.api.put');
  });
});

describe('refusals', () => {
  const object = { container: 'c', object: 'up', account: 'AUTH_test' };
  const stranger = { user: 'test2:tester2', key: 'testing2' };
  test.each([
    ['get', object, 'unauthorized'],
    ['get', { ...object, token: 'forged' }, 'unauthorized'],
    ['get', { ...object, ...TESTER, key: 'wrong' }, 'unauthorized'],
    ...['get', 'head', 'put', 'upload', 'delete'].map((call) => [
      call,
      { ...object, ...stranger },
      'forbidden',
    ]),
    ...['list', 'create-container', 'delete-container'].map((call) => [
      call,
      { container: 'c', account: 'AUTH_test', ...stranger },
      'forbidden',
    ]),
    ...['containers', 'events'].map((call) => [call, { account: 'AUTH_test', ...stranger }, 'forbidden']),
    ['events', { ...TESTER, store: true }, 'forbidden'],
    ['put', { ...object, user: 'test:tester3', key: 'testing3' }, 'forbidden'],
    ['list', { ...TESTER, container: '\0parts:c' }, 'bad-request'],
    ['put', { ...object, ...TESTER, ifnonematch: '*' }, 'bad-request'],
    ['put', { ...object, ...TESTER, metadata: { a: 'x\r\nSet-Cookie: y' } }, 'bad-request'],
    ['put', { ...object, ...TESTER, object: 'x'.repeat(1025) }, 'bad-request'],
    ['create-container', { ...TESTER, container: 'x', policy: 'none' }, 'bad-request'],
  ] as [string, object, string][])('%s %j is %s', async (call, request, code) => {
    expect((await plain(api.app, call, request)).error.code).toBe(code);
  });

  test("a container's ACL holds over NATS too", async () => {
    await api.store.request('PUT', 'shared', { headers: { 'x-container-read': 'test2:tester2' } });
    await api.client.put('shared', 'o', 'for you');
    const guest = new ApusClient(api.app, { ...stranger, account: 'AUTH_test' });
    expect(String(await guest.getBytes('shared', 'o'))).toBe('for you');
    await expect(guest.put('shared', 'o', 'mine')).rejects.toMatchObject(fault('forbidden'));
  });

  test('a reply is never sent to a subject that is no inbox', async () => {
    const forged = api.operator.subscribe('apus.events.AUTH_other.>');
    await api.operator.flush();
    for (const subject of ['apus.api.head', '$SRV.PING']) {
      api.app.publish(subject, '', {
        reply: 'apus.events.AUTH_other.object.stored',
        headers: requestHeader({}),
      });
    }
    await api.client.head('shared', 'o');
    await forged.drain();
    expect(forged.getReceived()).toBe(0);
  });
});

test('apus put, get, ls and rm work from DIR, and with nothing but an application login', async () => {
  const folder = tempFolder();
  fs.writeFileSync(`${folder}/file é`, BIG);
  expect(await api.store.run('put', `${folder}/file é`, 'made/sub/')).toContain(md5(BIG));
  const remote = (...args: string[]) =>
    runApus([...args, '--dir', `${folder}/none`], {
      APUS_NATS: api.appUrl,
      APUS_USER: TESTER.user,
      APUS_KEY: TESTER.key,
    });
  expect((await remote('ls', 'made/sub/')).stdout).toMatch(/7\.\d+ MiB .* sub\/file é\n$/);
  expect((await remote('get', 'made/sub/file é', `${folder}/back`)).code).toBe(0);
  await api.store.run('rm', 'made/sub/file é', 'made');
  expect(await remote('get', 'made/sub/file é', `${folder}/back`)).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('does not exist'),
  });
  expect(md5(fs.readFileSync(`${folder}/back`))).toBe(md5(BIG));
  fs.rmSync(folder, { recursive: true });
});

test('apus put makes the container for standard input too, and slips are named', async () => {
  const piped = spawnApus(['put', '-', 'piped/o', '--dir', api.store.dir]);
  piped.child.stdin!.end('through a pipe');
  expect((await piped.ended()).stdout).toContain(md5('through a pipe'));

  const complaint = async (...args: string[]) => (await api.store.tryRun(...args)).stderr;
  const [noFile, noFolder, noPrefix] = await Promise.all([
    complaint('put', `${api.store.dir}/none`, 'piped/'),
    complaint('get', 'piped/o', `${api.store.dir}/none/o`),
    complaint('locate', 'test/piped/o'),
  ]);
  expect(noFile).toBe(`apus: ${api.store.dir}/none: no such file or directory\n`);
  expect(noFolder).toContain(`There is no folder ${api.store.dir}/none.`);
  expect(noPrefix).toContain('Did you mean "AUTH_test"?');
  await api.store.run('rm', 'piped/o', 'piped');
});

test('apus bench measures each policy, and leaves no container behind', async () => {
  const { results } = JSON.parse(
    await api.store.run('bench', '--size', '100KiB', '--clients', '2', '--seconds', '1', '--json'),
  );
  const worked = { errors: 0, operationsPerSecond: expect.toSatisfy((rate) => rate > 0) };
  const measured = { size: 102_400, put: worked, get: worked };
  expect(results).toMatchObject([
    { policy: 'ec', scheme: '4+2', ...measured },
    { policy: 'triple', ...measured },
  ]);
  expect(await all(api.client.containers({ prefix: 'apus-bench' }))).toEqual([]);
  expect((await api.store.tryRun('bench', '--policy', 'none')).stderr).toContain(
    'policy none gave status 400',
  );
});

describe('copies and presigned URLs', () => copyAndPresignTests(api));
describe('versions and symlinks', () => versionTests(api));

describe("a container's events", () => consumerTests(api));
describe('a key with a policy', () => policyTests(api));

describe('events', () => {
  /** Reads until `last` matches, and gives all that came. */
  async function readUntil(deliveries: AsyncIterable<Delivery>, last: object) {
    const seen = [];
    for await (const delivery of deliveries) {
      seen.push(delivery);
      if ('event' in delivery && expect.objectContaining(last).asymmetricMatch(delivery.event)) return seen;
    }
    return seen;
  }
  const cursorOf = (seen: Delivery[]) => (seen.at(-1) as { cursor: string }).cursor;

  test("a subscriber hears its account's writes, and a reader catches up on just those", async () => {
    await api.client.put('c', 'mark', '');
    const after = cursorOf(await readUntil(api.client.events(), { object: 'mark' }));
    const live = api.app.subscribe('apus.events.AUTH_test.>', { max: 2 });
    await api.app.flush();
    const other = new ApusClient(api.app, { user: 'test2:tester2', key: 'testing2' });
    await other.createContainer('theirs');
    await other.put('theirs', 'secret', 'x');
    await api.store.put('news', 'abc');
    await api.client.delete('c', 'news');

    const expected = [
      {
        type: 'object.stored',
        account: 'AUTH_test',
        container: 'c',
        object: 'news',
        size: 3,
        etag: md5('abc'),
      },
      { type: 'object.deleted', object: 'news' },
    ];
    expect((await all(live)).map((message) => message.json())).toMatchObject(expected);
    expect(await readUntil(api.client.events({ after }), expected[1]!)).toMatchObject(
      expected.map((event) => ({ event })),
    );
  });

  test('a JetStream consumer catches up too, and a reader is told when the stream was lost', async () => {
    const manager = await api.operator.jetstreamManager({ timeout: 60_000 });
    await manager.consumers.add('APUS_EVENTS', {
      durable_name: 'd',
      ack_policy: 'explicit' as never,
      filter_subject: 'apus.events.AUTH_test2.>',
    });
    const message = await api.operator.jetstream().pull('APUS_EVENTS', 'd', 30_000);
    expect(message.json()).toMatchObject({ object: 'secret' });

    const after = cursorOf(await readUntil(api.client.events(), { object: 'news' }));
    await manager.streams.delete('APUS_EVENTS');
    await api.client.put('c', 'afterwards', '');
    expect(await readUntil(api.client.events({ after }), { object: 'afterwards' })).toMatchObject([
      { missed: true },
      {},
    ]);
  });

  test("devices, margins and quarantine are the store's events", async () => {
    const admin = new ApusClient(api.app, { user: 'admin:admin', key: 'admin' });
    const heard = (event: object) => readUntil(admin.events({ store: true }), event);
    await api.store.put('rots', 'enough bytes for files of their own'.repeat(8000));
    const [archive, gone] = await api.store.settled('rots');
    api.store.unplug(gone!.device);
    await heard({ type: 'device.down', device: expect.stringMatching(`/${gone!.device}$`) });
    flipByte(archive!.path, 81);
    await eventually(
      async () =>
        (await api.store.get('rots')) &&
        fs.existsSync(`${api.store.devicePath(archive!.device)}/quarantined`),
    );
    await heard({
      type: 'archive.quarantined',
      name: { account: 'AUTH_test', container: 'c', object: 'rots' },
    });
    await heard({ type: 'margin.lost' });
    api.store.plugIn();
    await heard({ type: 'device.up' });
    expect((await heard({ type: 'margin.restored' })).length).toBeGreaterThan(3);
  });
});

test('a download resumes, and an upload starts again, when the proxy is killed', async () => {
  const client = new ApusClient(api.app, { ...TESTER, retries: 9, timeoutMs: 5000 });
  const { body } = await client.get('c', 'down');
  const [proxy] = await api.store.pids('proxy');
  let opened = 0;
  async function* source() {
    yield BIG.subarray(0, 2 * MiB);
    if (++opened === 1) process.kill(proxy!, 'SIGKILL');
    yield BIG.subarray(2 * MiB);
  }
  expect((await client.put('c', 'again', source)).etag).toBe(md5(BIG));
  expect(opened).toBeGreaterThan(1);
  expect(md5(Buffer.concat(await all(body)))).toBe(md5(BIG));
});
