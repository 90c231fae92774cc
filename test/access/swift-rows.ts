import { createHmac } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import { pack } from 'tar-stream';
import { FAR_OFF } from './fixtures.js';
import { andThen, type Answer, type KeyHolder } from './holders.js';
import { doing, reading } from './row.js';

const AS_JSON = { accept: 'application/json' };
const DEADLINE = { 'x-delete-at': FAR_OFF };

/** A request with many parts has their statuses in its report. */
async function reported(request: Promise<Answer>): Promise<Answer> {
  const answer = await request;
  const { text } = answer;
  if (!text.startsWith('{')) return answer;
  const report = JSON.parse(text);
  return { status: parseInt(report.Errors[0]?.[1] ?? report['Response Status']), text };
}

const bulkDelete = (key: KeyHolder, path: string) =>
  reported(key.swift('POST', '?bulk-delete', AS_JSON, path));

const deleteWithSegments = (key: KeyHolder, path: string) =>
  reported(key.swift('DELETE', `${path}?multipart-manifest=delete`, AS_JSON));

const putManifest = (key: KeyHolder, path: string, segment: string) =>
  reported(key.swift('PUT', `${path}?multipart-manifest=put`, AS_JSON, JSON.stringify([{ path: segment }])));

async function extract(key: KeyHolder, name: string, headers = {}) {
  const archive = pack();
  archive.entry({ name }, 'extracted');
  archive.finalize();
  return reported(
    key.swift('PUT', '?extract-archive=tar', { ...AS_JSON, ...headers }, await buffer(archive)),
  );
}

/** Signs with the account's signing key as far as the key's holder can learn it, and has a browser use the signature. */
function withSignature(key: KeyHolder, lines: string[], use: (signature: string) => Promise<Answer>) {
  return andThen(key.swift('HEAD', ''), ({ headers }) => {
    const signingKey = String(headers!['x-account-meta-temp-url-key'] ?? '');
    return use(createHmac('sha256', signingKey).update(lines.join('\n')).digest('hex'));
  });
}

function byTempUrl(key: KeyHolder, method: string, object: string) {
  const path = `/v1/AUTH_test/${object}`;
  return withSignature(key, [method, FAR_OFF, path], (signature) =>
    key.browser.request(method, `${path}?temp_url_sig=${signature}&temp_url_expires=${FAR_OFF}`),
  );
}

function byForm(key: KeyHolder, folder: string) {
  const path = `/v1/AUTH_test/${folder}`;
  const limits = { max_file_size: '100', max_file_count: '1', expires: FAR_OFF };
  return withSignature(key, [path, '', ...Object.values(limits)], (signature) =>
    key.form(path, { ...limits, signature }),
  );
}

const putLink = (key: KeyHolder, path: string, target: string) =>
  key.swift('PUT', path, { 'x-symlink-target': target });

const inSwift = (version: string) => version.replace('versionId', 'version-id');

const settingHeader = (method: string, target: string, header: string, value: string) =>
  doing(`${method} of ${header}`, ['own'], (key) => key.swift(method, target, { [header]: value }));

