import fs from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { SwiftClient } from '../support/client.js';
import { eventually, freePorts, isAlive, spawnApus, tempFolder } from '../support/index.js';
import { launchBrowser, openConsole, textOf } from './browser.js';

test('the demo shows an audit, heals from each of its buttons, and leaves nothing behind', async () => {
  const [port, temp] = [await freePorts(), tempFolder()];
  // The settings of a real store must not reach it.
  const demo = spawnApus(['demo', '--port', String(port)], { TMPDIR: temp, APUS_NATS: 'not a server' });
  onTestFinished(async () => {
    await demo.stop();
    fs.rmSync(temp, { recursive: true, force: true });
  });
  await demo.printed('ready http');
  const client = new SwiftClient(`http://127.0.0.1:${port + 1}`);
  const api = async (method: string, target: string, body?: string) =>
    JSON.parse((await client.request(method, `/api/${target}`, { body })).text);
  const press = (action: string) => api('POST', `demo?action=${action}`);
  const becomes = (state: string) =>
    eventually(async () => (await api('GET', 'health')).state === state, state);
  client.token = (await api('POST', 'session', /\?(user=\S+)/.exec(demo.stdout)![1])).token;
  const devices = path.join(
    temp,
    fs.readdirSync(temp).find((name) => name.startsWith('apus-demo-'))!,
    'devices',
  );

  const browser = await launchBrowser();
  onTestFinished(() => browser.close());
  const { page, go, card, offences } = await openConsole(browser, { log: `Console: ${client.url}` });
  await page.goto(/^ +(http\S+)$/m.exec(demo.stdout)![1]!);
  await page.getByRole('link', { name: 'Machines' }).click();
  await textOf(card('Audit')).toMatch(/[1-9]\d+ runs/);
  await go('traces', { machine: 'audit' });
  await page
    .getByRole('link', { name: /^scrub .*\/d1$/ })
    .last()
    .click();
  await textOf(page.locator('.verdict.good')).toContain('The audit run reached');
  expect(offences).toEqual([]);
  await browser.close();

  expect((await press('replace')).error).toContain('cannot be done now');
  await press('flip');
  await eventually(() =>
    fs.readdirSync(devices).some((device) => fs.existsSync(path.join(devices, device, 'quarantined'))),
  );
  await becomes('healthy');

  await press('pull');
  await becomes('degraded');
  await press('return');
  expect(fs.readdirSync(devices)).toHaveLength(8);
  await press('pull');
  await press('replace');
  const victim = Number(/Process (\d+)/.exec((await press('kill')).message)![1]);
  await eventually(() => !isAlive(victim));
  await becomes('healthy');

  const { processes } = await api('GET', 'health');
  expect((await demo.stop()).code).toBe(0);
  expect(fs.existsSync(path.dirname(devices))).toBe(false);
  expect(processes.filter(({ pid }: { pid: number }) => isAlive(pid))).toEqual([]);
});
