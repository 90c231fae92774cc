// Follows docs/upgrading.md, from the first release to this checkout. The tests of each group are steps of one story.
import fs from 'node:fs';
import path from 'node:path';
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { RELEASE } from '#protocol';
import {
  APUS,
  eventually,
  freePorts,
  md5,
  seededBytes,
  type SwiftClient,
  tempFolder,
  TestProcess,
  TestStore,
} from '../support/index.js';
import { CheckingClient } from './checker.js';
import { releasedApus, releaseProblem } from './released.js';
import { HOSTS, type Kind, KINDS, SPARE, ThreeHosts } from './three-hosts.js';

/** Each worker has one request in flight. */
const WORKERS = 3;
const REFUSED_SETTINGS = 'it was written by another version of Apus';

if (releaseProblem) console.warn(`The upgrade tests are skipped. ${releaseProblem}`);

const labelOf = (disk: string) => JSON.parse(fs.readFileSync(path.join(disk, 'apus-device.json'), 'utf8'));

describe.skipIf(releaseProblem)('a cluster', () => {
  let released: string;
  let cluster: ThreeHosts;
  let client: CheckingClient;
  /** The proxies that a load balancer would use now. */
  const balanced: SwiftClient[] = [];
  /** An object from each time that a storage process was away, with its MD5. */
  const kept = new Map<string, string>();
  const failures: Record<string, number> = {};

  async function keepOneAndReadAll() {
    const name = `kept-${kept.size}`;
    const body = seededBytes(400_000, name);
    await balanced[0]!.put(name, body);
    kept.set(name, md5(body));
    for (const [one, sum] of kept) expect(md5(await balanced.at(-1)!.get(one)), one).toBe(sum);
  }

  const repaired = () =>
    eventually(
      async () => ['healthy', 'repairing'].includes((await cluster.status()).health.state),
      'repair',
    );

  /** Restarts one process from `program`. The store must serve meanwhile, and fail no more than what was in flight. */
  async function restart(program: string, host: string, kind: Kind, meanwhile = async () => {}) {
    const { failed } = client.counts;
    const proxy = cluster.proxies[host]!;
    if (kind === 'proxy') balanced.splice(balanced.indexOf(proxy), 1);
    expect((await cluster.stop(host, kind)).code).toBe(0);
    await client.serviceIsBack();
    if (kind === 'storage') await keepOneAndReadAll();
    await meanwhile();
    await cluster.start(program, host, kind);
    if (kind === 'proxy') balanced.push(proxy);
    await client.serviceIsBack();
    if (kind === 'storage') await repaired();
    const step = `${Object.keys(failures).length + 1}: ${host} ${kind}`;
    failures[step] = client.counts.failed - failed;
    expect(failures[step], step).toBeLessThanOrEqual(WORKERS);
  }

  async function restartHost(program: string, host: string) {
    for (const kind of KINDS) await restart(program, host, kind);
  }

  beforeAll(async () => {
    released = releasedApus();
    cluster = new ThreeHosts(await freePorts());
    await cluster.setUp(released);
    balanced.push(...HOSTS.map((host) => cluster.proxies[host]!));
    const token = await balanced[0]!.signIn('test:tester', 'testing');
    for (const proxy of Object.values(cluster.proxies)) proxy.token = token;
    await eventually(async () => (await balanced[0]!.request('PUT', 'c')).status < 300, 'a container');
    await repaired();
    client = new CheckingClient(balanced, WORKERS);
    client.patient = true;
    await client.serviceIsBack();
    await keepOneAndReadAll();
  });

  afterEach(() => expect(client.wrong).toEqual([]));

  afterAll(async () => {
    await client?.stop();
    await cluster?.close();
    console.log('failed requests in each step:', failures, client?.counts);
  });

  test('one host is upgraded, and status says that versions are mixed', async () => {
    await restartHost(APUS, 'host1');
    const text = await cluster.run(APUS, 'status');
    expect(text).toContain(`Versions are mixed: 0.1.0, ${RELEASE}.`);
    expect(text).toContain('Feature level 1.');
    expect(text).not.toContain('can be raised');
    const storage = [...text.matchAll(/^storage .* (\S+)$/gm)].map(([, version]) => version);
    expect(storage.sort()).toEqual(['0.1.0', '0.1.0', RELEASE]);
  });

  test('the level is not raised while old processes run, and they are named', async () => {
    const { code, stderr } = await cluster.tryRun(APUS, 'host1', 'level', 'raise');
    const pidsOf = (host: string) => KINDS.map((kind) => cluster.processes.get(`${host} ${kind}`)!.pid);
    const named = [...stderr.matchAll(/process (\d+), Apus 0\.1\.0/g)].map(([, pid]) => Number(pid));
    expect([code, named.sort()]).toEqual([1, [...pidsOf('host2'), ...pidsOf('host3')].sort()]);
  });

  test('the other hosts are upgraded, and the level stays', async () => {
    await restartHost(APUS, 'host2');
    await restartHost(APUS, 'host3');
    expect(await cluster.status()).toMatchObject({ featureLevel: 1, raisableTo: 2, versions: [RELEASE] });
  });

  test('a host is rolled back after a change of the settings, and forward again', async () => {
    await cluster.run(APUS, 'user', 'add', 'late:comer:key:.admin');
    await restartHost(released, 'host2');
    await cluster.proxies.host2!.signIn('late:comer', 'key');
    expect(await cluster.status()).toMatchObject({ raisableTo: null, versions: ['0.1.0', RELEASE] });
    await restartHost(APUS, 'host2');
  });

  test('the level is raised past a host that is named as gone, whose disks follow when it is back', async () => {
    // An old proxy that is frozen cannot be seen, and so it misses the raise.
    const frozen = await cluster.start(released, SPARE, 'proxy');
    expect(md5(await cluster.proxies[SPARE]!.get('kept-0'))).toBe(kept.get('kept-0'));
    frozen.child.kill('SIGSTOP');
    await restart(APUS, 'host3', 'storage', async () => {
      const refused = await cluster.tryRun(APUS, 'host1', 'level', 'raise');
      expect([refused.code, refused.stderr]).toEqual([1, expect.stringContaining('for host3a, host3b.')]);
      const raised = await cluster.tryRun(APUS, 'host1', 'level', 'raise', '--without', 'host3');
      expect(raised.stdout).toContain('Raised the store to feature level 2.');
      expect(raised.stderr).toContain('not yet in the label of host3a, host3b.');
      frozen.child.kill('SIGCONT');
      await expectShutOut(frozen);
    });
    for (const disk of HOSTS.flatMap(cluster.disksOf)) expect(labelOf(disk)).toMatchObject({ level: 2 });
  });

  async function expectShutOut(old: TestProcess) {
    const proxy = cluster.proxies[SPARE]!;
    await old.printed(REFUSED_SETTINGS);
    for (const [method, body] of [['GET'], ['PUT', 'by old rules'], ['DELETE']])
      expect((await proxy.request(method!, 'c/kept-0', { body })).status, method).toBe(503);
    const { health, upgradeNotes } = await cluster.status();
    expect(health.summary).toMatch(/^Degraded: .*1 process is too old for the feature level/);
    expect(upgradeNotes).toContainEqual(expect.stringContaining(`process ${old.pid}, Apus 0.1.0`));
    await old.stop();
  }

  test('an old process refuses to start, on the new settings and on its own old ones', async () => {
    // The proxy's host has kept the settings of level 1, so the refusal comes from those that it fetches.
    const behind = await cluster.launch(released, SPARE, 'proxy').ended();
    expect(behind).toMatchObject({ code: 1, stdout: '' });
    expect(behind.stderr).toContain(`the settings from another process: ${REFUSED_SETTINGS}`);
    const command = await cluster.tryRun(released, 'host2', 'run', 'auditor');
    expect([command.code, command.stderr]).toEqual([1, expect.stringContaining(REFUSED_SETTINGS)]);
  });

  test('nothing that was acknowledged is lost', async () => {
    await client.stop();
    await client.checkEverything();
    await keepOneAndReadAll();
    expect(client.counts.written).toBeGreaterThan(100);
    await eventually(async () => (await cluster.status()).health.state === 'healthy', 'health');
  });

  test('an old storage process that nobody tells of the raise leaves the disks alone', async () => {
    await Promise.all(HOSTS.flatMap((host) => KINDS.map((kind) => cluster.stop(host, kind))));
    const old = await cluster.launch(released, 'host1', 'storage', cluster.dirOf(SPARE)).printed('ready');
    await eventually(() => old.output.match(/it was written by a newer Apus/g)?.length === 2, 'two refusals');
  });
});

