import { nameOf } from './fixtures.js';
import { andThen, type KeyHolder, secretOf } from './holders.js';
import { doing, reading } from './row.js';

const download = (key: KeyHolder, path: string) =>
  andThen(key.console('POST', '/api/ticket', nameOf(path)), ({ text }) =>
    key.console('GET', '/download', { ticket: JSON.parse(text).ticket }),
  );

const describe = (key: KeyHolder, path: string) => key.console('GET', '/api/object', nameOf(path));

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
