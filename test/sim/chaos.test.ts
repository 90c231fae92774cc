import { once } from 'node:events';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';
import { expect, test } from 'vitest';
import { HttpEndpoint } from '../../sim/chaos/endpoint.js';
import { Gauges, isLevel } from '../../sim/chaos/gauges.js';
import { describeWrongBytes } from '../../sim/check/evidence.js';
import { SimRandom } from '../../sim/parts/random.js';
import { Workload } from '../../sim/workload.js';
import { eventually, TestProcess } from '../support/index.js';

const [expected, other] = [1, 2].map((seed) => new SimRandom(seed).bytes(1000)) as [Buffer, Buffer];
const judge = (received: Buffer, ended: boolean, start = 0) =>
  describeWrongBytes({ expected, start, received, ended }, [{ title: 'PUT #2', bytes: other }]);

test('a read may break off after right bytes, but not end early or go on too long', () => {
  expect(judge(expected.subarray(400), true, 400)).toBeUndefined();
  expect(judge(expected.subarray(0, 300), false)).toBeUndefined();
  expect(judge(expected.subarray(0, 300), true)).toMatch(/300 of the 1000 .*\n.*Those that came are right/);
  expect(judge(Buffer.concat([expected, Buffer.of(0)]), false)).toContain('1 are wrong, from byte 1000');
});

test('wrong bytes are placed, and traced to the body that they came from', () => {
  const mixed = Buffer.concat([expected.subarray(100, 500), other.subarray(20, 120)]);
  expect(judge(mixed, false, 100)).toMatch(/from byte 500 to 599[^]*those of PUT #2 at byte 20/);
  expect(judge(Buffer.alloc(50), false)).toContain('from no version');
});

test('a body that waits for its reader outlasts a collection, and a wrong one is told with its head', async (t) => {
  let stored = Buffer.alloc(0);
  let etag = '';
  const server = createServer(async (request, response) => {
    if (request.method === 'PUT') stored = Buffer.concat(await request.toArray());
    response.writeHead(200, { etag, 'content-length': stored.length, 'x-trans-id': 'tx-mock' }).end(stored);
  }).listen(0, '127.0.0.1');
  t.onTestFinished(() => void server.close());
  await once(server, 'listening');
  const endpoint = new HttpEndpoint('mock', `http://127.0.0.1:${(server.address() as AddressInfo).port}`, '');
  const settings = {
    names: ['o'],
    largestBytes: 1000,
    mix: {} as never,
    now: () => 0,
    sleep: async () => {},
  };
  const workload = new Workload(new SimRandom(1), settings);
  ({ etag } = (await workload.put(endpoint, 'o')).wrote!);

  const { body } = await endpoint.get('o', 0);
  setFlagsFromString('--expose-gc');
  for (let round = 0; round < 3; round++) {
    await new Promise((resolve) => setTimeout(resolve, 10));
    runInNewContext('gc')();
  }
  const pieces = [];
  for await (const piece of body) pieces.push(piece);
  expect(Buffer.concat(pieces)).toEqual(stored);

  expect((await workload.get(endpoint, 'o')).wrongBytes).toBeUndefined();
  stored[3]! ^= 1;
  expect((await workload.get(endpoint, 'o')).wrongBytes).toMatch(/from byte 3 to 3[^]*x-trans-id: tx-mock/);
});

test('a gauge is level after a warm-up or a spike, and not when it climbs or was never read', () => {
  expect(isLevel('MiB live heap', [5, 9, 15, 20, 20, 20, 20, 20, 20, 20, 90, 20])).toBe(true);
  expect(isLevel('MiB live heap', [20, 21, 22, 23, 24, 25, 26, 27, 28, 29, 30, 31])).toBe(false);
  expect(isLevel('open files', [])).toBe(false);
});

test('the gauges tell a process that keeps memory from one that only makes garbage', async (t) => {
  const probe = new URL('../../dist/sim/chaos/probe.js', import.meta.url).href;
  const start = (keep: boolean) => {
    const script = `const kept = []; setInterval(() => {}, 1000); console.log('ready');
      process.on('SIGUSR2', () => { kept.push(new Array(2 ** 19).fill(1.5)); if (!${keep}) kept.pop(); })`;
    const started = new TestProcess(process.execPath, ['--import', probe, '--eval', script]);
    t.onTestFinished(async () => void (await started.stop()));
    return started.printed('ready');
  };
  const processes = new Map([
    ['leaky', await start(true)],
    ['sound', await start(false)],
  ]);
  const gauges = new Gauges({ processes }, [...processes.keys()]);
  for (let round = 1; round <= 4; round++) {
    gauges.sampleHeap();
    const isWeighed = ({ stderr }: TestProcess) => stderr.split('live bytes').length > round;
    await eventually(() => [...processes.values()].every(isWeighed), 'a weighing');
  }
  const leaks = gauges.report().leaks.filter((line) => line.includes('live'));
  expect(leaks).toEqual([expect.stringMatching(/^leaky +MiB live heap/)]);
});
