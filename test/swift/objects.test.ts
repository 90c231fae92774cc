import { S3Client } from '@aws-sdk/client-s3';
import { Upload } from '@aws-sdk/lib-storage';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { eventually, md5, MiB, seededBytes, startStore, type TestStore } from '../support/index.js';
import { checked, rawExchange, rawSocket, seededInts } from './support.js';
import { symlinkTests } from './symlinks.js';
import { versionTests } from './versions.js';

let store: TestStore;
const ask = checked(() => store);
beforeAll(async () => void (store = await startStore()));
afterAll(() => store?.close());

const putManifest = (status: number, path: string, segments: object[], query = '') =>
  ask(status, 'PUT', `${path}?multipart-manifest=put${query}`, {}, JSON.stringify(segments));

describe.each(['ec', 'triple'])('objects under policy %s', (c) => {
  beforeAll(() => ask(201, 'PUT', c, { 'x-storage-policy': c }).then(() => undefined));

  test('ranges and conditions', async () => {
    const body = seededBytes(2 * MiB + 5);
    const { headers } = await ask(201, 'PUT', `${c}/big.wav`, {}, body);
    const get = (status: number, asked: Record<string, string>) => ask(status, 'GET', `${c}/big.wav`, asked);
    expect((await get(200, { 'x-newest': 'true' })).headers).toMatchObject({
      etag: md5(body),
      'content-type': 'audio/x-wav',
    });
    expect((await get(206, { range: `bytes=${MiB - 2}-${MiB + 1}` })).body).toEqual(
      body.subarray(MiB - 2, MiB + 2),
    );
    expect((await get(416, { range: 'bytes=9999999-' })).headers['content-range']).toBe(
      `bytes */${body.length}`,
    );

    const many = await get(206, { range: 'bytes=1-2,-3' });
    const boundary = many.headers['content-type']!.split('boundary=')[1];
    const part = (start: number, end: number) =>
      `--${boundary}\r\nContent-Type: audio/x-wav\r\nContent-Range: bytes ${start}-${end - 1}/${body.length}\r\n\r\n` +
      `${body.toString('latin1', start, end)}\r\n`;
    expect(many.body.toString('latin1')).toBe(
      `${part(1, 3)}${part(body.length - 3, body.length)}--${boundary}--`,
    );

    await get(304, { 'if-none-match': `"x", "${md5(body)}"` });
    await get(304, { 'if-modified-since': headers['last-modified']! });
    expect((await get(304, { 'if-none-match': `W/"${md5(body)}"` })).headers).not.toHaveProperty(
      'content-length',
    );
    await get(412, { 'if-match': 'x' });
    await get(412, { 'if-unmodified-since': 'Sun Nov  6 08:49:37 1994' });
    await get(206, { range: 'bytes=0-0', 'if-range': md5(body) });
    await get(200, { range: 'bytes=0-0', 'if-range': '"older"' });
    await ask(412, 'PUT', `${c}/big.wav`, { 'if-none-match': '*' }, 'x');
    await ask(412, 'GET', `${c}/missing`, { 'if-match': '*' });
  });

  test('POST replaces metadata, and system metadata can be neither set nor seen', async () => {
    const sent = { 'x-object-meta-a': '1', 'cache-control': 'no-cache', 'content-type': 'a/b' };
    await ask(
      201,
      'PUT',
      `${c}/m`,
      { ...sent, 'x-object-sysmeta-slo-etag': 'forged', 'x-other': '1' },
      'body',
    );
    const first = await ask(200, 'GET', `${c}/m`);
    expect(first).toMatchObject({ text: 'body', headers: sent });
    expect(Object.keys(first.headers).join()).not.toMatch(/sysmeta|x-other|large/);
    await ask(202, 'POST', `${c}/m`, { 'x-object-meta-b': '2' });
    const { headers } = await ask(200, 'HEAD', `${c}/m`);
    expect([headers['x-object-meta-a'], headers['x-object-meta-b'], headers['content-type']]).toEqual([
      undefined,
      '2',
      'a/b',
    ]);
  });

  test('a copy keeps metadata across policies, unless it is fresh', async () => {
    await ask(201, 'PUT', `${c}/source`, { 'x-object-meta-a': '1', 'content-type': 'a/b' }, 'abcdef');
    const { headers } = await ask(201, 'COPY', `${c}/source`, {
      destination: 'c/to%20here',
      'x-object-meta-b': '2',
    });
    expect(headers['x-copied-from']).toBe(`${c}/source`);
    const kept = { 'x-object-meta-a': '1', 'x-object-meta-b': '2', 'content-type': 'a/b' };
    expect(await ask(200, 'GET', 'c/to here')).toMatchObject({ text: 'abcdef', headers: kept });
    await ask(
      201,
      'PUT',
      `${c}/part`,
      { 'x-copy-from': '/c/to%20here', range: 'bytes=1-2', 'x-fresh-metadata': 'true' },
      '',
    );
    const part = await ask(200, 'GET', `${c}/part`);
    expect([part.text, part.headers['x-object-meta-a']]).toEqual(['bc', undefined]);
  });
});

