import { once } from 'node:events';
import fs from 'node:fs';
import type { IncomingMessage } from 'node:http';
import path from 'node:path';
import type { Browser, Locator } from 'playwright-core';
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { forEachLimited } from '#runtime';
import type { TracesView, TraceView } from '../../services/console/views.js';
import { plain, TESTER, useApi } from '../api/setup.js';
import { outcome, s3At } from '../s3/support.js';
import {
  type Archive,
  eventually,
  flipByte,
  MiB,
  type Reply,
  seededBytes,
  SwiftClient,
} from '../support/index.js';
import { type ConsoleTab, launchBrowser, openConsole, PATIENCE, PHONE, textOf } from './browser.js';

const api = useApi({ nodes: 2 });
const BIG = seededBytes(3 * MiB, 1);
/** Its archives are too large to be packed, so they are files. */
const UNPACKED = seededBytes(200_000, 1);
let browser: Browser;
let tab: ConsoleTab;
let tester: SwiftClient;
let other: SwiftClient;
let reseller: SwiftClient;

const idOf = ({ headers }: Pick<Reply, 'headers'>) => String(headers['x-trans-id']);
/** How the repairs of an archive's partition are named. */
const partitionOf = (file: string) => `partition ${file.split(path.sep).at(-4)} of`;
const ask = async <T>(target: string, viewer = tester): Promise<T> =>
  JSON.parse((await viewer.request('GET', `/api/${target}`)).text);
const rows = async (query: Record<string, string>, viewer = tester) =>
  (await ask<TracesView>(`traces?${new URLSearchParams(query)}`, viewer)).rows;

/**
 * The newest trace that matches, once it has ended, in one line. Its row in the list must say the same, and so must its
 * page unless all went well.
 */
async function told(text: string, more: Record<string, string> = {}, viewer = tester) {
  const { txn } = await eventually(
    async () => (await rows({ text, ...more }, viewer))[0],
    `a trace of ${text}`,
  );
  const { story } = await eventually(async () => {
    const view = await ask<TraceView>(`trace?txn=${txn}`, viewer);
    return view.story.outcome !== 'running' && view;
  });
  const { title, subject, status } = story;
  expect(await rows({ text: txn }, viewer)).toMatchObject([{ title, subject, status }]);
  if (story.outcome !== 'ok' && viewer === tester) {
    await tab.go('traces', { txn });
    await tab.page.locator('.heading').getByText(txn).waitFor();
    await textOf(tab.page.locator('.heading .badge').first()).toBe(story.outcome);
    await textOf(tab.page.locator('.verdict:not(.good)')).toContain(story.sentences[0]);
  }
  return `${title} ${subject}: ${story.outcome}. ${story.sentences.join(' ')}`;
}

async function isWithin(part: Locator, whole: Locator) {
  const [a, b] = [(await part.boundingBox())!, (await whole.boundingBox())!];
  return a.x >= b.x && a.y >= b.y && a.x + a.width <= b.x + b.width && a.y + a.height <= b.y + b.height;
}

async function viewerOf(user: string, key: string) {
  const viewer = new SwiftClient(tab.url);
  const body = String(new URLSearchParams({ user, key }));
  viewer.token = JSON.parse((await viewer.request('POST', '/api/session', { body })).text).token;
  return viewer;
}

/** A static large object of two segments, one of which is then deleted. */
async function brokenManifest(name: string, gone: 1 | 2) {
  const { store } = api;
  for (const number of [1, 2]) await store.put(`${name}-${number}`, seededBytes(1000, number));
  const body = JSON.stringify([1, 2].map((number) => ({ path: `c/${name}-${number}` })));
  await store.request('PUT', `/v1/AUTH_test/c/${name}?multipart-manifest=put`, { body });
  await store.request('DELETE', `c/${name}-${gone}`);
}

