// What a container needs: a store that is set up by the environment alone, and a health check for every role.
import fs from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { findNatsServer } from '../../packages/host/nats/find-server.js';
import {
  eventually,
  freePorts,
  makeCertificate,
  runApus,
  spawnApus,
  SwiftClient,
  tempFolder,
  TestProcess,
} from '../support/index.js';

function scratch() {
  const folder = tempFolder();
  onTestFinished(() => fs.rmSync(folder, { recursive: true, force: true }));
  return (...names: string[]) => path.join(folder, ...names);
}

function kept(started: TestProcess) {
  onTestFinished(async () => void (await started.stop()));
  return started;
}

const check = (socket: string) => runApus(['healthcheck'], { APUS_HEALTH_SOCKET: socket });

const expectVerdict = (socket: string, code: number, words: string) =>
  eventually(async () => {
    expect(await check(socket)).toMatchObject({ code, stdout: expect.stringContaining(words) });
    return true;
  }, words);

test('`up` is set up by the environment, and is checked through TLS', async () => {
  const [at, port] = [scratch(), await freePorts()];
  const { cert, key } = makeCertificate(at());
  fs.writeFileSync(at('users'), 'test:tester:a secret:.admin\r\n');
  const env = {
    APUS_DIR: at('store'),
    APUS_PORT: String(port),
    APUS_SCHEME: '2+1',
    APUS_DEVICE_COUNT: '3',
    APUS_USERS_FILE: at('users'),
    APUS_TLS_CERT: cert,
    APUS_TLS_KEY: key,
    APUS_HEALTH_SOCKET: at('health'),
  };
  await expectVerdict(at('health'), 1, 'No process answers');
  const up = await kept(spawnApus(['up'], env)).printed('ready https');
  expect(up.stdout).toContain('2+1 on 3 devices');
  await new SwiftClient(`https://127.0.0.1:${port}`, fs.readFileSync(cert)).signIn('test:tester', 'a secret');
  await expectVerdict(at('health'), 0, 'healthy');

  fs.renameSync(at('store/devices'), at('away'));
  await expectVerdict(at('health'), 1, 'The proxy is not ready');
  expect(up.output).not.toContain('a secret');
});

test('processes without a proxy are unhealthy when they lose their disks or the bus', async () => {
  const [at, port] = [scratch(), await freePorts()];
  const setUp = { APUS_DIR: at('first') };
  await runApus(['init', '--scheme', '2+1', ...[1, 2, 3].map((n) => `r1z1-host:6200/d${n}`)], setUp);
  await runApus(['bus', 'config', `127.0.0.1:${port}`, '--store-folder', at('bus')], setUp);
  const nats = kept(new TestProcess(await findNatsServer(), ['--config', at('first/etc/nats/nats-1.conf')]));
  const disks = ['d1', 'd2', 'd3'].map((name) => at('disks', name));
  for (const disk of disks) fs.mkdirSync(disk, { recursive: true });
  const run = (role: string, env: object) =>
    kept(spawnApus(['run', role], { APUS_HEALTH_SOCKET: at(role), ...env })).printed('ready');
  const background = { APUS_DIR: at('second'), APUS_BUS_FILE: at('first/etc/nats/bus.background.json') };
  const [, auditor] = await Promise.all([
    run('storage', { ...setUp, APUS_DEVICES: disks.join(), APUS_NO_MOUNT_CHECK: '1' }),
    run('auditor', background),
  ]);
  await Promise.all(['storage', 'auditor'].map((role) => expectVerdict(at(role), 0, 'healthy')));

  // A second process leaves the socket to the first, and one that follows a killed process takes it over.
  const second = await run('auditor', background);
  await second.printed('another process answers health checks');
  await Promise.all([second.stop(), auditor.stop('SIGKILL')]);
  await expectVerdict(at('auditor'), 1, 'No process answers');
  await run('auditor', background);

  fs.renameSync(at('disks'), at('away'));
  await expectVerdict(at('storage'), 1, 'Every device is down');
  await expectVerdict(at('auditor'), 0, 'healthy');
  await nats.stop();
  await expectVerdict(at('auditor'), 1, 'does not hear the bus');
});