test('bad uploads are refused and leave the earlier version', async () => {
  await store.put('kept', 'earlier');
  const tooMany = Object.fromEntries(Array.from({ length: 91 }, (_, at) => [`x-object-meta-${at}`, 'v']));
  for (const [status, headers] of [
    [422, { etag: md5('other') }],
    [400, { 'x-object-meta-a': 'v'.repeat(257) }],
    [400, tooMany],
    [400, { 'x-delete-at': '1' }],
    [400, { 'x-delete-after': 'soon' }],
    [400, { 'x-static-large-object': 'true' }],
    [400, { 'x-object-manifest': '%00parts/x' }],
    [400, { 'if-none-match': md5('earlier') }],
    [400, { 'content-range': 'bytes 0-4/9' }],
    [412, { 'if-match': md5('other') }],
    [412, { 'if-unmodified-since': new Date(0).toUTCString() }],
    [413, { 'content-length': 5 * 2 ** 30 + 3 }],
    [400, { 'x-symlink-target': 'c/other' }],
  ] as const) {
    await ask(status, 'PUT', 'c/kept', headers, 'later');
  }
  const head = `PUT /v1/AUTH_test/c/kept HTTP/1.1\r\nHost: a\r\nX-Auth-Token: ${store.token}\r\n`;
  expect(await rawExchange(store.port, `${head}\r\n`)).toMatch(/^HTTP\/1.1 411/);
  expect(await rawExchange(store.port, `${head}Content-Length: 9\r\n\r\nlater`)).toMatch(/^HTTP\/1.1 499/);
  await ask(400, 'PUT', `c/${'x'.repeat(1025)}`, {}, '');
  await ask(412, 'PUT', '/v1/AUTH_test/%00parts/x', {}, '');
  await ask(412, 'PUT', '/v1/AUTH_test/c/%ff', {}, '');
  expect(String(await store.get('kept'))).toBe('earlier');
});

test('If-Match guards a PUT, a POST and a DELETE, and the source of a copy', async () => {
  const on = (text: string) => ({ 'if-match': `"${md5(text)}"` });
  await ask(412, 'PUT', 'c/guarded', { 'if-match': '*' }, 'one');
  await store.put('guarded', 'one');
  await ask(201, 'PUT', 'c/guarded', on('one'), 'two');
  await ask(412, 'POST', 'c/guarded', { ...on('one'), 'x-object-meta-a': 'stale' });
  await ask(202, 'POST', 'c/guarded', { ...on('two'), 'x-object-meta-b': 'fresh' });
  await ask(412, 'DELETE', 'c/guarded', on('one'));
  await ask(201, 'COPY', 'c/guarded', { ...on('two'), destination: 'c/guarded-copy' });
  expect(await ask(200, 'GET', 'c/guarded-copy')).toMatchObject({
    text: 'two',
    headers: { 'x-object-meta-b': 'fresh' },
  });

  const manifest = JSON.stringify([{ path: '/c/guarded' }]);
  const { headers } = await ask(201, 'PUT', 'c/guarded-large?multipart-manifest=put', {}, manifest);
  await ask(412, 'PUT', 'c/guarded-large?multipart-manifest=put', on('one'), manifest);
  expect((await ask(200, 'DELETE', 'c/guarded-large?multipart-manifest=delete', on('one'))).text).toContain(
    'Precondition Failed',
  );
  await ask(201, 'PUT', 'c/guarded-large', { 'if-match': headers.etag! }, 'plain');
  await ask(204, 'DELETE', 'c/guarded', on('two'));
});

