import { once } from 'node:events';
import fs from 'node:fs';
import path from 'node:path';
import type { Browser, Page } from 'playwright-core';
import { afterAll, afterEach, beforeAll, expect, test } from 'vitest';
import type { TraceView } from '../../services/console/views.js';
import { eventually, MiB, replyTo, seededBytes, startStore, type TestStore } from '../support/index.js';
import { launchBrowser, PATIENCE, textOf } from './browser.js';

let store: TestStore;
let browser: Browser;
let page: Page;
let url: string;
/** Errors in a page, breaches of its content policy, dialogs, and requests to other places. */
const offences: string[] = [];

const go = (hash: string, params: Record<string, string> = {}) =>
  page.goto(`${url}/#/${hash}?${new URLSearchParams(params)}`);
const card = (name: string | RegExp) => page.getByRole('region', { name, exact: true });
const button = (name: string) => page.getByRole('button', { name, exact: true });
const lit = (name: string | RegExp) => card(name).locator('.state.lit .name');

async function signIn(user: string, key: string) {
  await page.getByLabel('User').fill(user);
  await page.getByLabel('Key').fill(key);
  await button('Sign in').click();
}

async function downloadBy(name: string) {
  const [download] = await Promise.all([page.waitForEvent('download'), button(name).click()]);
  return download.path();
}

/** A PUT that has its devices, and waits for its body. */
async function beginPut(name: string) {
  const request = store.open('PUT', `c/${name}`, { expect: '100-continue' });
  const reply = replyTo(request);
  await once(request, 'continue');
  const ask = async (target: string) =>
    (await fetch(`${url}/api/${target}`, { headers: { 'x-auth-token': store.token } })).json();
  // On a busy machine a handoff may stand in for a primary.
  const crew = await eventually(async () => {
    const { story }: TraceView = await ask(`trace?txn=${(await ask(`traces?text=${name}`)).rows[0].txn}`);
    const receiving = story.lanes.filter(({ spans }) => spans.at(-1)?.state === 'receiving');
    return receiving.length === 6 ? receiving.map((lane) => lane.name) : undefined;
  });
  return { crew, finish: async () => (request.end(seededBytes(1000, 2)), reply) };
}

beforeAll(async () => {
  [store, browser] = await Promise.all([startStore(), launchBrowser()]);
  url = /^Console: (\S+)/m.exec(store.log)![1]!;
  page = await browser.newPage();
  page.setDefaultTimeout(PATIENCE.timeout);
  page.on('pageerror', (error) => offences.push(error.message));
  page.on('dialog', (dialog) => void (offences.push(dialog.message()), dialog.dismiss()));
  page.on('console', (line) => /Content Security Policy/.test(line.text()) && offences.push(line.text()));
  page.on('request', (request) => request.url().includes(`${url}/`) || offences.push(request.url()));
});
afterEach(() => expect(offences.splice(0)).toEqual([]));
afterAll(() => Promise.all([browser?.close(), store?.close()]));

test('only an admin with the right key gets in', async () => {
  expect(url).toBe(`http://127.0.0.1:${store.port + 1}`);
  await page.goto(url);
  await signIn('test:tester', 'wrong');
  await textOf(page.getByRole('alert')).toContain('The user or the key is wrong');
  await signIn('test:tester3', 'testing3');
  await textOf(page.getByRole('alert')).toContain('.admin');
  await signIn('test:tester', 'testing');
  await textOf(card('Health')).toContain('Healthy: the store is empty');
  expect(await page.locator('.device').count()).toBe(8);
  expect(await page.context().cookies()).toEqual([]);
  expect(await page.getByLabel('Demo').count()).toBe(0);
});