export const SWIFT_ROWS = [
  reading('GET in scratch', [], async (key, at) => key.swift('GET', await at.scratch())),
  reading('GET', ['read'], async (key, at) => key.swift('GET', await at.object())),
  reading('HEAD', ['read'], async (key, at) => key.swift('HEAD', await at.object())),
  reading('GET of the stored form', ['read'], async (key, at) =>
    key.swift('GET', `${await at.object()}?multipart-manifest=get`),
  ),
  reading('a listing', ['list'], (key, at) => key.swift('GET', `photos?prefix=${at.prefix}`)),
  reading('a listing by path', ['list'], (key, at) => key.swift('GET', `photos?path=${at.prefix}`)),
  reading('a listing of the container', ['list bucket'], (key) => key.swift('GET', 'photos')),
  reading('a listing of the account', ['manage'], (key) => key.swift('GET', ''), { refusedWith: 200 }),

  doing('PUT', ['add'], (key, at) => key.swift('PUT', at.fresh)),
  doing('PUT over an object', ['overwrite'], async (key, at) => key.swift('PUT', await at.object())),
  doing('POST', ['overwrite'], async (key, at) => key.swift('POST', await at.object())),
  doing('DELETE', ['delete'], async (key, at) => key.swift('DELETE', await at.object())),
  doing('a bulk delete of an object', ['delete'], async (key, at) => bulkDelete(key, await at.object())),
  doing('a bulk delete of a container', ['manage'], async (key, at) =>
    bulkDelete(key, await at.emptyBucket()),
  ),
  doing('an archive', ['add'], (key, at) => extract(key, at.fresh)),
  doing('an archive over an object', ['overwrite'], async (key, at) => extract(key, await at.object())),
  doing('an archive that makes a container', ['manage'], (key, at) => extract(key, `new-${at.id}/object`)),

  doing('COPY from an object', ['read'], async (key, at) =>
    key.swift('COPY', await at.object(), { destination: at.freshScratch }),
  ),
  doing('X-Copy-From an object', ['read'], async (key, at) =>
    key.swift('PUT', at.freshScratch, { 'x-copy-from': await at.object() }),
  ),
  doing('COPY to a free name', ['add'], async (key, at) =>
    key.swift('COPY', await at.scratch(), { destination: at.fresh }),
  ),
  doing('COPY over an object', ['overwrite'], async (key, at) =>
    key.swift('COPY', await at.scratch(), { destination: await at.object() }),
  ),

  doing('PUT with a deadline', ['add', 'delete'], (key, at) => key.swift('PUT', at.fresh, DEADLINE)),
  doing('POST of a deadline', ['overwrite', 'delete'], async (key, at) =>
    key.swift('POST', await at.object(), { 'x-delete-after': '1000' }),
  ),
  doing('a COPY that brings a deadline along', ['add', 'delete'], async (key, at) =>
    key.swift('COPY', await at.scratchWithDeadline(), { destination: at.fresh }),
  ),
  doing('an archive with a deadline', ['add', 'delete'], (key, at) => extract(key, at.fresh, DEADLINE)),

  reading(
    'a static large object',
    ['read'],
    async (key, at) => key.swift('GET', await at.staticInScratch()),
    {
      refusedWith: 409,
    },
  ),
  doing(
    'COPY from a static large object',
    ['read'],
    async (key, at) => key.swift('COPY', await at.staticInScratch(), { destination: at.freshScratch }),
    { refusedWith: 409 },
  ),
  doing('a static manifest that names an object', ['read'], async (key, at) =>
    putManifest(key, at.freshScratch, await at.object()),
  ),
  doing('a static manifest over an object', ['overwrite'], async (key, at) =>
    putManifest(key, await at.object(), await at.scratch()),
  ),
  doing('deleting a segment along with its manifest', ['delete'], async (key, at) =>
    deleteWithSegments(key, await at.staticInScratch()),
  ),
  doing('deleting a manifest along with its segment', ['delete'], async (key, at) =>
    deleteWithSegments(key, await at.staticInFolder()),
  ),
  reading(
    'a dynamic large object',
    ['read', 'list'],
    async (key, at) => key.swift('GET', await at.dynamicInScratch()),
    { refusedWith: 409 },
  ),
  doing('PUT of a dynamic manifest that names an object', ['read', 'list'], async (key, at) =>
    key.swift('PUT', at.freshScratch, { 'x-object-manifest': await at.segments() }),
  ),
  doing('POST of a dynamic manifest that names an object', ['read', 'list'], async (key, at) =>
    key.swift('POST', await at.scratch(), { 'x-object-manifest': await at.segments() }),
  ),

  reading('a symlink', ['read'], async (key, at) => key.swift('GET', await at.linkInScratch())),
  doing('a symlink at a free name', ['add'], async (key, at) => putLink(key, at.fresh, await at.scratch())),
  doing('a symlink over an object', ['overwrite'], async (key, at) =>
    putLink(key, await at.object(), await at.scratch()),
  ),
  doing('a symlink to an object', ['read'], async (key, at) =>
    putLink(key, at.freshScratch, await at.object()),
  ),
  doing('a symlink to a symlink', ['read'], async (key, at) =>
    putLink(key, at.freshScratch, await at.linkInScratch()),
  ),
  doing('a symlink to a static large object', ['read'], async (key, at) =>
    putLink(key, at.freshScratch, await at.staticInScratch()),
  ),
  doing('a symlink to a dynamic large object', ['read', 'list'], async (key, at) =>
    putLink(key, at.freshScratch, await at.dynamicInScratch()),
  ),
  doing('COPY of a symlink itself', ['read'], async (key, at) =>
    key.swift('COPY', `${await at.linkInScratch()}?symlink=get`, { destination: at.freshScratch }),
  ),

  reading('a listing of versions', ['list'], (key, at) =>
    key.swift('GET', `photos?versions&prefix=${at.prefix}`),
  ),
  reading('GET of a version', ['read versions'], async (key, at) =>
    key.swift('GET', `${await at.object()}?version-id=null`),
  ),
  doing('COPY from a version', ['read versions'], async (key, at) =>
    key.swift('COPY', `${await at.object()}?version-id=null`, { destination: at.freshScratch }),
  ),
  doing('PUT of a version', [], async (key, at) => key.swift('PUT', inSwift(await at.version()))),
  doing('DELETE of a version', ['manage versions'], async (key, at) =>
    key.swift('DELETE', inSwift(await at.version())),
  ),
  doing('PUT of x-versions-enabled', ['manage versions'], (key) =>
    key.swift('PUT', 'vault', { 'x-versions-enabled': 'true' }),
  ),

  reading("the account's signing key", ['own'], (key) => key.swift('HEAD', ''), { refusedWith: 204 }),
  reading("a container's signing key", ['own'], (key) => key.swift('HEAD', 'scratch'), { refusedWith: 204 }),
  reading('a temporary URL', ['own'], async (key, at) => byTempUrl(key, 'GET', await at.object()), {
    refusedWith: 401,
  }),
  doing(
    'a temporary URL to delete',
    ['own'],
    async (key, at) => byTempUrl(key, 'DELETE', await at.object()),
    {
      refusedWith: 401,
    },
  ),
  doing('a form', ['own'], (key, at) => byForm(key, at.folder), { refusedWith: 401 }),
  settingHeader('POST', '', 'x-account-meta-temp-url-key-2', 'mine'),
  settingHeader('POST', 'scratch', 'x-container-meta-temp-url-key-2', 'mine'),
  settingHeader('PUT', 'scratch', 'x-container-meta-temp-url-key-2', 'mine'),
  settingHeader('PUT', 'scratch', 'x-remove-container-meta-temp-url-key', 'x'),

  settingHeader('POST', '', 'x-account-access-control', '{"read-only": ["test2"]}'),
  settingHeader('PUT', 'scratch', 'x-container-read', '.r:*'),
  settingHeader('POST', 'scratch', 'x-container-write', 'test2'),
  settingHeader('PUT', 'scratch', 'x-container-meta-quota-count', '1000'),
  doing("PUT of a container's metadata", ['manage'], (key) =>
    key.swift('PUT', 'scratch', { 'x-container-meta-colour': 'red' }),
  ),
  doing('PUT of a container', ['manage'], (key, at) => key.swift('PUT', `new-${at.id}`)),
  doing('DELETE of a container', ['manage'], async (key, at) => key.swift('DELETE', await at.emptyBucket())),
  reading('the endpoints', ['own'], (key) => key.swift('GET', '/endpoints/AUTH_test/scratch'), {
    secret: /http:/,
  }),
];
