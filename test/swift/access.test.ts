import { createHmac } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { pack } from 'tar-stream';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { md5, MiB, seededBytes, startStore, type TestStore } from '../support/index.js';
import { checked } from './support.js';

let store: TestStore;
const ask = checked(() => store);
const stranger = { 'x-auth-token': '' };
let guest: typeof stranger;
let reseller: typeof stranger;

beforeAll(async () => {
  store = await startStore();
  guest = { 'x-auth-token': await store.signIn('test2:tester2', 'testing2') };
  reseller = { 'x-auth-token': await store.signIn('admin:admin', 'admin') };
  await store.put('private', 'secret', { 'x-object-meta-own': '1', 'x-object-meta-public-a': '2' });
});
afterAll(() => store?.close());

describe('rights', () => {
  test('a wrong key, a stale token and a stranger are told to sign in', async () => {
    await ask(401, 'GET', '/auth/v1.0', { 'x-auth-user': 'test:tester', 'x-auth-key': 'wrong' });
    await ask(401, 'GET', 'c/private', { 'x-auth-token': `${store.token}x` });
    expect((await ask(401, 'GET', 'c/private', stranger)).headers['www-authenticate']).toBe(
      'Swift realm="AUTH_test"',
    );
    await ask(403, 'GET', 'c/private', guest);
  });

  test('a guest of one container reaches no other, by copy, manifest or bulk delete', async () => {
    const acl = { 'x-container-read': 'test2', 'x-container-write': 'test2:tester2' };
    await ask(201, 'PUT', 'shared', { ...acl, 'x-container-meta-temp-url-key': 'k' });
    await ask(201, 'PUT', 'shared/own', guest, 'x');
    expect(Object.keys((await ask(204, 'HEAD', 'shared', guest)).headers).join()).not.toMatch(
      /read|write|temp-url/,
    );
    await ask(403, 'POST', 'shared', { ...guest, 'x-container-read': '.r:*' });

    await ask(403, 'COPY', 'c/private', { ...guest, destination: 'shared/stolen' });
    await ask(403, 'COPY', 'shared/own', { ...guest, destination: 'c/private' });
    await ask(201, 'PUT', 'shared/dynamic', { ...guest, 'x-object-manifest': 'c/priv' }, '');
    await ask(403, 'GET', 'shared/dynamic', guest);
    const manifest = JSON.stringify([{ path: 'c/private' }]);
    await ask(400, 'PUT', 'shared/static?multipart-manifest=put', guest, manifest);
    await ask(201, 'PUT', 'shared/static?multipart-manifest=put', {}, manifest);
    await ask(409, 'GET', 'shared/static', guest);
    expect((await ask(200, 'DELETE', 'shared/static?multipart-manifest=delete', guest)).text).toContain(
      '403 Forbidden',
    );
    expect((await ask(200, 'POST', '?bulk-delete', guest, 'c/private')).text).toContain('403 Forbidden');
    expect((await ask(200, 'GET', 'shared/static')).text).toBe('secret');
  });

  test('an account ACL grants and revokes at once, and keeps secrets from writers', async () => {
    await ask(400, 'POST', '', { 'x-account-access-control': '{"root":["test2"]}' });
    await ask(204, 'POST', '', { 'x-account-access-control': '{"read-write": ["test2"]}' });
    await ask(201, 'PUT', 'theirs', { ...guest, 'x-container-read': '.r:*', 'x-container-meta-a': '1' });
    const { headers } = await ask(204, 'HEAD', 'theirs');
    expect([headers['x-container-read'], headers['x-container-meta-a']]).toEqual([undefined, '1']);
    expect((await ask(204, 'HEAD', '', guest)).headers['x-account-access-control']).toBeUndefined();
    await ask(204, 'POST', '', { 'x-account-access-control': '{}' });
    await ask(403, 'HEAD', 'theirs', guest);
  });

  test('CORS answers only the origins that a container names', async () => {
    await ask(201, 'PUT', 'web', { 'x-container-meta-access-control-allow-origin': 'http://a http://b' });
    const preflight = { ...stranger, 'access-control-request-method': 'PUT' };
    const allowed = await ask(200, 'OPTIONS', 'web/o', { ...preflight, origin: 'http://b' });
    expect(allowed.headers).toMatchObject({ 'access-control-allow-origin': 'http://b', vary: 'Origin' });
    await ask(401, 'OPTIONS', 'web/o', { ...preflight, origin: 'http://c' });
    expect(
      (await ask(404, 'GET', 'web/o', { origin: 'http://a' })).headers['access-control-allow-origin'],
    ).toBe('http://a');
    expect(
      (await ask(404, 'GET', 'web/o', { origin: 'http://c' })).headers['access-control-allow-origin'],
    ).toBeUndefined();
  });
});