/** Damages the first data archive of an object, in its file or in a pack, and gives its device. */
async function damage(name: string, body: Buffer) {
  const { store } = api;
  await store.put(name, body);
  const device = store.homes(name)[0]!;
  const { path: file } = await eventually(() =>
    store.archives(name).find((one) => one.index === 0 && one.durable && one.device === device),
  );
  if (fs.existsSync(file)) {
    flipByte(file, 100);
    return device;
  }
  // What is still in the journal is read from memory, and a purge moves it to a pack.
  await store.run('pack', '--purge');
  const places = fs
    .readdirSync(store.devicePath(device), { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile() && path.basename(entry.parentPath).startsWith('packs-'))
    .map((entry) => path.join(entry.parentPath, entry.name))
    .map((pack) => ({ pack, at: fs.readFileSync(pack).indexOf(body.subarray(0, 32)) }))
    .filter(({ at }) => at >= 0);
  expect(places).toHaveLength(1);
  flipByte(places[0]!.pack, places[0]!.at);
  return device;
}

beforeAll(async () => {
  browser = await launchBrowser();
  tab = await openConsole(browser, api.store);
  [tester, other, reseller] = await Promise.all([
    viewerOf('test:tester', 'testing'),
    viewerOf('test2:tester2', 'testing2'),
    viewerOf('admin:admin', 'admin'),
  ]);
  await tab.signIn('test:tester', 'testing');
  await api.store.put('source', 'some bytes');
  await api.store.request('PUT', 'tight', { headers: { 'x-container-meta-quota-bytes': '1' } });
});
afterEach(() => expect(tab.offences.splice(0)).toEqual([]));
afterAll(() => browser?.close());

describe('every request has a trace, with the outcome that its client got', () => {
  test.each([
    ['PUT', 'tight/o', {}, /^PUT AUTH_test\/tight\/o: failed\. .*refused with 413.*quota/],
    [
      'PUT',
      'nowhere/o',
      {},
      /^PUT AUTH_test\/nowhere\/o: failed\. .*refused with 404.*container does not exist/,
    ],
    [
      'PUT',
      'c/tagged',
      { etag: '0'.repeat(32) },
      /^PUT AUTH_test\/c\/tagged: failed\. .*refused with 422.*ETag/,
    ],
    ['COPY', 'c/source', { destination: 'c/copy' }, /^COPY AUTH_test\/c\/copy: (ok|degraded)\. .* with 201/],
    ['COPY', 'c/source', { destination: 'tight/copy' }, /^COPY AUTH_test\/tight\/copy: failed\. .*413/],
    ['POST', 'c/copy', {}, /^POST AUTH_test\/c\/copy: (ok|degraded)\. .* with 202/],
    ['DELETE', 'c/copy', {}, /^DELETE AUTH_test\/c\/copy: (ok|degraded)\. .* with 204/],
    ['DELETE', 'c', {}, /^DELETE AUTH_test\/c: failed\. .*refused with 409/],
    ['GET', 'c', {}, /^LIST AUTH_test\/c: ok\. .* with 200/],
    ['GET', 'c/source', { 'if-match': 'other' }, /^GET AUTH_test\/c\/source: failed\. .*refused with 412/],
    [
      'GET',
      'c/source',
      { 'x-auth-token': 'AUTH_tkwrong' },
      /^GET AUTH_test\/c\/source: failed\. .*refused with 401/,
    ],
  ])('Swift: %s %s %j', async (method, target, headers, expected) => {
    const reply = await api.store.request(method, target, { headers, body: method === 'PUT' ? 'abc' : '' });
    expect(await told(idOf(reply))).toMatch(expected);
  });

  test('S3, also where a reply of 200 reports the failure', async () => {
    const s3 = s3At(api.store.url, undefined, { maxAttempts: 1 });
    onTestFinished(() => s3.destroy());
    expect(await outcome(s3.putObject({ Bucket: 'absent', Key: 'by-s3', Body: 'x' }))).toBe('NoSuchBucket');
    expect(await told('absent/by-s3')).toMatch(/^PUT AUTH_test\/absent\/by-s3: failed\. .*404/);
    const { $metadata } = await s3.copyObject({ Bucket: 'c', Key: 's3-copy', CopySource: 'c/source' });
    expect(await told($metadata.requestId!)).toMatch(/^COPY AUTH_test\/c\/s3-copy: (ok|degraded)/);
    const Objects = [{ Key: 's3-copy' }, { Key: 'x'.repeat(2000) }];
    const batch = await s3.deleteObjects({ Bucket: 'c', Delete: { Objects } });
    expect(await told(batch.$metadata.requestId!)).toMatch(
      /^POST AUTH_test\/c: failed\. .*has the status 200/,
    );
  });

  test("Swift's bulk delete goes by its report", async () => {
    const reply = await api.store.request('POST', '/v1/AUTH_test?bulk-delete', { body: 'c' });
    expect(await told(idOf(reply))).toMatch(/^POST AUTH_test: failed\. .*status 200.*c with 409/);
  });

  test('NATS, where a transfer has one trace that ends when the transfer does', async () => {
    const named = (object: string) => ({ ...TESTER, container: 'c', object });
    await plain(api.app, 'put', { ...named('by-nats'), container: 'tight' }, 'abc');
    expect(await told('tight/by-nats')).toMatch(/^PUT AUTH_test\/tight\/by-nats: failed\. .*413/);
    await api.client.put('c', 'transfer', BIG);
    expect(await told('c/transfer')).toMatch(/^PUT AUTH_test\/c\/transfer: (ok|degraded)/);
    await api.client.getBytes('c', 'transfer');
    expect(await told('c/transfer')).toMatch(/^GET AUTH_test\/c\/transfer: (ok|degraded)/);
    expect(await rows({ text: 'c/transfer' })).toHaveLength(2);

    const download = await plain(api.app, 'get', named('transfer'));
    expect((await rows({ text: 'c/transfer' }))[0]!.outcome).toBe('running');
    await plain(api.app, download.session, { ...TESTER, do: 'close' });
    expect(await told('c/transfer')).toMatch(/^GET .*: failed\. .*closed at byte/);

    const upload = await plain(api.app, 'upload', named('misfit'));
    await plain(api.app, upload.session, { ...TESTER, do: 'finish', size: 0, etag: '0'.repeat(32) });
    expect(await told('c/misfit')).toMatch(/^PUT AUTH_test\/c\/misfit: failed\. .*422/);
  });

  test('the console, but not its questions about the state of the store', async () => {
    await tester.request('PUT', '/api/object?account=AUTH_test&container=tight&object=by-console', {
      body: 'abc',
    });
    expect(await told('by-console')).toMatch(/^PUT AUTH_test\/tight\/by-console: failed\. .*413/);
    await api.store.request('GET', '/healthcheck');
    await ask('health');
    expect(await rows({ text: '/health' }, reseller)).toEqual([]);
  });

  test('a large object that lacks a segment, before or after the reply has begun', async () => {
    await Promise.all([brokenManifest('early', 1), brokenManifest('late', 2)]);
    const refused = await api.store.request('GET', 'c/early');
    expect(await told(idOf(refused))).toMatch(/^GET AUTH_test\/c\/early: failed\. .*409.*early-1 is missing/);
    await expect(api.store.request('GET', 'c/late')).rejects.toThrow();
    expect(await told('c/late', { machine: 'get' })).toMatch(
      /^GET \S+\/late: failed\. .*broke off.*late-2 is missing/,
    );
  });

  test('a client that goes away in mid-download', async () => {
    const segments = JSON.stringify(Array.from({ length: 200 }, () => ({ path: 'c/transfer' })));
    await api.store.request('PUT', '/v1/AUTH_test/c/endless?multipart-manifest=put', { body: segments });
    const request = api.store.open('GET', 'c/endless').on('error', () => undefined);
    const [response] = (await once(request.end(), 'response')) as [IncomingMessage];
    response.destroy();
    expect(await told(idOf(response))).toMatch(/: failed\. .*broke off.*The client went away/);
  });

  test.each([1000, 3 * MiB])('a GET of %i bytes that meets a flipped bit names the device', async (size) => {
    const name = `flipped-${size}`;
    const device = await damage(name, seededBytes(size, 2));
    // A device that was slow of late is not among the four that are read, until it has answered again.
    const txn = await eventually(async () => {
      const reply = await api.store.request('GET', `c/${name}`);
      const { events, lanes } = (await ask<TraceView>(`trace?txn=${idOf(reply)}`)).story;
      const readers = events.filter(({ text }) => text === 'was asked').slice(0, 4);
      return readers.some(({ lane }) => lanes[lane]!.name === device) ? idOf(reply) : undefined;
    });
    // The device may answer after the reply.
    await expect
      .poll(() => told(txn), PATIENCE)
      .toMatch(new RegExp(`: degraded\\. .*with 200.*Device ${device} .*(damaged|checksum)`));
  });
});

test("an account's admin sees only their own side of a copy, and no trace holds a secret", async () => {
  const { store } = api;
  const boss = { 'x-auth-token': await store.signIn('admin:admin', 'admin') };
  await store.request('PUT', '/v1/AUTH_test2/theirs', { headers: boss });
  const headers = { ...boss, destination: 'theirs/hush', 'destination-account': 'AUTH_test2' };
  const txn = idOf(await store.request('COPY', 'c/source', { headers }));
  expect(await told(txn, {}, other)).toMatch(/^COPY AUTH_test2\/theirs\/hush/);
  expect(JSON.stringify(await ask(`trace?txn=${txn}`, other))).not.toContain('c/source');
  expect(JSON.stringify(await ask(`trace?txn=${txn}`))).not.toMatch(/hush|theirs|receive/);
  expect(await rows({ text: 'hush' })).toEqual([]);

  await store.request('GET', '/auth/v1.0', {
    headers: { 'x-auth-user': 'a-secret', 'x-auth-key': 'a-secret' },
  });
  await store.request('GET', '/v1/AUTH_test/c/source?temp_url_sig=a-secret&temp_url_expires=1');
  await store.request('POST', 'c', { headers: { 'x-container-meta-temp-url-key': 'a-secret' } });
  await plain(api.app, 'head', { user: 'a-secret', key: 'a-secret', container: 'c', object: 'source' });
  const stranger = s3At(store.url, 'a-secret a-secret', { maxAttempts: 1 });
  await outcome(stranger.getObject({ Bucket: 'c', Key: 'source' })).finally(() => stranger.destroy());
  const saved = await store.run('trace', '--json');
  expect(saved).toContain('/auth/v1.0');
  for (const secret of ['a-secret', store.token, boss['x-auth-token'], 'testing'])
    expect(saved).not.toContain(secret);
  for (const { subject } of await rows({}, other)) expect(subject).not.toMatch(/^\/|AUTH_test\b/);
});

describe('the pages', () => {
  test('Enter opens the focused row, whatever has come since', async () => {
    const { page, go } = tab;
    const name = '<img src=x onerror=alert(1)>Größe';
    await api.store.request('DELETE', `c/${name}`);
    await go('traces');
    await page.getByRole('searchbox').focus();
    await page.getByRole('link', { name }).waitFor();
    await page.keyboard.press('Tab');
    const focused = await page.locator('a:focus').getAttribute('href');
    const txn = idOf(await api.store.put('newer', 'x'));
    await page.waitForResponse(
      async (reply) => reply.url().includes('api/traces') && (await reply.text()).includes(txn),
    );
    await page.getByText('Paused').waitFor();
    await page.keyboard.press('Enter');
    await page.getByRole('region', { name: 'What happened' }).waitFor();
    expect(new URL(page.url()).hash).toBe(focused);
  });

  test('the search ignores case, and its box follows the address', async () => {
    const { page, go } = tab;
    await go('traces');
    await page.getByRole('searchbox').pressSequentially('GRÖSSE');
    await textOf(page.locator('td.name')).toBe('AUTH_test/c/<img src=x onerror=alert(1)>Größe');
    await page.getByRole('navigation', { name: 'Pages' }).getByRole('link', { name: 'Traces' }).click();
    await expect.poll(() => page.getByRole('searchbox').inputValue(), PATIENCE).toBe('');
    await page.goBack();
    await expect.poll(() => page.getByRole('searchbox').inputValue(), PATIENCE).toBe('GRÖSSE');
    await page.locator('td.name a').click();
    await textOf(page.locator('h1')).toBe('DELETE AUTH_test/c/<img src=x onerror=alert(1)>Größe');
    expect(await page.locator('main img').count()).toBe(0);
  });

  test("the charts come after a failed fetch, and the step buttons are in view with the device's", async () => {
    const { page, go, card, button, overflow } = tab;
    await page.route('**/api/charts', (route) => route.abort(), { times: 1 });
    await go('traces', { txn: idOf(await api.store.put('stepped', 'x')) });
    await card(/^Receive on/).evaluate((chart) => chart.scrollIntoView({ block: 'end' }));
    for (const part of [card(/^Receive on/), button('Next')]) {
      const { y, height } = (await part.boundingBox())!;
      expect([y >= 0, Math.floor(y + height) <= 800]).toEqual([true, true]);
    }
    await page.setViewportSize(PHONE);
    onTestFinished(() => page.setViewportSize({ width: 1280, height: 800 }));
    expect(await overflow()).toBe(0);
    await button('First').click();
    await button('Next').click();
    await expect
      .poll(() => isWithin(card('PUT on proxy').locator('.state.lit'), card('PUT on proxy')), PATIENCE)
      .toBe(true);
    await button('Last').click();
    await expect
      .poll(() => isWithin(card('Events').locator('[aria-current]'), card('Events')), PATIENCE)
      .toBe(true);
  });

  test('apus audit shows under Machines and Traces, with the damage that it found', async () => {
    const { page, go, card } = tab;
    const device = await damage('audited', seededBytes(1000, 3));
    await api.store.run('audit');
    await go('machines');
    await textOf(card('Audit')).toContain('24 runs');
    await card('Audit')
      .getByRole('link', { name: /degraded/ })
      .click();
    await page.getByRole('link', { name: new RegExp(`^scrub .*/${device}$`) }).click();
    await textOf(card('What happened')).toMatch(new RegExp(`Device ${device} .* 1 damaged file`));
  });

  test('a file whose run has no states says nothing of "undefined"', async () => {
    const run = { machine: 'put', txn: 't', lane: 'proxy', subject: 'a', startedAt: 1, ms: 2, outcome: 'ok' };
    const runs = [{ ...run, cause: null, steps: [], notes: [], omitted: 0 }];
    const file = path.join(api.store.dir, 'bare.json');
    fs.writeFileSync(file, JSON.stringify({ format: 'apus-trace', version: 1, runs }));
    await tab.go('traces');
    await tab.page.getByLabel('Open a saved trace').setInputFiles(file);
    await textOf(tab.card('What happened')).toBe('The PUT ended in 2.0 ms.');
    expect(await tab.page.locator('main').textContent()).not.toMatch(/undefined|NaN|null/);
  });
});

test('a small PUT, which goes to its devices in batches, has a lane for each of them', async () => {
  const { page, go, card } = tab;
  // A PUT is not batched while one of its devices counts as slow.
  const txn = await eventually(async () => {
    const id = idOf(await api.store.put('batched', 'x'));
    if (!(await told(id)).includes(': ok')) return undefined;
    const { story } = await ask<TraceView>(`trace?txn=${id}`);
    const states = story.lanes[story.mainLane]!.spans.map(({ state }) => state);
    return states.join() === 'opening,batch,committing,listing,durable' ? id : undefined;
  });
  await go('traces', { txn });
  for (const lane of ['proxy', ...api.store.homes('batched')])
    await textOf(page.locator(`[data-lane=${lane}] .ending`)).toBe('durable');
  await expect.poll(() => card('PUT on proxy').locator('.edge.taken').count(), PATIENCE).toBe(4);
});

test('a batch that meets a missing disk degrades its PUT', async () => {
  const { store } = api;
  const disk = store.homes('batched')[0]!;
  onTestFinished(() => store.plugIn());
  // Once the proxy has heard that the disk is missing, it sends no batch.
  const txn = await eventually(async () => {
    store.plugIn();
    if (!(await told(idOf(await store.put('batched', 'y')))).includes(': ok')) return undefined;
    store.unplug(disk);
    const id = idOf(await store.put('batched', 'z'));
    const { story } = await ask<TraceView>(`trace?txn=${id}`);
    return story.events.some(({ state }) => state === 'batch') ? id : undefined;
  });
  expect(await told(txn)).toMatch(new RegExp(`: degraded\\. .*201.*Device ${disk} `));
});

test('a repair that refills a disk with batches of small objects is a success', async () => {
  const { store } = api;
  await store.put('refilled', 'x');
  const [{ device, path: file }] = (await store.settled('refilled')) as [Archive];
  store.replace(device);
  await store.settled('refilled');
  const story = await eventually(async () => {
    const jobs = await rows({ text: partitionOf(file) });
    const views = await Promise.all(jobs.map(({ txn }) => ask<TraceView>(`trace?txn=${txn}`)));
    return views
      .map((view) => view.story)
      .find(
        ({ unfinished, events }) => !unfinished && events.some(({ text }) => text?.includes('small object')),
      );
  });
  expect(story).toMatchObject({ outcome: 'ok', sentences: [expect.stringContaining('reached “done”')] });
  await eventually(async () => (await ask<{ state: string }>('health')).state === 'healthy');
});

test('a read and a repair of an object that has lost too many archives are no success', async () => {
  const { store } = api;
  await store.put('ruined', UNPACKED);
  const lost = (await store.settled('ruined')).slice(0, 3);
  for (const archive of lost) fs.rmSync(archive.path);
  expect(await told(idOf(await store.request('GET', 'c/ruined')))).toMatch(
    /: failed\. .*503.*Device d\d .* lacks its archive/,
  );
  expect(await told(partitionOf(lost[0]!.path), { only: 'degraded' })).toMatch(
    /^Repair .*: degraded\. .*Objects that .*: 1/,
  );
});

test('a repair that must wait for a write under way ends unfinished, which is no success', async () => {
  const { store } = api;
  await store.put('awaited', UNPACKED);
  const [archive] = (await store.settled('awaited')) as [Archive];
  const request = store.open('PUT', 'c/awaited', { expect: '100-continue' }).on('error', () => undefined);
  onTestFinished(() => void request.destroy());
  await once(request, 'continue');
  fs.rmSync(archive.path);
  await store.get('awaited');
  const job = await eventually(
    async () =>
      (await rows({ machine: 'repair', text: partitionOf(archive.path) })).find(
        ({ state }) => state === 'unfinished',
      ),
    'an unfinished repair',
  );
  expect(await told(job.txn)).toMatch(/: degraded\. .*with work left.*Objects that wait for a write/);
});

test('a failed and a degraded write stay so after 520 newer PUTs, and are unknown once the proxy has died', async () => {
  const { store } = api;
  const [disk] = store.homes('bereft');
  await store.put('bereft', 'x');
  await store.settled('bereft');
  const headers = { etag: '0'.repeat(32) };
  const mistagged = idOf(await store.request('PUT', 'c/mistagged', { headers, body: BIG }));
  store.unplug(disk!);
  const blamed = new RegExp(`: degraded\\. .*Device ${disk} `);
  expect(await told(idOf(await store.request('DELETE', 'c/bereft')))).toMatch(blamed);
  const txn = idOf(await store.put('bereft', 'y'));
  store.plugIn();
  await eventually(async () => (await told(idOf(await store.put('bereft', 'z')))).includes(': ok'));
  const newer = Array.from({ length: 520 }, (_, at) => `newer/${at}`);
  await forEachLimited(newer, 16, async (name) => void (await store.put(name, 'x')));
  expect(await told(txn)).toMatch(blamed);
  expect(await told(mistagged)).toMatch(/: failed\. .*422/);

  await store.signal('proxy', 'SIGKILL');
  expect(await store.run('trace', txn)).toMatch(/^Write .*\n.*, unknown\n\nHow this write ended is unknown/);
  await tab.signIn('admin:admin', 'admin');
  for (const id of [txn, mistagged]) {
    await tab.go('traces', { txn: id });
    await textOf(tab.page.locator('.heading code')).toBe(id);
    await textOf(tab.page.locator('.heading .badge')).toBe('unknown');
    expect(await tab.page.locator('.verdict.good').count()).toBe(0);
  }
  expect((await ask<{ error: string }>(`trace?txn=${txn}`)).error).toContain(
    'says nothing of how the request went',
  );
});
