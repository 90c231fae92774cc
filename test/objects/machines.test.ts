import { expect, test } from 'vitest';
import { deferred } from '#runtime';
import { eventually, seededBytes } from '../support/index.js';
import { collect, fault, refuse, SEGMENT, useRig } from './rig.js';

const rig = useRig();

/** The states that the runs of one machine enter from now on. */
function follow(context: typeof rig.context, machine: string) {
  const states: string[] = [];
  context.tracer = {
    begin: (run) => ({ entered: (state) => void (run.machine === machine && states.push(state)), note() {} }),
  };
  return states;
}

test('a trace shows handoffs, and the retry of a conditional write', async () => {
  const states = follow(rig.context, 'put');
  const [refusing] = rig.homes('traced');
  rig.hooks.call = ({ call, device }) => {
    if (call === 'upload.open' && device === refusing) return refuse('disk-full');
    return call === 'upload.footer' && !states.includes('retrying') ? refuse('contended') : undefined;
  };
  await rig.put('traced', 'body', { condition: (current) => !current });
  const attempt = 'opening handoffs data footer';
  expect(states.join(' ')).toBe(`${attempt} retrying ${attempt} committing listing durable`);
  expect(String(await rig.get('traced'))).toBe('body');
});

test('a PUT that loses its quorum ends while its client is silent, and reads and sends no more', async () => {
  const [broken, resumed, released] = [deferred(), deferred(), deferred()];
  const homes = rig.homes('silent');
  const calls: string[] = [];
  rig.hooks.call = ({ call, device }) => {
    calls.push(call);
    // The first device would be sent its fragment again and again.
    const refusal = device === homes[0] ? 'busy' : 'device-down';
    return call === 'upload.data' && homes.indexOf(device) < 3
      ? broken.promise.then(() => refuse(refusal))
      : undefined;
  };
  let chunks = 0;
  async function* body() {
    try {
      for (; chunks < 9; chunks++) {
        yield seededBytes(SEGMENT);
        broken.resolve();
        await resumed.promise;
      }
    } finally {
      released.resolve();
    }
  }
  await expect(rig.put('silent', '', { body: body() })).rejects.toMatchObject(fault('unavailable'));
  resumed.resolve();
  await released.promise;
  await eventually(() => rig.drafts().length === 0);
  await new Promise((resolve) => setTimeout(resolve, 50));
  expect(chunks).toBe(1);
  expect(calls.sort().join()).toBe(
    ['abort', 'data', 'open'].flatMap((call) => homes.map(() => `upload.${call}`)).join(),
  );
});

test('an archive whose sender gives up while it is being synced never gets its name', async () => {
  const states = follow(rig.node, 'receive');
  const [syncing, synced] = [deferred(), deferred()];
  const renamed: string[] = [];
  let syncs = 0;
  rig.hooks.disk = ({ operation, path, to }, proceed) => {
    if (operation === 'rename' && to?.endsWith('.data')) renamed.push(to);
    if (operation !== 'sync' || !path.startsWith('apus-tmp')) return undefined;
    if (++syncs === 6) syncing.resolve();
    return synced.promise.then(proceed);
  };
  rig.hooks.call = ({ call }, proceed) =>
    call === 'upload.footer'
      ? Promise.race([proceed(), syncing.promise.then(() => refuse('timeout'))])
      : undefined;
  const count = (wanted: string) => states.filter((state) => state === wanted).length;

  await expect(rig.put('given up', 'body')).rejects.toMatchObject(fault('unavailable'));
  await eventually(() => count('withdrawing') === 6);
  synced.resolve();
  await eventually(() => count('aborted') === 6 && rig.drafts().length === 0);
  expect(renamed).toEqual([]);
});

test('a GET that is closed fetches nothing more', async () => {
  await rig.store('closed', seededBytes(40 * SEGMENT));
  const object = await rig.objects.open('tx', rig.named('closed'));
  const chunks = object.read();
  await chunks.next();
  object.close();
  const segments = new Set();
  rig.hooks.call = ({ call, request }) => void (call === 'archive.read' && segments.add(request.segment));
  await expect(collect(chunks)).rejects.toMatchObject(fault('gone'));
  expect([...segments]).toEqual([]);
});
