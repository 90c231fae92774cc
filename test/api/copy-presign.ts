// Copies and presigned URLs. These tests share api.test.ts's store.
import { expect, test } from 'vitest';
import { ApusClient } from '#client';
import { eventually, md5, MiB, seededBytes } from '../support/index.js';
import { plain, TESTER, type useApi } from './setup.js';

const GUEST = { user: 'test2:tester2', key: 'testing2' };
const inC = (object: string) => ({ container: 'c', object });

export function copyAndPresignTests(api: ReturnType<typeof useApi>) {
  test('a copy keeps, adds to or replaces the metadata, and honours conditions on both objects', async () => {
    const deleteAt = 4_000_000_000;
    const { etag, modified } = await api.client.put('c', 'original', 'text', {
      contentType: 'a/b',
      metadata: { one: '1', two: '2' },
      deleteAt,
    });
    const source = inC('original');
    expect(await api.client.copy(source, inC('copy'), { metadata: { two: 'zwei' } })).toMatchObject({
      etag,
      contentType: 'a/b',
      metadata: { one: '1', two: 'zwei' },
      deleteAt,
    });
    const fresh = await api.client.copy(source, inC('copy'), { freshMetadata: true, contentType: 'c/d' });
    expect([fresh.metadata, fresh.deleteAt, fresh.contentType]).toEqual([{}, undefined, 'c/d']);
    expect(String(await api.store.get('copy'))).toBe('text');

    const unmet = [
      { ifMatch: md5('other') },
      { ifNoneMatch: etag },
      { ifModifiedSince: modified },
      { ifUnmodifiedSince: '2001-01-01T00:00:00Z' },
    ];
    const failed = { code: 'precondition-failed' };
    for (const condition of unmet)
      await expect(api.client.copy({ ...source, ...condition }, inC('never'))).rejects.toMatchObject(failed);
    await expect(api.client.copy(source, inC('copy'), { ifNoneMatch: '*' })).rejects.toMatchObject(failed);
    await api.client.copy({ ...source, ifUnmodifiedSince: modified }, inC('copy'), { ifMatch: etag });
    await expect(api.client.copy(inC('never'), inC('copy'))).rejects.toMatchObject({ code: 'not-found' });
  });

  test('a large object is copied whole, through a session if that outlasts the wait', async () => {
    const bytes = seededBytes(2 * MiB);
    await api.client.put('c', 'piece/1', bytes.subarray(0, MiB));
    await api.client.put('c', 'piece/2', bytes.subarray(MiB));
    await api.store.put('pieces', '', { 'x-object-manifest': 'c/piece/' });
    const request = { ...TESTER, ...inC('whole'), source: inC('pieces'), waitSeconds: 0 };
    const { session } = await plain(api.app, 'copy', request);
    const { object } = await eventually(async () => {
      const progress = await plain(api.app, session, { ...TESTER, do: 'wait' });
      return progress.object && progress;
    });
    expect(object).toMatchObject({ large: false, etag: md5(bytes) });
    await api.client.delete('c', 'piece/1');
    expect(md5(await api.store.get('whole'))).toBe(md5(bytes));
  });

  test("a copy and a URL have the caller's rights, and a URL loses them with the caller", async () => {
    const share = (readers: string) =>
      api.store.request('PUT', 'lent', { headers: { 'x-container-read': readers } });
    await share(GUEST.user);
    await api.client.put('lent', 'o', 'for you');
    const forbidden = { code: 'forbidden' };
    const home = new ApusClient(api.app, GUEST);
    await home.createContainer('home');
    const [lent, mine] = [
      { account: 'AUTH_test', container: 'lent', object: 'o' },
      { container: 'home', object: 'o' },
    ];
    expect((await home.copy(lent, mine)).etag).toBe(md5('for you'));
    await expect(home.copy({ ...lent, ...inC('original') }, mine)).rejects.toMatchObject(forbidden);

    const guest = new ApusClient(api.app, { ...GUEST, account: 'AUTH_test' });
    await expect(guest.copy(lent, { container: 'lent', object: 'p' })).rejects.toMatchObject(forbidden);
    await expect(guest.presign('lent', 'o', { method: 'PUT' })).rejects.toMatchObject(forbidden);
    await expect(guest.presign('c', 'original')).rejects.toMatchObject(forbidden);
    const { url } = await guest.presign('lent', 'o');
    expect(await (await fetch(url)).text()).toBe('for you');
    await share('nobody');
    expect((await fetch(url)).status).toBe(403);
  });

  test.each(['plain.txt', 'é 日本 +?#%2F&*//x', '../a/./b'])('URLs store and fetch %j', async (name) => {
    const status = async (url: string, method: string, body?: string) =>
      (await fetch(url, { method, body })).status;
    const [put, get, head] = await Promise.all(
      (['PUT', 'GET', 'HEAD'] as const).map(
        async (method) => (await api.client.presign('c', name, { method })).url,
      ),
    );
    expect(get).toMatch(`${api.store.url}/c`);
    expect([await status(put!, 'PUT', name), await status(head!, 'HEAD')]).toEqual([200, 200]);
    expect([await (await fetch(get!)).text(), String(await api.client.getBytes('c', name))]).toEqual([
      name,
      name,
    ]);
    if (name === 'plain.txt') expect(await status(get!, 'PUT', 'other')).toBe(403);
  });

  test('a URL expires, within a week, and no later than the token that asked for it', async () => {
    const { url } = await api.client.presign('c', 'plain.txt', { expiresInSeconds: 1 });
    await eventually(async () => (await (await fetch(url)).text()).includes('Request has expired'));
    const week = { expiresInSeconds: 7 * 86_400 };
    expect((await fetch((await api.client.presign('c', 'plain.txt', week)).url)).status).toBe(200);
    await expect(api.client.presign('c', 'o', { expiresInSeconds: 7 * 86_400 + 1 })).rejects.toThrow(
      '604800',
    );

    const { token } = await plain(api.app, 'auth', TESTER);
    const bearer = new ApusClient(api.app, { token });
    expect((await fetch((await bearer.presign('c', 'plain.txt')).url)).status).toBe(200);
    await expect(bearer.presign('c', 'plain.txt', week)).rejects.toThrow('outlive the token');
    expect((await plain(api.app, 'auth', { token })).error.code).toBe('unauthorized');
    await api.store.request('PUT', 'open', { headers: { 'x-container-read': '.r:*' } });
    const anonymous = { account: 'AUTH_test', container: 'open', object: 'o' };
    expect((await plain(api.app, 'presign', anonymous)).error.code).toBe('unauthorized');
  });
}
