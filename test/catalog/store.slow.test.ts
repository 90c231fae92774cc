import { afterAll, beforeAll, expect, test } from 'vitest';
import { eventually, startStore } from '../support/index.js';

// The other tests run SQL in process. These have the built store, with its database threads.
let store: Awaited<ReturnType<typeof startStore>>;
beforeAll(async () => void (store = await startStore({ devices: 6 })));
afterAll(() => store?.close());

const names = Array.from({ length: 40 }, (_, at) => `o${100 + at}`);

test('listings and totals survive a crash of the whole store', async () => {
  await Promise.all(names.map((name) => store.put(name, 'body')));
  await store.crash();
  await store.start();
  expect(await store.listing()).toEqual(names);
  expect((await store.request('HEAD', '')).headers['x-account-bytes-used']).toBe('160');
});

test('a container survives the replacement of every disk, one after another', async () => {
  await store.request('PUT', 'kept', { headers: { 'x-container-meta-colour': 'red' } });
  for (const device of store.devices()) {
    const fills = () => store.log.split('the catalog is filled').length;
    const before = fills();
    store.replace(device);
    await eventually(() => fills() > before);
  }
  expect((await store.request('HEAD', 'kept')).headers['x-container-meta-colour']).toBe('red');
});
