// Object versioning through the Swift API. These tests share objects.test.ts's store.
import { expect, test } from 'vitest';
import { s3At } from '../s3/support.js';
import { md5, type TestStore } from '../support/index.js';
import { checked, tempUrl } from './support.js';

const ENABLED = { 'x-versions-enabled': 'true' };
const STRANGER = { 'x-auth-token': '' };
const ID = 'x-object-version-id';

export function versionTests(store: () => TestStore) {
  const ask = checked(store);
  const put = async (path: string, body: string, headers = {}) =>
    String((await ask(201, 'PUT', path, headers, body)).headers[ID]);
  const read = async (path: string) => (await ask(200, 'GET', path)).text;
  const versions = async (container: string, query = '') =>
    JSON.parse(await read(`${container}?versions${query}`));
  const ids = async (container: string, query = '') =>
    (await versions(container, query)).map((entry) => entry.version_id ?? entry.subdir);

  test('a header turns versioning on and off, and the older modes are refused', async () => {
    const status = async () => (await ask(204, 'HEAD', 'switch')).headers['x-versions-enabled'];
    await ask(201, 'PUT', 'switch', { 'x-versions-enabled': 'false' });
    await ask(400, 'POST', 'switch', { 'x-versions-enabled': 'ture' });
    await ask(412, 'POST', 'switch', { 'x-versions-location': 'old' });
    await ask(412, 'PUT', 'switch', { 'x-history-location': 'old' });
    expect(await status()).toBeUndefined();
    await put('switch/o', 'plain');
    await ask(202, 'PUT', 'switch', ENABLED);
    expect(await status()).toBe('True');
    const kept = await put('switch/o', 'kept');
    expect(await read('switch/o?version-id=null')).toBe('plain');
    await ask(204, 'POST', 'switch', { 'x-versions-enabled': 'false' });
    expect(await status()).toBe('False');
    expect((await ask(201, 'PUT', 'switch/o', {}, 'later')).headers[ID]).toBeUndefined();
    expect(await ids('switch')).toEqual(['null', kept]);
  });

  test('a version is read, copied, made current and deleted by its id', async () => {
    await ask(201, 'PUT', 'v', ENABLED);
    const [one, two] = [await put('v/o', 'one', { 'x-object-meta-n': '1' }), await put('v/o', 'two')];
    expect((await ask(200, 'HEAD', 'v/o')).headers).toMatchObject({
      [ID]: two,
      'content-location': `/v1/AUTH_test/v/o?version-id=${two}`,
    });
    await ask(201, 'COPY', `v/o?version-id=${one}`, { destination: 'c/of-one' });
    expect(await read('c/of-one')).toBe('one');
    await ask(400, 'POST', `v/o?version-id=${one}`);
    await ask(400, 'PUT', `v/o?version-id=${one}`, {}, 'a body');
    await ask(400, 'DELETE', 'v/o?version-id=1700000000.00000');

    const marker = (await ask(204, 'DELETE', 'v/o')).headers[ID];
    await ask(404, 'GET', 'v/o');
    expect((await ask(404, 'HEAD', `v/o?version-id=${marker}`)).headers[ID]).toBe(marker);
    const again = await put(`v/o?version-id=${one}`, '');
    expect(await ask(200, 'GET', 'v/o')).toMatchObject({ text: 'one', headers: { 'x-object-meta-n': '1' } });
    expect(await versions('v')).toMatchObject([
      { name: 'o', version_id: again, is_latest: true, hash: md5('one'), bytes: 3 },
      {
        version_id: marker,
        is_latest: false,
        content_type: 'application/x-deleted;swift_versions_deleted=1',
      },
      { version_id: two },
      { version_id: one },
    ]);

    const currentAfter = async (id: unknown) =>
      (await ask(204, 'DELETE', `v/o?version-id=${id}`)).headers['x-object-current-version-id'];
    expect([await currentAfter(one), await currentAfter(again), await currentAfter(marker)]).toEqual([
      again,
      'null',
      two,
    ]);
    await ask(404, 'DELETE', `v/o?version-id=${one}`);
    const report = (await ask(200, 'POST', '?bulk-delete', {}, 'v/o\nv/never')).text;
    expect(report).toMatch(/Number Deleted: 1\nNumber Not Found: 1\n/);
    expect(await read(`v/o?version-id=${two}`)).toBe('two');
    await ask(409, 'DELETE', 'v');
  });

  test('a listing of versions pages in both directions', async () => {
    await ask(201, 'PUT', 'paged', ENABLED);
    const [a1, a2, b, c] = [
      await put('paged/a', ''),
      await put('paged/a', ''),
      await put('paged/b/1', ''),
      await put('paged/c', ''),
    ];
    for (const [query, wanted] of [
      ['&limit=3', [a2, a1, b]],
      ['&limit=0', []],
      [`&marker=a&version_marker=${a2}&end_marker=c`, [a1, b]],
      ['&marker=a&delimiter=/', ['b/', c]],
      ['&prefix=b', [b]],
      ['&reverse=true&limit=3', [c, b, a1]],
      [`&reverse=true&marker=a&version_marker=${a1}`, [a2]],
      ['&reverse=true&marker=c&end_marker=a', [b]],
    ] as const)
      expect(await ids('paged', query), query).toEqual(wanted);
    await ask(400, 'GET', `paged?versions&version_marker=${a1}`);
    await ask(406, 'GET', 'paged?versions&format=xml');
  });

  test("neither a container's ACL nor a temporary URL reaches an old version", async () => {
    const opened = {
      'x-container-read': '.r:*',
      'x-container-write': 'test2',
      'x-container-meta-temp-url-key': 'k',
    };
    await ask(201, 'PUT', 'shared', { ...ENABLED, ...opened });
    const old = `version-id=${await put('shared/o', 'old')}`;
    await put('shared/o', 'new');
    const guest = { 'x-auth-token': await store().signIn('test2:tester2', 'testing2') };
    expect((await ask(200, 'GET', 'shared/o', STRANGER)).text).toBe('new');
    await ask(401, 'GET', `shared/o?${old}`, STRANGER);
    await ask(403, 'DELETE', `shared/o?${old}`, guest);
    expect((await ask(200, 'GET', `${tempUrl('k', 'GET', 'shared/o')}&${old}`, STRANGER)).text).toBe('new');
    await ask(403, 'POST', tempUrl('k', 'POST', 'shared/o'), { ...STRANGER, 'x-delete-after': 100 });
    await ask(204, 'DELETE', `${tempUrl('k', 'DELETE', 'shared/o')}&${old}`, STRANGER);
    expect(await read(`shared/o?${old}`)).toBe('old');
  });

  test('a large object that only gets a delete marker keeps its segments', async () => {
    const putLarge = async (name: string) => {
      await put(`c/large-${name}`, name);
      return put(`large/${name}?multipart-manifest=put`, JSON.stringify([{ path: `c/large-${name}` }]));
    };
    const remove = async (name: string) =>
      (await ask(200, 'DELETE', `large/${name}?multipart-manifest=delete`)).text;
    await ask(201, 'PUT', 'large');
    await putLarge('plain');
    await ask(204, 'POST', 'large', ENABLED);
    const [first, second] = [await putLarge('first'), await putLarge('second')];
    await put('large/dynamic', '', { 'x-object-manifest': 'c/large-first' });

    // The swift client asks this before a DELETE, and deletes the segments that it hears of.
    for (const [name, header] of [
      ['first', 'x-static-large-object'],
      ['dynamic', 'x-object-manifest'],
    ]) {
      expect((await ask(200, 'HEAD', `large/${name}`)).headers).toHaveProperty(header);
      expect.soft((await ask(200, 'HEAD', `large/${name}?symlink=get`)).headers).not.toHaveProperty(header);
    }
    for (const name of ['plain', 'first']) expect(await remove(name)).toContain('Number Deleted: 1');
    await ask(204, 'POST', 'large', { 'x-versions-enabled': 'false' });
    await remove('second');
    for (const [name, id] of Object.entries({ plain: 'null', first, second })) {
      await ask(404, 'GET', `large/${name}`);
      expect(await read(`large/${name}?version-id=${id}`)).toBe(name);
    }
    // While versioning is suspended, the marker destroys the null version.
    await putLarge('last');
    expect(await remove('last')).toContain('Number Deleted: 2');
  });

  test('a policy that names a version id holds for reads, copies and deletes', async () => {
    await ask(201, 'PUT', 'named', ENABLED);
    await put('c/named-segment', 'bytes');
    const id = await put('named/o?multipart-manifest=put', '[{"path": "c/named-segment"}]');
    const other = await put('named/o', 'other');
    const deny = (Action: string, operator: string) => ({
      Effect: 'Deny',
      Principal: '*',
      Action,
      Resource: 'arn:aws:s3:::named/*',
      Condition: { [operator]: { 's3:versionid': id } },
    });
    const Statement = [
      deny('s3:GetObjectVersion', 'StringNotEquals'),
      deny('s3:DeleteObjectVersion', 'StringEquals'),
      { Effect: 'Deny', Principal: '*', Action: 's3:ListBucket', Resource: 'arn:aws:s3:::named' },
    ];
    await s3At(store().url).putBucketPolicy({ Bucket: 'named', Policy: JSON.stringify({ Statement }) });
    const report = await ask(200, 'DELETE', `named/o?multipart-manifest=delete&version-id=${id}`);
    expect.soft(report.text).toMatch(/Number Deleted: 0\n.*403/s);
    await ask(403, 'GET', `named/o?version-id=${other}`);
    expect((await ask(403, 'GET', 'named?versions')).text).toContain('denies s3:ListBucket:');
    expect(await read(`named/o?version-id=${id}`)).toBe('bytes');
    await ask(201, 'COPY', `named/o?version-id=${id}`, { destination: 'c/named-copy' });
  });

  test('a lock keeps a version, its metadata and its segments, but not its tags', async () => {
    const s3 = s3At(store().url);
    const named = { Bucket: 'locked', Key: 'o' };
    await s3.createBucket({ Bucket: 'locked', ObjectLockEnabledForBucket: true });
    await put('c/held-segment', 'bytes');
    const meta = { 'x-object-meta-a': '1' };
    const id = await put('locked/o?multipart-manifest=put', '[{"path": "c/held-segment"}]', meta);
    await s3.putObjectLegalHold({ ...named, LegalHold: { Status: 'ON' } });

    expect((await ask(403, 'DELETE', `locked/o?version-id=${id}`)).text).toMatch(
      /^AUTH_test\/locked\/o, .* legal hold/,
    );
    for (const headers of [{}, { ...meta, 'content-type': 'a/b' }, { ...meta, 'content-encoding': 'gzip' }])
      expect((await ask(403, 'POST', 'locked/o', headers)).text).toContain('Object lock');
    const withSegments = `locked/o?multipart-manifest=delete&version-id=${id}`;
    expect((await ask(200, 'DELETE', withSegments)).text).toContain('object lock protects');
    await ask(409, 'POST', 'locked', { 'x-versions-enabled': 'false' });
    await s3.putObjectTagging({ ...named, Tagging: { TagSet: [{ Key: 'a', Value: 'b' }] } });
    expect(await ask(200, 'GET', `locked/o?version-id=${id}`)).toMatchObject({
      text: 'bytes',
      headers: meta,
    });

    await s3.putObjectLegalHold({ ...named, LegalHold: { Status: 'OFF' } });
    await ask(202, 'POST', 'locked/o', { 'content-type': 'a/b' });
    expect((await ask(200, 'DELETE', withSegments)).text).toContain('Number Deleted: 2');
    expect(await versions('locked')).toEqual([]);
  });
}
