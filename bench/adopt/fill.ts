import { randomBytes } from 'node:crypto';
import { type Client, utf8 } from './client.js';

const MiB = 2 ** 20;
const SIZES = [0, 1, 4096, MiB - 1, MiB, 2 * MiB + 17];
export const POLICIES = ['ec', 'triple'];

/** Stores objects of every kind under one policy. Gives the paths that are worth asking about. */
async function fillContainer(client: Client, policy: string): Promise<string[]> {
  const container = `${policy} ü`;
  const paths = new Set([container]);
  const change = (method: string, name: string, headers = {}, body?: Buffer<ArrayBuffer>): Promise<void> => {
    paths.add(`${container}/${name.split('?')[0]}`);
    return client.change(method, `${container}/${name}`, headers, body);
  };
  await client.change('PUT', container, {
    'x-storage-policy': policy,
    'x-container-read': policy === 'ec' ? '.r:*,.rlistings' : 'test2:tester2',
    'x-container-write': 'test2:tester2',
    'x-container-meta-owner': utf8('Zoë'),
    'x-container-meta-dropped': 'soon',
    'x-container-meta-temp-url-key': 'container key',
  });
  await client.change('POST', container, { 'x-remove-container-meta-dropped': 'x' });

  for (const size of SIZES) await change('PUT', `sizes/${size}`, {}, randomBytes(size));
  const described = {
    'content-type': 'text/plain;charset=utf-8',
    'content-disposition': utf8('attachment; filename="雪.txt"'),
    'content-encoding': 'identity',
    'cache-control': 'max-age=60',
    'x-object-meta-colour': utf8('grün 雪'),
    'x-delete-after': '864000',
  };
  for (const name of ['é/雪 😀', 'a//b', '100%', 'posted', 'retyped', 'overwritten', 'deleted', 'reborn'])
    await change('PUT', name, described, randomBytes(70_000));
  await change('POST', 'posted', { 'x-object-meta-shape': 'round' });
  await change('POST', 'retyped', { 'content-type': 'image/png' });
  await change('POST', 'retyped', { 'x-object-meta-shape': 'square' });
  await change('PUT', 'overwritten', {}, randomBytes(MiB + 1));
  for (const name of ['deleted', 'reborn']) await change('DELETE', name);
  await change('PUT', 'reborn', {}, randomBytes(10));

  const segments = ['parts/1', 'parts/2', 'parts/3'];
  for (const name of segments) await change('PUT', name, {}, randomBytes(MiB + 5));
  const manifest = (entries: object[]): Buffer<ArrayBuffer> => Buffer.from(JSON.stringify(entries));
  const at = (name: string): { path: string } => ({ path: `/${container}/${name}` });
  await change(
    'PUT',
    'static?multipart-manifest=put',
    { 'content-type': 'video/mp4' },
    manifest(segments.map(at)),
  );
  await change(
    'PUT',
    'nested?multipart-manifest=put',
    {},
    manifest([at('static'), { data: 'aGk=' }, { ...at('parts/1'), range: '5-99' }]),
  );
  await change('POST', 'nested', { 'x-object-meta-kind': 'nested', 'content-type': 'a/b' });
  await change('PUT', 'dynamic', { 'x-object-manifest': encodeURI(`${container}/parts/`) });
  return [...paths];
}

/** `whileAway` runs its work with some disks missing, so that files land on handoffs and others go stale. */
export async function fill(
  client: Client,
  whileAway: (work: () => Promise<void>) => Promise<void>,
): Promise<string[]> {
  await client.change('POST', '', {
    'x-account-meta-temp-url-key': 'account key',
    'x-account-meta-city': utf8('Köln'),
    'x-account-access-control': JSON.stringify({ 'read-only': ['test:tester3'] }),
  });
  await client.change('PUT', 'empty');
  await client.change('PUT', 'removed');
  await client.change('DELETE', 'removed');
  const paths = ['', 'empty', 'removed'];
  for (const policy of POLICIES) paths.push(...(await fillContainer(client, policy)));

  const displaced = POLICIES.flatMap((policy) =>
    [0, 1, 2, 3, 4, 5].map((number) => `${policy} ü/away/${number}`),
  );
  for (const path of displaced) await client.change('PUT', path, {}, randomBytes(1000));
  await whileAway(async () => {
    for (const [at, path] of displaced.entries())
      await client.change(at % 3 === 0 ? 'DELETE' : 'PUT', path, {}, randomBytes(at % 3 === 0 ? 0 : 300_000));
  });
  return [...paths, ...displaced];
}
