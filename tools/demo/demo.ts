// Runs `apus demo`: a store in a temporary folder, sample traffic, and a console with buttons that break things.
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { randomKey } from '#auth';
import { DEFAULT_HOST, nextSignal, openLog } from '#host';
import { type RoleHost, startActorProcess, startConsoleRole } from '#host/run';
import { changeConfig, changeSettings, readConfig, StoreDir, urlOf } from '#host/store';
import { checkPortIsFree } from '#host/up';
import { systemRandom } from '#runtime';
import { withTuning } from '#settings';
import { auditStore } from '../../services/auditor/index.js';
import { Expiry } from '../../services/lifecycle/index.js';
import { DemoFaults } from './faults.js';
import { DEMO_USER, startDemoStore } from './store.js';
import { DemoTraffic } from './traffic.js';

/**
 * Repair is slowed down, since at full speed a disk is refilled before anyone has looked. The auditors scrub every three
 * minutes, where they would otherwise leave a new disk alone for an hour.
 */
const WATCHABLE = { repairMibPerSecond: 0.5, repairObjects: 4, settleSeconds: 2, auditScrubHours: 0.05 };

type CleanUp = () => unknown;

/** Gives the console an audit to show from the start. */
async function audit(host: RoleHost): Promise<void> {
  const { catalog, gateway } = await host.clients();
  await auditStore(host.context, { catalog, expiry: new Expiry(host.context, gateway) });
}

/**
 * The demo serves its console from this process, so that the console of `up` and `run` needs no code that breaks
 * things.
 */
async function serve(
  dir: StoreDir,
  port: number,
  stopping: Promise<unknown>,
  cleanUps: CleanUp[],
): Promise<void> {
  const listen = { host: DEFAULT_HOST, port: port + 1 };
  const key = randomKey(systemRandom);
  await checkPortIsFree(listen.host, listen.port, 'console');
  await changeConfig(dir, (config) => ({ ...config, scale: { console: 0 } }));
  const store = startDemoStore(dir, port, key);
  cleanUps.push(() => store.stop());
  const over = Promise.race([stopping, store.ended]);
  const completes = (step: Promise<void>): Promise<boolean> =>
    Promise.race([step.then(() => true), over.then(() => false)]);
  if (!(await completes(store.ready))) return;

  await changeSettings(dir.root, (files) => withTuning(files, WATCHABLE));
  const config = { ...(await readConfig(dir)), devices: [] };
  const actors = await startActorProcess({ dir, roles: [], config }, await openLog('demo', 'error'));
  const traffic = new DemoTraffic(urlOf(config), key);
  cleanUps.push(
    () => actors.stop(),
    () => traffic.stop(),
  );
  if (!(await completes(traffic.start()))) return;

  if (!(await completes(audit(actors.host)))) return;

  const service = await startConsoleRole(
    { ...actors.host, listen },
    new DemoFaults(dir, actors.host, traffic),
  );
  cleanUps.push(() => service.stop());
  actors.context.identity.roles.push('console');
  actors.context.beat();
  const link = `${urlOf({ ...config, ...listen })}/#/health?user=${DEMO_USER}&key=${key}`;
  console.log(`\nOpen this link, break something, and watch it heal:\n\n  ${link}\n`);
  console.log(`Ctrl-C stops the store and deletes it.\nready ${urlOf(config)}`);
  await over;
}

export async function demo({ port }: { port: number }): Promise<void> {
  // A setting meant for a real store, such as its bus, must never reach this one.
  for (const name of Object.keys(process.env))
    if (/^APUS_(?!NATS_SERVER$)/.test(name)) delete process.env[name];
  const stopping = nextSignal('SIGTERM', 'SIGINT', 'SIGHUP');
  const dir = new StoreDir(fs.mkdtempSync(path.join(tmpdir(), 'apus-demo-')));
  const cleanUps: CleanUp[] = [() => fs.rmSync(dir.root, { recursive: true, force: true, maxRetries: 5 })];
  console.log(`Starting a throw-away store in ${dir.root} ...`);
  try {
    await serve(dir, port, stopping, cleanUps);
  } finally {
    for (const cleanUp of cleanUps.reverse()) await cleanUp();
  }
  process.exit(0);
}
