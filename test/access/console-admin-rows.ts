// The console's actions on buckets' settings, users, keys and devices.
import { andThen, type KeyHolder } from './holders.js';
import { doing, reading } from './row.js';

const send = (key: KeyHolder, method: string, path: string, query: Record<string, string>, body?: object) =>
  key.console(method, `/api/${path}`, query, {}, body && JSON.stringify(body));

/** Every key may list `vault`, so only the change itself can be refused. */
const save = (setting: string, value: unknown) => (key: KeyHolder) =>
  andThen(send(key, 'GET', 'bucket', { container: 'vault' }), ({ text }) => {
    const { seen = '' } = JSON.parse(text).settings[setting];
    return send(key, 'PUT', `bucket/${setting}`, { container: 'vault' }, { value, seen });
  });

const POLICY = JSON.stringify({
  Statement: {
    Effect: 'Allow',
    Principal: { AWS: 'test:nobody' },
    Action: 's3:GetObject',
    Resource: 'arn:aws:s3:::vault/*',
  },
});
const OTHER_USER = { name: 'test:tester3' };

export const CONSOLE_ADMIN_ROWS = [
  reading('the buckets', ['manage'], (key) => send(key, 'GET', 'buckets', {}), { refusedWith: 200 }),
  reading(
    "a bucket's lifecycle rules",
    ['manage'],
    (key) => send(key, 'GET', 'bucket', { container: 'vault' }),
    {
      secret: /"lifecycle":\{"state":"shown"/,
      refusedWith: 200,
    },
  ),
  reading("a bucket's quota", ['own'], (key) => send(key, 'GET', 'bucket', { container: 'vault' }), {
    secret: /"quota":\{"state":"shown"/,
    refusedWith: 200,
  }),
  doing('a draft of a policy', ['own'], (key) =>
    send(key, 'POST', 'bucket/policy-draft', { container: 'vault' }, { text: POLICY }),
  ),
  doing('a policy', ['own'], save('policy', POLICY)),
  doing('the removal of a policy', ['own'], save('policy', null)),
  doing('the public access block', ['own'], save('public-access-block', null)),
  doing('versioning', ['manage versions'], save('versioning', { status: 'Enabled' })),
  doing('object lock', ['manage versions'], save('object-lock', {})),
  doing('lifecycle rules', ['manage versions'], save('lifecycle', null)),
  doing('CORS rules', ['manage'], save('cors', null)),
  doing('default encryption', ['manage'], save('encryption', null)),
  doing('a quota', ['own'], save('quota', { objects: 1000 })),

  ...['users', 'devices'].map((page) =>
    doing(`the page of ${page}`, ['own'], (key) => send(key, 'GET', page, {})),
  ),
  doing('a new user', ['operate'], (key) =>
    send(key, 'POST', 'user', {}, { account: 'test', user: 'from-console', groups: [] }),
  ),
  doing("a user's rotation", ['operate'], (key) => send(key, 'POST', 'user/rotate', OTHER_USER)),
  doing('a new key', ['give out keys'], (key) =>
    send(key, 'POST', 'key', { name: 'test:tester' }, { comment: '', expires: 'never', rights: 'all' }),
  ),
  doing('the removal of a user', ['operate'], (key) => send(key, 'DELETE', 'user', OTHER_USER)),
  doing('disabling a key', ['own'], (key) => send(key, 'POST', 'key/disable', { id: 'disabled' })),
  doing('enabling a key', ['give out keys'], (key) =>
    send(key, 'POST', 'key/enable', { id: 'other-bucket' }),
  ),
  doing('the removal of a key', ['own'], (key) => send(key, 'DELETE', 'key', { id: 'expired' })),

  doing('a new reseller admin', ['operate'], (key) =>
    send(key, 'POST', 'user', {}, { account: 'test', user: 'boss', groups: ['.reseller_admin'] }),
  ),
  doing("the rotation of another account's user", ['operate'], (key) =>
    send(key, 'POST', 'user/rotate', { name: 'test2:tester2' }),
  ),
  ...['release', 'resume', 'weight'].map((action) =>
    doing(`a device's ${action}`, ['operate'], (key) =>
      send(key, 'POST', `device/${action}`, { id: 'any' }, { weight: 0 }),
    ),
  ),
];
