// What the console's routes give to whom, and how much of the store one account can take through them.
import { afterAll, beforeAll, expect, test } from 'vitest';
import { makeKey, shareRefusal, withNewKey } from '#auth';
import { systemRandom } from '#runtime';
import { changeUsers } from '../../packages/host/store/users.js';
import { startStore, type TestStore } from '../support/index.js';

let store: TestStore;
let tenant: string;
let reseller: string;

const urlOf = (path: string) => `http://127.0.0.1:${store.port + 1}/api/${path}`;

async function ask(token: string, method: string, path: string, body?: object) {
  const headers = { 'x-auth-token': token };
  const reply = await fetch(urlOf(path), { method, headers, body: JSON.stringify(body) });
  return { status: reply.status, ...(await reply.json()) };
}

async function signIn(user: string, key: string): Promise<string> {
  const reply = await fetch(urlOf('session'), { method: 'POST', body: new URLSearchParams({ user, key }) });
  return (await reply.json()).token;
}

const addKey = (token: string, name: string) =>
  ask(token, 'POST', `key?name=${name}`, { comment: '', expires: 'never', rights: 'all' });
const addUser = (token: string, user: string) =>
  ask(token, 'POST', 'user', { account: 'test', user, groups: [] });
const statusesOf = async (replies: Promise<{ status: number }>[]) =>
  (await Promise.all(replies)).map(({ status }) => status);

beforeAll(async () => {
  const args = ['--user', 'busy:admin:key:.admin'];
  store = await startStore({ scheme: '2+1', devices: 3, nodes: 1, args });
  [tenant, reseller] = await Promise.all([signIn('test:tester', 'testing'), signIn('admin:admin', 'admin')]);
});
afterAll(() => store?.close());

// Another account's ACL can name test:tester3, or a user who has been removed, and leave out test:tester.
test("an account's admin gets no secret of another user, and manages only its own keys", async () => {
  const { id } = await addKey(reseller, 'test:tester3');
  const attempts = [
    addKey(tenant, 'test:tester3'),
    ask(tenant, 'POST', 'user/rotate?name=test:tester3'),
    addUser(tenant, 'removed-long-ago'),
    ask(tenant, 'POST', `key/enable?id=${id}`),
  ];
  expect(await statusesOf(attempts)).toEqual([403, 403, 403, 404]);
  expect((await ask(tenant, 'DELETE', 'user?name=test:tester3')).status).toBe(403);
  expect(JSON.stringify(await ask(tenant, 'GET', 'users'))).not.toContain(id);
  expect((await addKey(tenant, 'test:tester')).status).toBe(200);
  expect((await addUser(reseller, 'new')).status).toBe(200);
  expect((await ask(tenant, 'DELETE', 'user?name=test:tester')).status).toBe(409);
});

test('a token of the API or an access key gets no secret that would outlast it, but can revoke a key', async () => {
  const [key, spare] = [await addKey(reseller, 'admin:admin'), await addKey(reseller, 'admin:admin')];
  for (const token of [await store.signIn('admin:admin', 'admin'), await signIn(key.id, key.secret)]) {
    expect((await ask(token, 'POST', `key/disable?id=${spare.id}`)).status).toBe(200);
    const attempts = [
      addKey(token, 'admin:admin'),
      addUser(token, 'back-door'),
      ask(token, 'POST', 'user/rotate?name=test:new'),
      ask(token, 'POST', `key/enable?id=${spare.id}`),
    ];
    expect(await statusesOf(attempts)).toEqual([403, 403, 403, 403]);
  }
  expect((await ask(reseller, 'POST', `key/enable?id=${spare.id}`)).status).toBe(200);
});

test("an account's admin cannot add keys beyond the account's share, and a reseller admin can", async () => {
  const keys = Array.from({ length: 99 }, () => makeKey({ user: 'test2:tester2' }, systemRandom, Date.now()));
  await changeUsers(store.dir, (users) => keys.reduce(withNewKey, users));
  const token = await signIn('test2:tester2', 'testing2');
  const statuses = await statusesOf([1, 2, 3].map(() => addKey(token, 'test2:tester2')));
  expect(statuses.sort()).toEqual([200, 409, 409]);
  expect((await addKey(reseller, 'test2:tester2')).status).toBe(200);
});

test("an account's share is in bytes too, and all accounts together leave a quarter to the operators", () => {
  const keysOf = (user: string, length: number, policyBytes = 0) =>
    Array(length).fill({ ...makeKey({ user }, systemRandom, 0), policy: { Id: 'x'.repeat(policyBytes) } });
  const isRefused = (keys: ReturnType<typeof keysOf>) => shareRefusal(keys, 'shop') !== undefined;
  expect([10, 11].map((count) => isRefused(keysOf('shop:ann', count, 20_000)))).toEqual([false, true]);
  expect([1500, 1501].map((count) => isRefused(keysOf('shop2:ann', count)))).toEqual([false, true]);
  expect([150, 160].map((count) => isRefused(keysOf('shop2:ann', count, 20_000)))).toEqual([false, true]);
});

test("an account's admin cannot keep the store's settings changing, but can always revoke a key", async () => {
  const token = await signIn('busy:admin', 'key');
  const added = [];
  for (let count = 0; count <= 20; count++) added.push(await addKey(token, 'busy:admin'));
  expect(added.map(({ status }) => status)).toEqual([...Array(20).fill(200), 429]);
  const removals = await statusesOf(added.slice(0, 20).map(({ id }) => ask(token, 'DELETE', `key?id=${id}`)));
  expect(new Set(removals)).toEqual(new Set([200, 429]));
  expect((await addKey(tenant, 'test:tester')).status).toBe(200);
});

test("sign-ins with one key end that key's oldest session, and nobody else's", async () => {
  const tokens = [];
  for (let count = 0; count <= 50; count++) tokens.push(await signIn('test2:tester2', 'testing2'));
  const asked = [tokens[0]!, tokens[1]!, reseller].map((token) => ask(token, 'GET', 'session'));
  expect(await statusesOf(asked)).toEqual([401, 200, 200]);
});
