import { FAR_OFF, nameOf } from './fixtures.js';
import { andThen, type KeyHolder } from './holders.js';
import { doing, reading } from './row.js';

const PHOTOS = { container: 'photos' };
const DEADLINE = { deleteAt: Number(FAR_OFF) };

const copy = (key: KeyHolder, from: string, to: string) =>
  key.nats('copy', { ...nameOf(to), source: nameOf(from) });

const upload = (key: KeyHolder, path: string) =>
  andThen(key.nats('upload', nameOf(path)), ({ text }) =>
    key.nats(JSON.parse(text).session, { do: 'finish', size: 0 }),
  );

const presigned = (key: KeyHolder, method: string, path: string) =>
  andThen(key.nats('presign', { ...nameOf(path), method }), ({ text }) =>
    key.browser.request(method, JSON.parse(text).url.slice(key.browser.url.length)),
  );

export const NATS_ROWS = [
  reading('get in scratch', [], async (key, at) => key.nats('get', nameOf(await at.scratch()))),
  reading('get', ['read'], async (key, at) => key.nats('get', nameOf(await at.object()))),
  reading('head', ['read'], async (key, at) => key.nats('head', nameOf(await at.object()))),
  reading(
    'a static large object',
    ['read'],
    async (key, at) => key.nats('get', nameOf(await at.staticInScratch())),
    { refusedWith: 409 },
  ),
  reading(
    'a dynamic large object',
    ['read', 'list'],
    async (key, at) => key.nats('get', nameOf(await at.dynamicInScratch())),
    { refusedWith: 409 },
  ),
  reading('list', ['list'], (key, { prefix }) => key.nats('list', { ...PHOTOS, prefix })),
  reading('list of the container', ['list bucket'], (key) => key.nats('list', PHOTOS)),
  reading('containers', ['manage'], (key) => key.nats('containers'), { refusedWith: 200 }),

  doing('put', ['add'], (key, at) => key.nats('put', nameOf(at.fresh))),
  doing('put over an object', ['overwrite'], async (key, at) => key.nats('put', nameOf(await at.object()))),
  doing('put with a deadline', ['add', 'delete'], (key, at) =>
    key.nats('put', { ...nameOf(at.fresh), ...DEADLINE }),
  ),
  doing('upload', ['add'], (key, at) => upload(key, at.fresh)),
  doing('upload over an object', ['overwrite'], async (key, at) => upload(key, await at.object())),
  doing('delete', ['delete'], async (key, at) => key.nats('delete', nameOf(await at.object()))),

  doing('copy from an object', ['read'], async (key, at) => copy(key, await at.object(), at.freshScratch)),
  doing('copy to a free name', ['add'], async (key, at) => copy(key, await at.scratch(), at.fresh)),
  doing('copy over an object', ['overwrite'], async (key, at) =>
    copy(key, await at.scratch(), await at.object()),
  ),
  doing('a copy that brings a deadline along', ['add', 'delete'], async (key, at) =>
    copy(key, await at.scratchWithDeadline(), at.fresh),
  ),

  reading('a symlink', ['read'], async (key, at) => key.nats('get', nameOf(await at.linkInScratch()))),
  reading('list-versions', ['list'], (key, { prefix }) => key.nats('list-versions', { ...PHOTOS, prefix })),
  reading('get of a version', ['read versions'], async (key, at) =>
    key.nats('get', { ...nameOf(await at.object()), versionId: 'null' }),
  ),
  reading('versioning', [], (key) => key.nats('versioning', { container: 'vault' }), { secret: /Enabled/ }),
  doing('delete of a version', ['manage versions'], async (key, at) => {
    const [path, versionId] = (await at.version()).split('?versionId=');
    return key.nats('delete', { ...nameOf(path!), versionId });
  }),
  doing('set-versioning', ['manage versions'], (key) =>
    key.nats('set-versioning', { container: 'vault', status: 'Enabled' }),
  ),

  reading('a presigned GET', ['read'], async (key, at) => presigned(key, 'GET', await at.object())),
  doing('a presigned PUT', ['add'], (key, at) => presigned(key, 'PUT', at.fresh)),
  doing('a presigned PUT over an object', ['overwrite'], async (key, at) =>
    presigned(key, 'PUT', await at.object()),
  ),

  reading("the account's events", ['manage'], (key) => key.nats('events')),
  reading("a container's events", ['list bucket'], (key) => key.nats('container-events', PHOTOS)),
  reading('the metadata in events', ['list bucket', 'read'], (key) => key.nats('container-events', PHOTOS), {
    secret: /classified note/,
    refusedWith: 200,
  }),
  doing('create-consumer', ['list bucket'], (key, at) =>
    key.nats('create-consumer', { ...PHOTOS, consumer: `new-${at.id}` }),
  ),
  doing("pull from another key's consumer", ['own'], async (key, at) =>
    key.nats('pull', { ...PHOTOS, consumer: await at.consumer() }),
  ),
  doing("delete of another key's consumer", ['own'], async (key, at) =>
    key.nats('delete-consumer', { ...PHOTOS, consumer: await at.consumer() }),
  ),

  doing('create-container', ['manage'], (key, at) =>
    key.nats('create-container', { container: `new-${at.id}` }),
  ),
  doing('delete-container', ['manage'], async (key, at) =>
    key.nats('delete-container', { container: await at.emptyBucket() }),
  ),
];