describe('limits', () => {
  test('metadata is limited as it adds up', async () => {
    const items = (from: number) =>
      Object.fromEntries(Array.from({ length: 45 }, (_, at) => [`x-container-meta-${from + at}`, 'v']));
    await ask(201, 'PUT', 'noted', items(0));
    await ask(204, 'POST', 'noted', items(45));
    await ask(400, 'POST', 'noted', { 'x-container-meta-more': 'v' });
    await ask(204, 'POST', 'noted', { 'x-container-meta-more': 'v', 'x-remove-container-meta-0': 'x' });
    await ask(400, 'POST', 'noted', { 'x-container-meta-more': '\xff' });
  });

  test("a container's quota holds for chunked uploads and copies too", async () => {
    await ask(201, 'PUT', 'small', {
      'x-container-meta-quota-bytes': '10',
      'x-container-meta-quota-count': '2',
    });
    await ask(201, 'PUT', 'small/a', {}, '123456');
    await ask(413, 'PUT', 'small/b', {}, '12345');
    await ask(
      413,
      'PUT',
      'small/b',
      {},
      (async function* () {
        yield Buffer.from('12345');
      })(),
    );
    await ask(413, 'COPY', 'small/a', { destination: 'small/b' });
    await ask(201, 'PUT', 'small/b', {}, '1234');
    await ask(413, 'PUT', 'small/c', {}, '');
  });

  test("only a reseller admin sets or exceeds an account's quota", async () => {
    await ask(403, 'POST', '/v1/AUTH_test2', { ...guest, 'x-account-meta-quota-bytes': '99' });
    await ask(204, 'POST', '/v1/AUTH_test2', { ...reseller, 'x-account-meta-quota-bytes': '3' });
    await ask(403, 'POST', '/v1/AUTH_test2', { ...guest, 'x-remove-account-meta-quota-bytes': 'x' });
    await ask(201, 'PUT', '/v1/AUTH_test2/c', guest);
    await ask(413, 'PUT', '/v1/AUTH_test2/c/o', guest, '1234');
    await ask(201, 'PUT', '/v1/AUTH_test2/c/o', reseller, '1234');
  });
});

