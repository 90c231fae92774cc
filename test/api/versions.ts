// Versions and symlinks through the NATS API, the events and the console. These tests share api.test.ts's store.
import { expect, test } from 'vitest';
import { s3At } from '../s3/support.js';
import { md5, SwiftClient } from '../support/index.js';
import { all, plain, TESTER, type useApi } from './setup.js';

export function versionTests(api: ReturnType<typeof useApi>) {
  test('versions are listed, read, copied and deleted', async () => {
    const { client } = api;
    await client.createContainer('kept');
    expect(await client.versioning('kept')).toBeUndefined();
    expect(await client.put('kept', 'o', 'plain')).not.toHaveProperty('versionId');
    await client.setVersioning('kept', 'Enabled');
    expect(await client.versioning('kept')).toBe('Enabled');
    const { versionId } = await client.put('kept', 'o', 'second');
    const request = { ...TESTER, container: 'kept' };
    const marker = await plain(api.app, 'delete', { ...request, object: 'o' });
    expect(marker.deleteMarker).toBe(true);
    expect(await all(client.versions('kept'))).toMatchObject([
      { versionId: marker.versionId, isLatest: true, deleteMarker: true },
      { versionId, isLatest: false, deleteMarker: false, etag: md5('second') },
      { versionId: 'null', size: 5 },
    ]);
    const { next } = await plain(api.app, 'list-versions', { ...request, limit: 2 });
    expect(await all(client.versions('kept', next))).toMatchObject([{ versionId: 'null' }]);

    await expect(client.head('kept', 'o')).rejects.toMatchObject({ code: 'not-found' });
    expect(await client.head('kept', 'o', { versionId })).toMatchObject({ name: 'o', size: 6, versionId });
    expect(String(await client.getBytes('kept', 'o', { versionId: 'null' }))).toBe('plain');
    const copy = await client.copy(
      { container: 'kept', object: 'o', versionId },
      { container: 'c', object: 'old' },
    );
    expect(copy.etag).toBe(md5('second'));
    await client.deleteVersion('kept', 'o', marker.versionId);
    await expect(client.delete('kept', 'o', { versionId: 'null' })).rejects.toThrow('Use deleteVersion');
    expect(String(await client.getBytes('kept', 'o'))).toBe('second');
    await expect(client.deleteVersion('kept', 'o', marker.versionId)).rejects.toMatchObject({
      code: 'not-found',
    });
  });

  test('a policy can limit reads to one version id', async () => {
    const { client } = api;
    const name = { container: 'named', object: 'o' };
    await client.createContainer('named');
    await client.setVersioning('named', 'Enabled');
    const [{ versionId }, other] = [await client.put('named', 'o', '1'), await client.put('named', 'o', '2')];
    const Statement = {
      Effect: 'Deny',
      Principal: '*',
      Action: 's3:GetObjectVersion',
      Resource: 'arn:aws:s3:::named/*',
      Condition: { StringNotEquals: { 's3:versionid': versionId } },
    };
    await s3At(api.store.url).putBucketPolicy({ Bucket: 'named', Policy: JSON.stringify({ Statement }) });
    await expect(client.head('named', 'o', { versionId: other.versionId })).rejects.toMatchObject({
      status: 403,
    });
    expect(String(await client.getBytes('named', 'o', { versionId }))).toBe('1');
    expect((await client.copy({ ...name, versionId }, name)).etag).toBe(md5('1'));
  });

  test('object events tell what a name shows, and a deleted version has an event of its own', async () => {
    const { client } = api;
    await client.createContainer('heard');
    await client.setVersioning('heard', 'Enabled');
    const put = async (body: string) => (await client.put('heard', 'o', body)).versionId!;
    const [one, two, three] = [await put('1'), await put('2'), await put('3')];
    const { versionId: marker } = await plain(api.app, 'delete', {
      ...TESTER,
      container: 'heard',
      object: 'o',
    });
    for (const id of [one, marker, three, two]) await client.deleteVersion('heard', 'o', id);

    const wanted = [
      ...[one, two, three].map((id) => ['object.stored', id]),
      ['object.deleted', marker],
      ['version.deleted', one],
      ['version.deleted', marker],
      ['object.stored', three],
      ['version.deleted', three],
      ['object.stored', two],
      ['version.deleted', two],
      ['object.deleted', undefined],
    ];
    const events = [];
    for await (const delivery of client.events({ container: 'heard' }))
      if ('event' in delivery && events.push(delivery.event) === wanted.length) break;
    expect(events.map(({ type, versionId }) => [type, versionId])).toEqual(wanted);
    const order = events.filter(({ type }) => type.startsWith('object.')).map((event) => event.objectVersion);
    expect(order).toEqual([...new Set(order)].sort());
  });

  test('this API and the console read a symlink, and its target in a container with versions', async () => {
    await api.client.createContainer('viewed');
    await api.client.setVersioning('viewed', 'Enabled');
    await api.client.put('viewed', 'o', 'target');
    await api.store.request('PUT', 'viewed/link', { headers: { 'x-symlink-target': 'viewed/o' }, body: '' });
    expect(await api.client.head('viewed', 'link')).toMatchObject({ name: 'link', size: 6 });
    expect(String(await api.client.getBytes('viewed', 'link'))).toBe('target');

    const web = Object.assign(new SwiftClient(`http://127.0.0.1:${api.store.port + 1}`), {
      token: api.store.token,
    });
    const view = async (path: string, object = '') =>
      JSON.parse(
        (await web.request('GET', `${path}?account=AUTH_test&container=viewed&object=${object}`)).text,
      );
    expect((await view('/api/objects')).entries).toMatchObject([{ name: 'link' }, { name: 'o', bytes: 6 }]);
    for (const object of ['o', 'link'])
      expect(await view('/api/object', object)).toMatchObject({
        facts: { size: 6, etag: md5('target') },
        placements: [{ version: expect.any(String) }],
      });
  });
}