test('a PUT is followed from data to commit, and its trace is saved and opened again', async () => {
  const { crew, finish } = await beginPut('followed');
  await go('machines');
  await textOf(card('PUT').locator('[data-state=data] .active-runs')).toBe('1');
  await textOf(card('Receive').locator('[data-state=receiving] .active-runs')).toBe('6');
  for (const name of ['GET', 'Repair', 'Audit']) await card(name).locator('.chart').waitFor();

  await go('traces');
  await page.getByRole('searchbox').fill('followed');
  await page.getByRole('link', { name: 'AUTH_test/c/followed' }).click();
  await textOf(lit('PUT on proxy')).toBe('data');
  const { status, headers } = await finish();
  expect(status).toBe(201);
  expect(page.url()).toContain(headers['x-trans-id']);
  for (const lane of ['proxy', ...crew])
    await textOf(page.locator(`[data-lane=${lane}] .ending`)).toBe('durable');

  await button('First').click();
  const seen = new Set<string>();
  for (let event = 1; ; event++) {
    await page.getByText(`Event ${event} of`).waitFor();
    for (const state of await lit('PUT on proxy').allTextContents()) seen.add(state);
    if (await button('Next').isDisabled()) break;
    await button('Next').dispatchEvent('click');
  }
  // A busy machine can make a primary late.
  seen.delete('handoffs');
  expect([...seen]).toEqual(['opening', 'data', 'footer', 'committing', 'listing', 'durable']);
  await textOf(lit(/^Receive on/)).toBe('durable');

  const [file, events] = [await downloadBy('Save to a file'), await card('Events').textContent()];
  await go('traces');
  await page
    .getByLabel('Open a saved trace')
    .setInputFiles({ name: 'x', mimeType: 'text/plain', buffer: Buffer.from('{}') });
  await textOf(page.getByRole('alert')).toContain('not an Apus trace');
  await page.getByLabel('Open a saved trace').setInputFiles(file);
  await textOf(card('Events')).toBe(events);
});

test('a trace that the first release saved opens in the console and in apus trace', async () => {
  const file = path.join(import.meta.dirname, 'released-trace.json');
  const printed = await store.run('trace', '--file', file);
  await go('traces');
  await page.getByLabel('Open a saved trace').setInputFiles(file);
  for (const text of ['The PUT reached “durable” in 93 ms', 'Device d1 on 127.0.0.1 refused']) {
    expect(printed).toContain(text);
    await textOf(card('What happened')).toContain(text);
  }
  await button('Last').click();
  await textOf(lit('PUT on proxy')).toBe('durable');
  expect(await card('PUT on proxy').locator('.edge.taken').count()).toBe(5);
});

test('the device that failed a PUT is named, with the cause, although nobody was watching', async () => {
  await page.goto('about:blank');
  const { crew, finish } = await beginPut('doomed');
  const culprits = crew.slice(0, 2);
  store.unplug(...culprits);
  expect((await finish()).status).toBe(503);
  store.plugIn();

  await go('traces');
  await page.getByRole('link', { name: 'Failed' }).click();
  await page.getByRole('link', { name: 'AUTH_test/c/doomed' }).click();
  await textOf(card('What happened')).toContain('The PUT failed in');
  for (const device of crew) {
    await textOf(page.locator(`[data-lane=${device}] .ending`)).toBe(
      culprits.includes(device) ? 'failed' : 'aborted',
    );
  }
  for (const device of culprits)
    await textOf(card('What happened')).toMatch(new RegExp(`Device ${device} .* missing`));
  await button('Last').click();
  await textOf(lit('PUT on proxy')).toBe('failed');
});

test('a file is uploaded, mapped and downloaded, and never overwritten', async () => {
  const buffer = seededBytes(3 * MiB, 3);
  const upload = (bytes: Buffer) =>
    page.getByLabel('Upload files').setInputFiles({ name: 'größe 1.bin', mimeType: 'a/b', buffer: bytes });
  await go('objects');
  await page.getByLabel('New container').fill('made here');
  await button('Create').click();
  await upload(buffer);
  await page.getByRole('link', { name: 'größe 1.bin' }).waitFor();
  await upload(seededBytes(2 * MiB, 4));
  await textOf(page.getByRole('alert')).toContain('never overwrites');

  await page.getByRole('link', { name: 'größe 1.bin' }).click();
  await textOf(card('Safety')).toContain('Every archive is at home. It can lose any 2 devices');
  for (const { device, index, path: file } of await store.settled('größe 1.bin', 6, 'made here')) {
    const tile = page.locator(`[data-device=${device}] .archive`);
    await textOf(tile).toBe(
      `#${index}${index! < 4 ? 'data' : 'parity'} · durable${path.basename(file).slice(0, 16)}`,
    );
  }
  expect(fs.readFileSync(await downloadBy('Download')).equals(buffer)).toBe(true);
});