test.each([
  ['1.1', 'Host: [::1]:80\r\n', 200],
  ['1.0', '', 200],
  ['1.1', '', 400],
  ['1.1', 'Host:\r\n', 400],
  ['1.1', 'Host: a/b\r\n', 400],
  ['1.0', 'Host: a\r\nHost: a\r\n', 400],
])('HTTP/%s with %j gets %i', async (version, host, status) => {
  const answer = await rawExchange(store.port, `GET /info HTTP/${version}\r\n${host}\r\n`);
  expect(answer.slice(0, 12)).toBe(`HTTP/1.1 ${status}`);
});

test('the console refuses two hosts as well', async () => {
  const { socket, closed } = rawSocket(store.port + 1);
  socket.write('GET / HTTP/1.1\r\nHost: localhost\r\nHost: other\r\nConnection: close\r\n\r\n');
  expect(await closed).toMatch(/^HTTP\/1.1 400 .*only one Host/s);
});

test('an object goes at its deadline', async () => {
  await store.put('brief', 'x', { 'x-delete-after': '1000' });
  await ask(412, 'DELETE', 'c/brief', { 'x-if-delete-at': '5' });
  await ask(202, 'POST', 'c/brief', { 'x-delete-after': '2' });
  await eventually(() => ask(404, 'GET', 'c/brief'));
});

test('a target and metadata in raw UTF-8 come back byte for byte', async () => {
  const send = (line: string, rest: string) =>
    rawExchange(
      store.port,
      `${line} /v1/AUTH_test/c/voilà HTTP/1.1\r\nHost: a\r\nX-Auth-Token: ${store.token}\r\n${rest}\r\n`,
    );
  expect(await send('PUT', 'x-object-meta-École: voilà\r\nContent-Length: 0\r\n')).toMatch(/^HTTP\/1.1 201/);
  expect(Buffer.from(await send('HEAD', ''), 'latin1').toString()).toMatch(
    /\r\nX-Object-Meta-École: voilà\r\n/,
  );
  expect(await store.listing()).toContain('voilà');
});

test('odd names are just names, in every kind of listing', async () => {
  const names = ['%41', '../up', '/lead', '<&>"', 'a//b', 'a/b/c', 'a/d', 'z\n', '\uff5e', '🐦'];
  await ask(201, 'PUT', 'odd');
  for (const name of names) await ask(201, 'PUT', `odd/${name}`, {}, name);
  for (const name of names) expect((await ask(200, 'GET', `odd/${name}`)).text).toBe(name);
  expect(await store.listing('odd')).toEqual(names);
  const list = async (query: string, headers = {}) => (await ask(200, 'GET', `odd?${query}`, headers)).text;
  expect(await list('prefix=a/&delimiter=/')).toBe('a//\na/b/\na/d\n');
  expect(await list('reverse=on&marker=a/d&limit=2')).toBe('a/b/c\na//b\n');
  expect(await list('path=a')).toBe('a/d\n');
  expect(await list('prefix=<', { accept: 'text/xml; charset=utf-8' })).toContain(
    '<name>&lt;&amp;&gt;&quot;</name>',
  );
  await ask(204, 'GET', 'odd?prefix=none');
  await ask(406, 'GET', 'odd', { accept: 'image/png' });
  await ask(412, 'GET', 'odd?limit=10001');
  await ask(409, 'DELETE', 'odd');
  // An account's totals follow its containers' a moment later.
  const account = async () => JSON.parse((await ask(200, 'GET', '?format=json&prefix=odd')).text);
  await expect.poll(account, { timeout: 60_000 }).toMatchObject([{ name: 'odd', count: names.length }]);
});

