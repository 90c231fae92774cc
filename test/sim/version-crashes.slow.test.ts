// Kills the proxy at each step of each operation on versions, with a new key every time. The simulator's checker and its
// recovery phase then judge the outcome, as they do a seed's.
import { expect, test } from 'vitest';
import { describeViolation } from '../../sim/check/history.js';
import { recordOutage } from '../../sim/run/faults/fault.js';
import { simulate } from '../../sim/run/simulation.js';
import type { VersionsRun } from '../../sim/run/versions/index.js';

/** A crash between two reads leaves what a crash before the next of these calls leaves. */
const WRITES = [
  'upload.footer',
  'upload.commit',
  'batch.store',
  'batch.commit',
  'object.post',
  'object.delete',
  'catalog.record',
];
const PLAIN_KEYS = 34;
const FAR = Date.UTC(2040, 0, 1);
const compliance = { retention: { mode: 'compliance', until: FAR } };

const twoVersions = async (clients, via, key) => {
  await clients.put(via, key);
  return (await clients.put(via, key)).made;
};
const oneVersion = async (clients, via, key) => (await clients.put(via, key)).made;

/**
 * `before` gives the id that `act` is handed. `isSwept` says that some crash must leave work for the sweep. With
 * `startsLate`, the steps count from when `act` calls its last argument.
 */
const OPERATIONS = {
  'a PUT over a plain object': {
    plain: true,
    isSwept: true,
    act: (clients, via, key) => clients.put(via, key),
  },
  'a DELETE of a plain object by its id': {
    plain: true,
    act: (clients, via, key) => clients.remove(via, key, { versionId: 'null' }),
  },
  'a lock on a plain object': {
    plain: true,
    lock: {},
    act: (clients, via, key) => clients.setLock(via, key, compliance, { versionId: 'null' }),
  },
  'a PUT under Suspended': {
    plain: true,
    suspended: true,
    act: (clients, via, key) => clients.put(via, key),
  },
  'a conditional PUT with a lock': {
    lock: {},
    before: oneVersion,
    act: (clients, via, key, ifLatest) => clients.put(via, key, { ifLatest, lock: compliance }),
  },
  'a DELETE without an id': { before: oneVersion, act: (clients, via, key) => clients.remove(via, key) },
  'a DELETE of the latest version': {
    before: twoVersions,
    act: (clients, via, key, versionId) => clients.remove(via, key, { versionId }),
  },
  'a DELETE of a marker': {
    before: async (clients, via, key) => (await clients.put(via, key), (await clients.remove(via, key)).made),
    act: (clients, via, key, versionId) => clients.remove(via, key, { versionId }),
  },
  'a POST': {
    before: oneVersion,
    act: (clients, via, key, versionId) => clients.setDeadline(via, key, versionId, FAR),
  },
  'a copy of a version': {
    before: oneVersion,
    act: (clients, via, key, versionId) => clients.copy(via, key, versionId),
  },
  'a Complete': {
    startsLate: true,
    act: (clients, via, key, _, start) => clients.upload(via, key, 'once', {}, start),
  },
};

/** Says whether the work got as far as that step. What the proxy has sent and not yet delivered is lost with it. */
async function crashAt({ scenario }: VersionsRun, step: number, isStarted: boolean, work) {
  const { world } = scenario;
  let endOutage;
  const stop = world.onMessage((message) => {
    if (!isStarted || message.from !== world.proxy.name) return undefined;
    if (!endOutage && WRITES.some((call) => message.has(call)) && step-- === 0) {
      endOutage = recordOutage(scenario, [world.proxy]);
      world.proxy.crash();
    }
    return endOutage ? 'drop' : undefined;
  });
  await work(() => (isStarted = true));
  await world.sleep(20);
  stop();
  await world.startAll();
  endOutage?.();
  return !!endOutage;
}

test.each(Object.entries(OPERATIONS))(
  'a crash at any step of %s keeps every promise',
  async (_, { plain, lock, suspended, isSwept, startsLate, before, act }) => {
    const names = [];
    let step = 0;
    async function script(run: VersionsRun) {
      const { clients } = run;
      const [doomed, other] = run.scenario.endpoints;
      if (plain) names.push(...Array.from({ length: PLAIN_KEYS }, (_, at) => `k${at}`));
      await run.prepare(names);
      if (suspended) await clients.setVersioning(other, 'Suspended');
      for (; ; step++) {
        const key = `k${step}`;
        if (!plain) names.push(key);
        const id = await before?.(clients, other, key);
        if (!(await crashAt(run, step, !startsLate, (start) => act(clients, doomed, key, id, start)))) return;
        // Each phase has three messages or more, so it is followed by a read, by a repeat, and by the sweep alone.
        if (step % 3 === 1) await act(clients, other, key, id);
        if (step % 3 < 2) await clients.get(other, key);
      }
    }
    const versions = { versioning: 'enabled', lock, multipart: false } as const;
    const settings = {
      scheme: 'triple',
      devices: 7,
      nodes: 3,
      transfer: 'bus',
      repairers: 1,
      names,
      versions,
    };
    const { journal } = await simulate(4, { settings, script });
    expect(journal.violations.map(describeViolation)).toEqual([]);
    expect(step).toBeGreaterThan(10);
    if (isSwept) expect(journal.checks.get('versions: settled by the sweep')).toBeGreaterThan(0);
    expect(step).toBeLessThan(names.length);
  },
);