describe('signatures', () => {
  const soon = () => Math.floor(Date.now() / 1000) + 600;
  const sign = (key: string, ...lines: unknown[]) =>
    createHmac('sha256', key).update(lines.join('\n')).digest('hex');
  function url(method: string, name: string, { key = 'account key', expires = soon(), ip = '' } = {}) {
    const path = `/v1/AUTH_test/${name}`;
    const signature = sign(key, ...(ip ? [`ip=${ip}`] : []), method, expires, path);
    return `${path}?temp_url_sig=${signature}&temp_url_expires=${expires}${ip && `&temp_url_ip_range=${ip}`}`;
  }
  beforeAll(async () => {
    await ask(204, 'POST', '', { 'x-account-meta-temp-url-key-2': 'account key' });
    await ask(201, 'PUT', 'drop', { 'x-container-meta-temp-url-key': 'container key' });
  });

  test('a temporary URL is good for its method, object, time and addresses', async () => {
    const { text, headers } = await ask(
      200,
      'GET',
      `${url('GET', 'c/private')}&filename=a%0D%0A"b`,
      stranger,
    );
    expect([text, headers['x-object-meta-own'], headers['x-object-meta-public-a']]).toEqual([
      'secret',
      undefined,
      '2',
    ]);
    expect(headers['content-disposition']).toBe(
      `attachment; filename="a%0D%0A%22b"; filename*=UTF-8''a%0D%0A%22b`,
    );
    await ask(200, 'HEAD', url('GET', 'c/private', { ip: '127.0.0.0/8' }), stranger);
    await ask(401, 'GET', url('GET', 'c/private', { ip: '192.0.2.0/24' }), stranger);
    await ask(401, 'DELETE', url('GET', 'c/private'), stranger);
    await ask(401, 'GET', url('GET', 'c/other').replace('other', 'private'), stranger);
    await ask(401, 'GET', url('GET', 'c/private', { expires: soon() - 1200 }), stranger);
    await ask(401, 'GET', url('GET', 'c/private', { key: 'container key' }), stranger);
  });

  test('a temporary URL does not lead to other objects', async () => {
    await ask(400, 'PUT', url('PUT', 'drop/o'), { ...stranger, 'x-copy-from': 'c/private' }, '');
    await ask(400, 'PUT', url('PUT', 'drop/o'), { ...stranger, 'x-object-manifest': 'c/private' }, '');
    const manifest = JSON.stringify([{ path: 'c/private' }]);
    await ask(201, 'PUT', `${url('PUT', 'drop/o')}&multipart-manifest=put`, stranger, manifest);
    expect((await ask(200, 'GET', 'drop/o')).text).toBe(manifest);
    await ask(204, 'DELETE', `${url('DELETE', 'drop/o')}&bulk-delete`, stranger, 'c/private');
    await ask(201, 'PUT', 'drop/pointer', { 'x-object-manifest': 'c/private' }, '');
    await ask(401, 'GET', url('GET', 'drop/pointer', { key: 'container key' }), stranger);
    expect((await ask(200, 'GET', url('GET', 'drop/pointer'), stranger)).text).toBe('secret');
  });

  test('a signed form stores its files whole, within its limits', async () => {
    async function post(status: number, files: Record<string, Uint8Array>, changes: object = {}, cut = 0) {
      const terms = { redirect: '', max_file_size: 2 * MiB, max_file_count: 2, expires: soon(), ...changes };
      const { redirect, max_file_size, max_file_count, expires } = terms;
      const signature = sign(
        'container key',
        '/v1/AUTH_test/drop/up-',
        redirect,
        max_file_size,
        max_file_count,
        expires,
      );
      const form = new FormData();
      for (const [name, value] of Object.entries({ signature, ...terms })) form.append(name, String(value));
      for (const [name, bytes] of Object.entries(files)) form.append('file', new Blob([bytes]), name);
      const encoded = new Response(form);
      const body = Buffer.from(await encoded.arrayBuffer());
      const headers = { ...stranger, 'content-type': encoded.headers.get('content-type')! };
      return ask(status, 'POST', 'drop/up-', headers, body.subarray(0, body.length - cut));
    }
    const [big, tiny] = [seededBytes(2 * MiB), seededBytes(3)];
    await post(201, { big, 'é/tiny': tiny });
    expect(md5((await ask(200, 'GET', 'drop/up-big')).body)).toBe(md5(big));
    const redirected = await post(303, { a: tiny, b: tiny, c: tiny }, { redirect: 'http://site/done' });
    expect(redirected.headers.location).toBe(
      'http://site/done?status=400&message=max%20file%20count%20exceeded',
    );
    await post(400, { large: big }, { max_file_size: MiB });
    await post(400, { cut: big }, {}, 1000);
    await post(401, { late: tiny }, { expires: 1 });
    await post(401, { forged: big }, { signature: '0'.repeat(64), redirect: 'http://elsewhere/' });
    await post(400, {}, { signature: '0'.repeat(64), redirect: 'http://elsewhere/' });
    expect((await ask(200, 'GET', 'drop?prefix=up-')).text).toBe('up-a\nup-b\nup-big\nup-é/tiny\n');
  });
});