describe('large objects', () => {
  beforeAll(async () => {
    await ask(201, 'PUT', 'parts');
    for (const [name, body] of Object.entries({ a: '0123456789', b: 'abcdefghij', c: '' })) {
      await ask(201, 'PUT', `parts/${name}`, {}, body);
    }
  });

  test('any range of nested, ranged and inline segments is that range of their bytes', async () => {
    const inner = await putManifest(201, 'c/inner', [
      { path: 'parts/a', range: '2-5' },
      { data: btoa('--') },
      { path: 'parts/b' },
    ]);
    expect(inner.headers.etag).toBe(`"${md5(`${md5('0123456789')}:2-5;${md5('--')}${md5('abcdefghij')}`)}"`);
    await putManifest(201, 'c/outer', [
      { path: 'c/inner', range: '-13' },
      { path: '/parts/a', size_bytes: 10 },
      { path: 'parts/c' },
    ]);
    await store.put('dynamic', '', { 'x-object-manifest': 'parts/%61' });
    await ask(202, 'POST', 'c/dynamic', { 'x-object-manifest': 'c/outer' });
    const whole = '5--abcdefghij0123456789';
    const int = seededInts('large');
    for (const name of ['outer', 'dynamic']) {
      expect((await ask(200, 'HEAD', `c/${name}`)).headers['content-length']).toBe(String(whole.length));
      expect(String(await store.get(name))).toBe(whole);
      for (let round = 0; round < 15; round++) {
        const first = int(whole.length);
        const last = first + int(12);
        expect((await ask(206, 'GET', `c/${name}`, { range: `bytes=${first}-${last}` })).text).toBe(
          whole.slice(first, last + 1),
        );
      }
    }
  });

  test('a manifest that is wrong names each fault, with or without a heartbeat', async () => {
    const segments = [{ path: 'parts/a', etag: 'x' }, { path: 'parts/c' }, { path: 'parts/none' }];
    const faults =
      'parts/a, Etag Mismatch\nparts/c, Too small; each segment must be at least 1 byte.\nparts/none, 404 Not Found\n';
    expect((await putManifest(400, 'c/wrong', segments)).text).toBe(`Errors:\n${faults}`);
    expect((await putManifest(202, 'c/wrong', segments, '&heartbeat=on')).text).toContain(
      `400 Bad Request\nErrors:\n${faults}`,
    );
    await ask(413, 'PUT', 'c/wrong?multipart-manifest=put', { 'content-length': 8 * MiB + 1 }, '[');
    await ask(404, 'GET', 'c/wrong');
  });

  test('a changed segment is an error at the start and a broken connection later', async () => {
    await store.put('shifty', 'one');
    await putManifest(201, 'c/torn', [{ path: 'parts/a' }, { path: 'c/shifty' }]);
    await store.put('shifty', 'two');
    await ask(409, 'GET', 'c/torn', { range: 'bytes=-2' });
    await expect(store.get('torn')).rejects.toThrow('aborted');
    await ask(409, 'COPY', 'c/torn', { destination: 'c/torn-copy' });
    await ask(404, 'GET', 'c/torn-copy');
  });

  test('a manifest is listed with its whole size, and counts only its own bytes', async () => {
    await ask(201, 'PUT', 'counted');
    await putManifest(201, 'counted/whole', [{ path: 'parts/a' }]);
    const manifest = await ask(200, 'GET', 'counted/whole?multipart-manifest=get');
    const { text, headers } = await ask(200, 'GET', 'counted?format=json');
    expect(JSON.parse(text)).toMatchObject([{ bytes: 10, slo_etag: `"${md5(md5('0123456789'))}"` }]);
    expect(headers['x-container-bytes-used']).toBe(String(manifest.body.length));
    await ask(
      422,
      'PUT',
      'counted/whole?multipart-manifest=put',
      { etag: md5('0123456789') },
      '[{"path":"parts/a"}]',
    );
  });

  test("an S3 upload's parts stay private, and its copy outlives them", async () => {
    const credentials = { accessKeyId: 'test:tester', secretAccessKey: 'testing' };
    const client = new S3Client({
      endpoint: store.url,
      region: 'us-east-1',
      forcePathStyle: true,
      credentials,
    });
    const Body = seededBytes(6 * MiB);
    await new Upload({ client, params: { Bucket: 'parts', Key: 'multi', Body } }).done();
    client.destroy();
    const read = await ask(200, 'GET', 'parts/multi');
    expect([md5(read.body), read.headers['x-static-large-object']]).toEqual([md5(Body), 'True']);
    for (const format of ['', '&format=raw']) {
      expect((await ask(200, 'GET', `parts/multi?multipart-manifest=get${format}`)).text).toBe('[]');
    }
    const copied = await ask(201, 'COPY', 'parts/multi?multipart-manifest=get', { destination: 'c/multi' });
    expect(copied.headers.etag).toBe(md5(Body));
    expect((await ask(200, 'DELETE', 'parts/multi?multipart-manifest=delete')).text).toContain(
      'Number Deleted: 1\n',
    );
    expect(md5(await store.get('multi'))).toBe(md5(Body));
  });

  test('nesting stops at ten', async () => {
    for (let depth = 1; depth <= 11; depth++) {
      await putManifest(201, `c/deep${depth}`, [{ path: depth === 1 ? 'parts/a' : `c/deep${depth - 1}` }]);
    }
    expect(String(await store.get('deep10'))).toBe('0123456789');
    await ask(409, 'GET', 'c/deep11');
  });

  test('a manifest can be copied as one, and deleted with all under it', async () => {
    await ask(201, 'PUT', 'tree');
    await ask(201, 'PUT', 'tree/leaf', {}, 'leaf');
    await putManifest(201, 'tree/branch', [{ path: 'tree/leaf' }, { path: 'tree/leaf' }]);
    await putManifest(201, 'tree/root', [{ path: 'tree/branch' }]);
    await ask(201, 'COPY', 'tree/root?multipart-manifest=get', { destination: 'c/twin' });
    const raw = JSON.parse((await ask(200, 'GET', 'c/twin?multipart-manifest=get&format=raw')).text);
    expect(raw).toMatchObject([{ path: '/tree/branch', size_bytes: 8 }]);
    expect((await ask(200, 'DELETE', 'tree/root?multipart-manifest=delete')).text).toContain(
      'Number Deleted: 3\n',
    );
    expect(await store.listing('tree')).toEqual([]);
  });
});

test('/info tells what works, and /endpoints where the archives are', async () => {
  const info = JSON.parse((await ask(200, 'GET', '/info')).text);
  expect(info.swift.policies).toMatchObject([{ name: 'ec', default: true }, { name: 'triple' }]);
  expect(info).toMatchObject({ object_versioning: {}, symlink: { symloop_max: 2, static_links: true } });
  expect(info).not.toHaveProperty('versioned_writes');
  await store.put('placed', 'x');
  await store.settled('placed');
  const { endpoints, archives } = JSON.parse(
    (await ask(200, 'GET', '/endpoints/v2/AUTH_test/c/placed')).text,
  );
  expect(endpoints.map((url: string) => url.split('/')[3])).toEqual(store.homes('placed'));
  expect(archives.map(({ index }: { index: number }) => index).sort()).toEqual([0, 1, 2, 3, 4, 5]);
  await ask(401, 'GET', '/endpoints/AUTH_test/c/placed', { 'x-auth-token': '' });
  await ask(403, 'GET', '/endpoints/AUTH_test2/c/placed');
});

describe('versions', () => versionTests(() => store));
describe('symlinks', () => symlinkTests(() => store));
