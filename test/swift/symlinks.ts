// Symlinks. These tests share objects.test.ts's store.
import { beforeAll, expect, test } from 'vitest';
import { bytesOf, outcome, s3At } from '../s3/support.js';
import { md5, type TestStore } from '../support/index.js';
import { checked, tempUrl } from './support.js';

const TARGET = 'targets/%C3%A9%20x/o';
const LOCATION = `/v1/AUTH_test/${TARGET}`;
const STRANGER = { 'x-auth-token': '' };

export function symlinkTests(store: () => TestStore) {
  const ask = checked(store);
  const link = (path: string, target: string, headers = {}, status = 201) =>
    ask(status, 'PUT', path, { 'x-symlink-target': target, ...headers }, '');
  const read = async (path: string) => (await ask(200, 'GET', path)).text;
  const listed = async (prefix: string) => JSON.parse(await read(`links?format=json&prefix=${prefix}`));

  beforeAll(async () => {
    await ask(201, 'PUT', 'links', { 'x-container-read': '.r:*', 'x-container-meta-temp-url-key': 'k' });
    await ask(201, 'PUT', 'targets');
    await ask(201, 'PUT', LOCATION, { 'content-type': 'a/b' }, 'target');
    await link('links/one', TARGET);
  });

  test('reads and copies follow a link, and other requests act on the link', async () => {
    expect(await ask(206, 'GET', 'links/one', { range: 'bytes=3-' })).toMatchObject({
      text: 'get',
      headers: { 'content-location': LOCATION, 'content-type': 'a/b' },
    });
    expect(String(await bytesOf(s3At(store().url), 'links', 'one'))).toBe('target');
    expect((await ask(307, 'POST', 'links/one', { 'x-object-meta-a': '1' })).headers.location).toBe(LOCATION);
    expect(await ask(200, 'GET', 'links/one?symlink=get')).toMatchObject({
      text: '',
      headers: { 'x-symlink-target': TARGET, 'content-type': 'application/symlink', 'x-object-meta-a': '1' },
    });
    await ask(201, 'COPY', 'links/one', { destination: 'links/copy-bytes' });
    await ask(201, 'COPY', 'links/one?symlink=get', { destination: 'links/copy-link' });
    expect((await listed('copy')).map((row) => [row.bytes, row.symlink_path])).toEqual([
      [6, undefined],
      [0, LOCATION],
    ]);
    await ask(204, 'DELETE', 'links/copy-link');
    expect(await read(LOCATION)).toBe('target');
  });

  test('a static link holds only while its target has the ETag', async () => {
    const etag = { 'x-symlink-target-etag': md5('first') };
    await link('links/static', 'targets/changing', etag, 409);
    await ask(201, 'PUT', 'targets/changing', { 'content-type': 'c/d' }, 'first');
    await link('links/static', 'targets/changing', etag);
    expect(await read('links/static')).toBe('first');
    expect(await listed('static')).toMatchObject([
      { content_type: 'c/d', symlink_etag: md5('first'), symlink_bytes: 5 },
    ]);
    await ask(201, 'PUT', 'targets/changing', {}, 'second');
    await ask(409, 'GET', 'links/static');
    await link('links/static', 'targets/changing', etag, 409);
  });

  test('chains end after two links, and a link may lead nowhere', async () => {
    await link('links/two', 'links/one');
    await link('links/three', 'links/two');
    expect(await read('links/two')).toBe('target');
    expect((await ask(409, 'GET', 'links/three')).text).toContain('Too many levels');
    await link('links/dangling', 'nowhere/o');
    expect((await ask(404, 'GET', 'links/dangling')).headers['content-location']).toBe(
      '/v1/AUTH_test/nowhere/o',
    );
    expect(await outcome(s3At(store().url).getObject({ Bucket: 'links', Key: 'dangling' }))).toBe(
      'NoSuchKey',
    );
  });

  test('a link gives its reader no right, and cannot name what is hidden', async () => {
    await ask(401, 'GET', 'links/one', STRANGER);
    await ask(401, 'GET', tempUrl('k', 'GET', 'links/one'), STRANGER);
    await link('links/foreign', 'c/o', { 'x-symlink-target-account': 'AUTH_test2' });
    await ask(403, 'GET', 'links/foreign');
    await link('links/bad', '%00versions:links/o', {}, 412);
    await link('links/bad', '/targets/o', {}, 412);
    await link('links/bad', `targets/${'x'.repeat(1025)}`, {}, 400);
    await link('links/bad', 'links/bad', {}, 400);
    await ask(201, 'PUT', 'links/forged', { 'x-object-sysmeta-symlink-target': TARGET }, 'own bytes');
    expect(await read('links/forged')).toBe('own bytes');
  });

  test('a link is a segment of a static large object, and fails a dynamic one', async () => {
    await ask(
      201,
      'PUT',
      'targets/whole?multipart-manifest=put',
      {},
      '[{"path": "links/one"}, {"path": "links/one"}]',
    );
    await link('links/to-whole', 'targets/whole');
    expect(await read('links/to-whole')).toBe('targettarget');
    await ask(200, 'DELETE', 'links/to-whole?multipart-manifest=delete');
    expect(await read('targets/whole')).toBe('targettarget');
    await ask(201, 'PUT', 'targets/dynamic', { 'x-object-manifest': 'links/one' }, '');
    await ask(409, 'GET', 'targets/dynamic');
  });

  test('in a container with versions, a link is a version like any other', async () => {
    await ask(201, 'PUT', 'linked');
    await link('linked/o', TARGET);
    await ask(204, 'POST', 'linked', { 'x-versions-enabled': 'true' });
    expect(await read('linked/o')).toBe('target');
    await ask(201, 'PUT', 'linked/p', {}, 'other');
    const id = (await link('linked/o', 'linked/p')).headers['x-object-version-id'];
    expect(await ask(200, 'GET', 'linked/o')).toMatchObject({
      text: 'other',
      headers: { 'x-object-version-id': id },
    });
    expect(await read('linked/o?version-id=null')).toBe('target');
    await ask(201, 'PUT', 'linked/o?version-id=null', {}, '');
    expect(JSON.parse(await read('linked?format=json'))[0].symlink_path).toBe(LOCATION);
  });
}
