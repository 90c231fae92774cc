import { pino } from 'pino';
import { expect, test } from 'vitest';
import { ReadinessProbe } from '../../services/proxy/readiness.js';

const ERASURE = { index: 0, kind: 'erasure_coding', k: 4 };
const TRIPLE = { index: 1, kind: 'replication' };

/** A letter is a device that is well, takes no writes, is down, or whose process is silent. */
test.each([
  ['wwwwww', [ERASURE], 'OK'],
  ['dswwww', [ERASURE], 'OK'],
  ['ffffff', [ERASURE], 'OK'],
  ['dsswww', [ERASURE], 'too few working devices'],
  ['dsssdw', [ERASURE, TRIPLE], 'OK'],
  ['dddddd', [ERASURE, TRIPLE], 'too few working devices'],
  ['ssssss', [ERASURE, TRIPLE], 'no storage process'],
])('devices %s under %j: %s', async (states, policies, answer) => {
  const directory = {
    members: () => [...states].filter((state) => state !== 's'),
    owner: (id: number) => ({ report: { state: { d: 'down', f: 'full' }[states[id]!] ?? 'up' } }),
    liveness: (id: number) => (states[id] === 's' ? 'silent' : 'slow'),
  };
  const ring = () => ({ devices: [...states].map((_, id) => ({ id })) });
  const context = { directory, topology: { current: { policies, ring } }, log: pino({ level: 'silent' }) };
  expect(await new ReadinessProbe(context as never, { isConnected: true }).handle()).toMatchObject({
    status: answer === 'OK' ? 200 : 503,
    body: expect.stringContaining(answer),
  });
});
