import { once } from 'node:events';
import http from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished, test } from 'vitest';
import { md5, MiB, seededBytes, startStore } from '../support/index.js';

test('dropped-chunk: a storage process that is stopped in mid-upload holds the client back, and loses nothing', async () => {
  // Each has at least two of the six homes, so the upload cannot go on without either.
  const store = await startStore({ nodes: 2 });
  onTestFinished(() => store.close());
  const [stalled] = await store.pids('storage');
  const body = Buffer.concat(Array(8).fill(seededBytes(8 * MiB + 1)));
  const headers = { 'x-auth-token': store.token, 'content-length': body.length };
  const put = http.request(`${store.url}/v1/AUTH_test/c/o`, { method: 'PUT', headers });
  const answer = once(put, 'response');
  await new Promise((resolve) => put.write(body.subarray(0, 16 * MiB), resolve));

  process.kill(stalled!, 'SIGSTOP');
  put.end(body.subarray(16 * MiB));
  await sleep(1000);
  expect(put.writableFinished).toBe(false);
  process.kill(stalled!, 'SIGCONT');
  const [response] = await answer;
  response.resume();
  expect(response.statusCode).toBe(201);
  expect(md5((await store.request('GET', 'c/o')).body)).toBe(md5(body));
});
