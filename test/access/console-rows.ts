import { nameOf } from './fixtures.js';
import { andThen, type Answer, type KeyHolder, secretOf } from './holders.js';
import { doing, reading } from './row.js';

const download = (key: KeyHolder, path: string, more = {}) =>
  andThen(key.console('POST', '/api/ticket', { ...nameOf(path), ...more }), ({ text }) =>
    key.console('GET', '/download', { ticket: JSON.parse(text).ticket }),
  );

const describe = (key: KeyHolder, path: string) => key.console('GET', '/api/object', nameOf(path));

/** A request that gets as far as finding that `photos` has no versioning was allowed. */
async function unlessUnversioned(request: Promise<Answer>) {
  const answer = await request;
  return answer.status === 409 && /versioning/i.test(answer.text) ? { ...answer, status: 200 } : answer;
}

export const CONSOLE_ROWS = [
  reading('a download in scratch', [], async (key, at) => download(key, await at.scratch())),
  reading('a download', ['read'], async (key, at) => download(key, await at.object())),
  reading("an object's page", ['read'], async (key, at) => describe(key, await at.object()), {
    refusedWith: 200,
  }),
  reading("an object's fragment map", ['own'], async (key, at) => describe(key, await at.object()), {
    secret: /"devices"/,
    refusedWith: 200,
  }),
  reading('a folder', ['list'], (key, { prefix }) =>
    key.console('GET', '/api/objects', { container: 'photos', prefix }),
  ),
  reading(
    'the top of a container',
    ['list bucket'],
    (key) => key.console('GET', '/api/objects', { container: 'photos' }),
    {
      secret: /mine\//,
    },
  ),
  reading('the containers', ['manage'], (key) => key.console('GET', '/api/containers'), { refusedWith: 200 }),
  reading('a download of a version', ['read versions'], async (key, at) =>
    download(key, await at.object(), { version: 'null' }),
  ),
  reading('a folder with its deleted objects', ['list'], (key, { prefix }) =>
    key.console('GET', '/api/objects', { container: 'photos', prefix, deleted: 'yes' }),
  ),
  reading(
    "an object's versions",
    ['list'],
    async (key, at) => key.console('GET', '/api/versions', nameOf(await at.object())),
    {
      secret: /"isLatest"/,
    },
  ),
  reading(
    "a bucket's versioning",
    [],
    (key) => key.console('GET', '/api/versioning', { container: 'vault' }),
    {
      secret: /Enabled/,
    },
  ),
  reading(
    "a large object's segments",
    ['own'],
    async (key, at) => key.console('GET', '/api/segments', nameOf(await at.staticInFolder())),
    {
      secret: /"margin"/,
    },
  ),
  reading('a shared link', ['read'], async (key, at) => {
    const query = { ...nameOf(await at.object()), seconds: '600', address: key.browser.url };
    return andThen(key.console('POST', '/api/share', query), ({ text }) =>
      key.browser.request('GET', JSON.parse(text).url.slice(key.browser.url.length)),
    );
  }),

  doing('an upload that replaces', ['add', 'overwrite'], async (key, at) =>
    key.console('PUT', '/api/object', { ...nameOf(await at.object()), replace: 'yes' }),
  ),
  doing("a container's deletion", ['manage'], async (key, at) =>
    key.console('DELETE', '/api/container', { container: await at.emptyBucket() }),
  ),
  doing('a new folder', ['add'], (key, at) => key.console('PUT', '/api/folder', nameOf(`${at.fresh}/`))),
  doing('a deletion', ['delete'], async (key, at) =>
    key.console('DELETE', '/api/object', nameOf(await at.object())),
  ),
  doing("a folder's deletion", ['list', 'delete'], (key, { prefix }) =>
    key.console('DELETE', '/api/folder', { container: 'photos', prefix }),
  ),
  // Every key may do these two in `vault`, since they only add versions. In `photos` the refusal must come first.
  doing('a restored version', [], async (key, at) => {
    const [path, version] = (await at.version()).split('?versionId=') as [string, string];
    return key.console('POST', '/api/restore', { ...nameOf(path), version, latest: version });
  }),
  doing('a rewind', [], (key, { id }) =>
    key.console('POST', '/api/rewind', {
      container: 'vault',
      prefix: `${id}/`,
      to: String(Date.now()),
      apply: 'yes',
    }),
  ),
  doing('a restored version, as far as rights go', ['read versions', 'add'], async (key, at) =>
    unlessUnversioned(
      key.console('POST', '/api/restore', { ...nameOf(await at.object()), version: 'null', latest: 'null' }),
    ),
  ),
  doing('a rewind, as far as rights go', ['add', 'delete'], (key, { prefix }) =>
    unlessUnversioned(
      key.console('POST', '/api/rewind', {
        container: 'photos',
        prefix,
        to: String(Date.now()),
        apply: 'yes',
      }),
    ),
  ),
  doing('an upload', ['add'], (key, at) => key.console('PUT', '/api/object', nameOf(at.fresh))),
  doing('a new container', ['manage'], (key, at) =>
    key.console('PUT', '/api/container', { container: `new-${at.id}` }),
  ),

  ...['health', 'machines', 'charts', 'traces'].map((page) =>
    doing(`the page of ${page}`, ['own'], (key) => key.console('GET', `/api/${page}`)),
  ),
  doing('the metrics', ['own'], (key) =>
    key.console('GET', '/metrics', {}, { authorization: `Bearer ${key.kind.id}:${secretOf(key.kind.id)}` }),
  ),
];