describe('bulk', () => {
  const json = { accept: 'application/json' };
  /** A tar that holds `zeros`, 3,000,000 of them. */
  const BZIP2 =
    'QlpoOTFBWSZTWbmqms0AXF/7gMiAQABAAG2AAAhiAJ4QAAggAHUMJQGjag9TQRUIxADR6kYtMFQBUlRABAVL42tnK86qqACSEULMF8MATADSlbLN2bhzpCFYv7X2KiNUVAFT8XckU4UJC5qprNA=';

  function tar(files: [string, Buffer, object?][]) {
    const archive = pack();
    for (const [name, bytes, pax] of files) archive.entry({ name, pax } as { name: string }, bytes);
    archive.finalize();
    return buffer(archive);
  }
  const extract = async (path: string, format: string, body: Buffer) =>
    JSON.parse((await ask(200, 'PUT', `${path}?extract-archive=${format}`, json, body)).text);

  test('an archive becomes objects, and a refused file does not stop the rest', async () => {
    const big = seededBytes(2 * MiB);
    const archive = await tar([
      [`./made/${'x'.repeat(1025)}`, big],
      ['made/split', big, { 'SCHILY.xattr.user.meta.a': 'b\r\nc: d' }],
      ['made/big', big, { 'SCHILY.xattr.user.mime_type': 'a/b', 'SCHILY.xattr.user.meta.Colour': 'red' }],
      ['/made/../empty', Buffer.alloc(0)],
    ]);
    const report = await extract('', 'tar.gz', gzipSync(archive));
    expect(report).toMatchObject({
      'Number Files Created': 2,
      'Response Status': '400 Bad Request',
      Errors: { length: 2 },
    });
    expect(await store.listing('made')).toEqual(['../empty', 'big']);
    const { headers } = await ask(200, 'HEAD', 'made/big');
    expect(headers).toMatchObject({ etag: md5(big), 'content-type': 'a/b', 'x-object-meta-colour': 'red' });
    expect(await extract('made/sub/', 'tar.bz2', Buffer.from(BZIP2, 'base64'))).toMatchObject({
      'Response Status': '201 Created',
    });
    expect((await ask(200, 'HEAD', 'made/sub/zeros')).headers.etag).toBe(md5(Buffer.alloc(3_000_000)));
  });

  test('a damaged archive stores no part of a file', async () => {
    const archive = await tar([
      ['whole', seededBytes(10)],
      ['cut', seededBytes(MiB)],
    ]);
    for (const [format, body] of [
      ['tar', archive.subarray(0, MiB / 2)],
      ['tar.gz', gzipSync(archive).subarray(0, MiB / 2)],
      ['tar.gz', gzipSync(Buffer.alloc(80 * MiB))],
      ['tar.bz2', Buffer.from(BZIP2, 'base64').subarray(0, 60)],
    ] as const) {
      expect((await extract('damaged', format, body))['Response Body']).toMatch(/^Invalid Tar File: /);
    }
    expect(await store.listing('damaged')).toEqual(['whole']);
  });

  test('a bulk delete takes objects before their container, and nothing from a list too long', async () => {
    await ask(201, 'PUT', 'doomed');
    await ask(201, 'PUT', 'doomed/a b', {}, '');
    const remove = async (list: string) =>
      JSON.parse((await ask(200, 'POST', '?bulk-delete', json, list)).text);
    expect(await remove('doomed/a%20b\n'.repeat(10_001))).toMatchObject({
      'Number Deleted': 0,
      'Response Status': '413 Request Entity Too Large',
    });
    expect(await remove('doomed\r\n/doomed/a%20b\ndoomed/none\n%00parts/x')).toMatchObject({
      'Number Deleted': 2,
      'Number Not Found': 1,
      Errors: [['%00parts/x', '412 Precondition Failed']],
    });
    await ask(404, 'HEAD', 'doomed');
  });
});