test('a name that looks like markup is text, and stored HTML is only ever saved', async () => {
  const name = '<script>alert(1)<img src=x onerror=alert(2)>&amp;.html';
  const html = '<script>alert(3)</script>';
  await store.put(name, html, { 'content-type': 'text/html' });
  await go('traces');
  await page.getByRole('link', { name: `AUTH_test/c/${name}` }).click();
  await textOf(page.locator('h1')).toBe(`PUT AUTH_test/c/${name}`);
  await go('objects', { container: 'c' });
  await page.getByRole('link', { name }).click();
  await textOf(page.locator('h1 > :last-child')).toBe(name);
  expect(await page.locator('main script, main img').count()).toBe(0);

  const [download] = await Promise.all([page.waitForEvent('download'), button('Download').click()]);
  const [again] = await Promise.all([
    page.waitForEvent('download'),
    page.evaluate((link) => location.assign(link), download.url()),
  ]);
  expect(fs.readFileSync(await again.path(), 'utf8')).toBe(html);
});

test('a replaced disk goes from degraded to healthy, and a handoff shows meanwhile', async () => {
  const disk = store.homes('standing in')[0]!;
  await store.put('standing in', 'first');
  await store.settled('standing in');
  store.unplug(disk);
  const { headers } = await store.put('standing in', 'second');
  expect(await store.run('trace', String(headers['x-trans-id']))).toMatch(/proxy +- +handoffs\n/);
  await go('objects', { container: 'c', object: 'standing in' });
  await textOf(page.locator(`[data-device=${disk}] .archive`)).toBe('#0no answer');
  await textOf(page.locator('.holder.handoff .archive')).toContain('#0data · durable');

  store.plugIn();
  const names = Array.from({ length: 100 }, (_, number) => `filler ${number}`);
  for (const name of names.filter((one) => store.homes(one).includes(disk)).slice(0, 4))
    await store.put(name, seededBytes(MiB, 5));
  await go('health');
  await textOf(card('Health')).toContain('Healthy');
  // Held still, so that the page is sure to see the empty disk.
  await store.run('tune', 'repairMibPerSecond=0.000001', 'repairObjects=1');
  store.replace(disk);
  await textOf(card('Health')).toMatch(/^Degraded: .* short of archives .* being filled/);
  await textOf(page.locator(`.device[data-device=${disk}] .word`)).toBe('filling');
  await textOf(card('Repair')).toMatch(/objects? left/);
  await store.run('tune', 'repairMibPerSecond=default', 'repairObjects=default');
  await textOf(card('Health')).toMatch(/^Healthy: \d+ objects, each of which can lose 2 devices/);
  await textOf(page.locator(`.device[data-device=${disk}] .word`)).toBe('up');
  await store.settled('standing in');
});

test('signing out forgets the token', async () => {
  await button('Sign out').click();
  await page.reload();
  await button('Sign in').waitFor();
  expect(await page.evaluate(() => sessionStorage.length)).toBe(0);
});

test('a key with a policy opens its folder, downloads, and is offered no page of the operators', async () => {
  await store.put('shared/note', 'for the key');
  const added = await store.run('key', 'add', 'test:tester', '--read-only', 'c/shared/', '--json');
  const { id, secret } = JSON.parse(added).key;
  await go('health');
  await signIn(id, secret);
  await page.getByLabel('Container and folder').fill('c/shared/');
  await button('Open').click();
  await page.getByRole('link', { name: 'note', exact: true }).click();
  expect(fs.readFileSync(await downloadBy('Download'), 'utf8')).toBe('for the key');
  await textOf(page.getByRole('navigation', { name: 'Pages' }).getByRole('link')).toBe('Objects\nBuckets');
});