test.skipIf(releaseProblem)(
  'one host is upgraded, goes back, and is raised while it is stopped',
  async () => {
    const store = new TestStore(tempFolder(), await freePorts());
    onTestFinished(() => store.close());
    const flags = ['--dir', store.dir, '--port', String(store.port), '--user', 'test:tester:testing:.admin'];
    const releasedUp = () => new TestProcess(process.execPath, [releasedApus(), 'up', ...flags]);
    const body = seededBytes(2_000_000, 'up');

    store.process = await releasedUp().printed('ready');
    store.token = await store.signIn('test:tester', 'testing');
    await store.request('PUT', 'c');
    await store.put('old', body);
    expect((await store.tryRun('level', 'raise')).stderr).toContain('These processes cannot read it.');
    await store.stop();

    await store.start();
    await store.put('new', body);
    expect(await store.run('status')).toContain(
      'The feature level can be raised to 2 with `apus level raise`.',
    );
    await store.stop();

    store.process = await releasedUp().printed('ready');
    expect(md5(await store.get('new'))).toBe(md5(body));
    await store.stop();

    expect(await store.run('level', 'raise')).toContain('Raised the store to feature level 2.');
    expect(await releasedUp().ended()).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(REFUSED_SETTINGS),
    });
    await store.start();
    expect(md5(await store.get('old'))).toBe(md5(body));
    await eventually(() => store.devices().every((device) => labelOf(store.devicePath(device)).level === 2));
  },
);
