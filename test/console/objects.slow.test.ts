// What can be done with objects in the console, in a browser and on a real store.
import fs from 'node:fs';
import path from 'node:path';
import type { Browser, Locator, Page } from 'playwright-core';
import { afterAll, afterEach, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { forEachLimited } from '#runtime';
import { s3At } from '../s3/support.js';
import {
  eventually,
  freePorts,
  MiB,
  seededBytes,
  spawnApus,
  startStore,
  tempFolder,
  type TestStore,
} from '../support/index.js';
import { type ConsoleTab, launchBrowser, openConsole, PATIENCE, PHONE, textOf } from './browser.js';

const MARKUP = `<img src=x onerror=alert(1)>&amp; "é" #?%41+'`;

let store: TestStore;
let browser: Browser;
let tab: ConsoleTab;
let page: Page;

const open = (container: string, more: Record<string, string> = {}) =>
  tab.go('objects', { container, ...more });
const dialog = () => page.getByRole('dialog');
const press = (name: string, within?: Locator) => tab.button(name, within).click();
const entries = () => page.locator('.entry');
const alerts = () => page.getByRole('alert');
const summary = () => tab.card('Uploads').getByRole('heading');
const rowOf = (name: string) => tab.card('Uploads').getByRole('listitem').filter({ hasText: name });
const tokenOfTab = () => page.evaluate(() => sessionStorage.getItem('apus-token')!);
const statusWith = async (token: string, url = tab.url, method = 'GET') =>
  (await fetch(`${url}/api/session`, { method, headers: { 'x-auth-token': token } })).status;
const read = async (target: string) => (await store.request('GET', target)).text;
const write = (target: string, body = '', headers = {}) => store.request('PUT', target, { body, headers });
const versioned = (container: string) => write(container, '', { 'x-versions-enabled': 'true' });

function choose(files: Record<string, string | Buffer>) {
  const chosen = Object.entries(files).map(([name, body]) => ({
    name,
    mimeType: 'a/b',
    buffer: Buffer.from(body),
  }));
  return page.getByLabel('Upload files').setInputFiles(chosen);
}

async function jumpTo(prefix: string) {
  await page.getByLabel('Jump to a prefix').fill(prefix);
  await press('Go');
}

/** Requests that match get no answer, until the function that it gives is called. */
async function breakRoute(pattern: RegExp) {
  await page.route(pattern, (route) => route.abort());
  return () => page.unroute(pattern);
}

beforeAll(async () => {
  [store, browser] = await Promise.all([
    startStore({ scheme: '2+1', devices: 3, nodes: 1 }),
    launchBrowser(),
  ]);
  tab = await openConsole(browser, store);
  page = tab.page;
  await tab.signIn('test:tester', 'testing');
});
afterEach(() => expect(tab.offences.splice(0)).toEqual([]));
afterAll(() => Promise.all([browser?.close(), store?.close()]));

describe('uploads', () => {
  afterEach(() => press('Clear'));

  test('of four files the second exists: each is reported, and it is replaced only on request', async () => {
    await write('four');
    await write('four/2.txt', 'old');
    await open('four');
    await choose({ '1.txt': 'one', '2.txt': 'two', [MARKUP]: 'three', '4.txt': '' });
    await textOf(summary()).toBe('3 of 4 files stored, 1 skipped');
    await textOf(rowOf('2.txt')).toContain('has that name already');
    await textOf(entries()).toBe(['1.txt', '2.txt', '4.txt', MARKUP].join('\n'));
    expect(await read('four/2.txt')).toBe('old');
    await press('Replace 2.txt');
    await press('Replace', dialog());
    await textOf(summary()).toBe('4 of 4 files stored');
    expect(await read('four/2.txt')).toBe('two');
  });

  test('a file that is refused says why, and is tried again', async () => {
    await write('tight', '', { 'x-container-meta-quota-bytes': '3' });
    await open('tight');
    await choose({ 'big.txt': 'four' });
    await textOf(rowOf('big.txt').getByRole('alert')).toBe('Upload exceeds quota.');
    await write('tight', '', { 'x-container-meta-quota-bytes': '9' });
    await press('Retry big.txt');
    await textOf(summary()).toBe('1 of 1 file stored');
  });

  test('a slow file shows its progress on every page, guards the tab, and is cancelled alone', async () => {
    const network = await page.context().newCDPSession(page);
    const limit = (uploadThroughput: number) =>
      network.send('Network.emulateNetworkConditions', {
        offline: false,
        latency: 0,
        downloadThroughput: -1,
        uploadThroughput,
      });
    await Promise.all([write('slow'), network.send('Network.enable')]);
    await open('slow');
    await limit(100_000);
    await choose({ 'long.bin': seededBytes(7 * MiB, 1), 'short.txt': 'short' });
    await textOf(summary()).toBe('1 of 2 files stored, 1 sending');
    await expect
      .poll(async () => Number(await page.getByRole('progressbar').getAttribute('aria-valuenow')), PATIENCE)
      .toBeGreaterThan(0);

    await open('c');
    await textOf(rowOf('short.txt')).toContain('in slow/');
    await page.evaluate(() => location.reload());
    await expect.poll(() => tab.offences.splice(0), PATIENCE).toEqual(['beforeunload']);
    await press('Sign out');
    await textOf(dialog()).toContain('cancels the upload of 1 file');
    await press('Cancel', dialog());

    await press('Cancel long.bin');
    await limit(-1);
    await textOf(summary()).toBe('1 of 2 files stored, 1 cancelled');
    expect(await store.listing('slow')).toEqual(['short.txt']);
    await press('Retry long.bin');
    await textOf(summary()).toBe('2 of 2 files stored');
    expect((await store.request('GET', 'slow/long.bin')).body.equals(seededBytes(7 * MiB, 1))).toBe(true);
  });

  test('a folder is made, a folder is uploaded into it, and a prefix is never glued to a name', async () => {
    const folder = path.join(tempFolder(), 'album');
    onTestFinished(() => fs.rmSync(path.dirname(folder), { recursive: true }));
    fs.mkdirSync(path.join(folder, 'raw'), { recursive: true });
    for (const name of ['a.jpg', 'raw/b.jpg']) fs.writeFileSync(path.join(folder, name), name);
    await write('tree');
    await open('tree');
    await press('New folder');
    await dialog().getByLabel('Name').fill(' photos ');
    await page.keyboard.press('Enter');
    await textOf(page.locator('h1 > :last-child')).toBe('photos');
    await page.getByText('No objects here').waitFor();
    await page.getByLabel('Upload a folder').setInputFiles(folder);
    await textOf(summary()).toBe('2 of 2 files stored');

    await jumpTo('photos/album/r');
    await textOf(entries()).toBe('raw/');
    await choose({ 'c.jpg': 'c' });
    await textOf(entries()).toBe('a.jpg\nc.jpg\nraw/');
    expect(await page.getByLabel('Jump to a prefix').inputValue()).toBe('photos/album/');
    expect(await store.listing('tree')).toEqual(
      ['', 'album/a.jpg', 'album/c.jpg', 'album/raw/b.jpg'].map((name) => `photos/${name}`),
    );
  });
});

test('an object, a folder of several batches and an empty container are deleted once that is confirmed', async () => {
  const many = Array.from({ length: 102 }, (_, at) => `old/${at % 2}/${at}`);
  await write('bin');
  await forEachLimited(
    [...many, 'old/', 'older', 'note'],
    8,
    async (name) => void (await write(`bin/${name}`)),
  );
  await tab.go('objects');
  await jumpTo('bin/');
  await press('Delete note');
  await textOf(dialog()).toContain('keeps no versions, so this cannot be undone');
  await page.keyboard.press('Escape');
  await expect.poll(() => page.locator(':focus').getAttribute('aria-label'), PATIENCE).toBe('Delete note');
  expect(await store.listing('bin')).toContain('note');
  await press('Delete note');
  await press('Delete', dialog());
  await textOf(entries()).toBe('old/\nolder');

  await press('Delete old/');
  expect(await tab.button('Delete', dialog()).isDisabled()).toBe(true);
  await dialog().getByLabel('Type “old” to confirm').fill('old');
  await press('Delete', dialog());
  await textOf(alerts()).toBe('Deleted 103 objects in “old/”.');
  expect(await store.listing('bin')).toEqual(['older']);

  await tab.go('objects');
  await press('Delete bin');
  await press('Delete', dialog());
  await textOf(alerts()).toContain('still holds objects');
  await store.request('DELETE', 'bin/older');
  await press('Delete', dialog());
  await dialog().waitFor({ state: 'detached' });
  expect((await store.request('HEAD', 'bin')).status).toBe(404);
});

test('a link serves its object to a stranger until it expires, and no other object', async () => {
  const name = { container: 'made here', object: `a/../${MARKUP}` };
  await write(name.container);
  await write(`/v1/AUTH_test/made%20here/${encodeURIComponent(name.object)}`, 'shared');
  await write('made here/other', 'private');
  await tab.go('objects', name);
  await press('Share');
  await dialog().getByLabel('Address of the store').fill('s3.example.com/path');
  await press('Make a link');
  await textOf(alerts()).toContain('like https://s3.example.com');
  await press('Cancel');
  await press('Share');
  await dialog().getByLabel('Expires after').selectOption('7 days');
  await press('Make a link');
  const url = new URL(await dialog().getByLabel('Link').inputValue());
  expect([url.origin, url.searchParams.get('X-Amz-Expires')]).toEqual([store.url, '604800']);
  expect(await (await fetch(url)).text()).toBe('shared');
  expect((await fetch(`${store.url}/made%20here/other${url.search}`)).status).toBe(403);
  await press('Close');

  const share = async (seconds: string) => {
    const query = new URLSearchParams({ account: 'AUTH_test', ...name, address: store.url, seconds });
    return (
      await fetch(`${tab.url}/api/share?${query}`, {
        method: 'POST',
        headers: { 'x-auth-token': store.token },
      })
    ).json();
  };
  expect((await share('604801')).error).toContain('seven days');
  // A link must not outlast the token of the API that asked for it.
  expect((await share('604800')).expires).toBeLessThanOrEqual(Date.now() + 86_400_000);
  const brief = await share('1');
  await eventually(async () => (await fetch(brief.url)).status === 403, 'the end of the link');
});

test('a deleted object is found, and its versions are downloaded and restored', async () => {
  const versions = () => tab.card('Versions').getByRole('listitem');
  await versioned('kept');
  for (const body of ['first', 'the second']) await write('kept/doc', body);
  await write('kept/doc-2', 'neighbour');
  await open('kept', { object: 'doc' });
  await press('Delete');
  await textOf(dialog()).toContain('can be restored');
  await press('Delete', dialog());
  await textOf(tab.card('Safety')).toContain('has been deleted');

  await open('kept');
  await textOf(entries()).toBe('doc-2');
  await page.getByLabel('Show deleted').check();
  await page.getByRole('link', { name: 'doc', exact: true }).click();
  await textOf(versions()).toMatch(/^.*latestdeleted.*\n.*10 B.*\n.*5 B.*$/);
  const [download] = await Promise.all([
    page.waitForEvent('download'),
    versions().last().getByText('Download').click(),
  ]);
  expect(fs.readFileSync(await download.path(), 'utf8')).toBe('first');

  await press('Restore', versions().last());
  await write('kept/doc', 'unseen');
  await press('Restore', dialog());
  await textOf(dialog()).toContain('It has changed since this page showed it');
  await press('Cancel');
  await page.reload();
  await press('Restore', versions().last());
  await press('Restore', dialog());
  await expect.poll(() => versions().count(), PATIENCE).toBe(5);
  expect(await read('kept/doc')).toBe('first');
  await textOf(tab.card('Safety')).toContain('Every archive is at home');
});

test('a bucket is rewound, after a dry run that changes nothing', async () => {
  const names = ['changed', 'deleted', 'same'];
  await versioned('past');
  for (const name of names) await write(`past/${name}`, 'good');
  const then = new Date();
  await eventually(
    () => Math.floor(Date.now() / 1000) > Math.floor(then.getTime() / 1000),
    'the next second',
  );
  await Promise.all([
    write('past/changed', 'ruined'),
    store.request('DELETE', 'past/deleted'),
    write('past/new', 'note'),
  ]);
  const local = (time: Date) => time.toLocaleString('sv').replace(' ', 'T').replace(/:00$/, '');

  await open('past');
  await press('Rewind');
  await dialog().getByLabel('Back to').fill('2001-01-01T00:00');
  await press('Dry run');
  await textOf(alerts()).toContain('The bucket did not exist at');
  await dialog().getByLabel('Back to').fill(local(then));
  await press('Dry run');
  await textOf(alerts()).toContain('of 4 objects, 2 to be restored (8 B), 1 to be hidden, 1 right already.');
  await textOf(dialog().getByRole('listitem')).toMatch(/^restore changed .*\nrestore deleted .*\nhide new $/);
  expect([await store.listing('past'), await read('past/changed')]).toEqual([
    ['changed', 'new', 'same'],
    'ruined',
  ]);

  await press('Rewind 3 objects');
  await textOf(dialog().locator('.notice.good')).toContain('2 restored (8 B), 1 hidden');
  await press('Close');
  await textOf(entries()).toBe(names.join('\n'));
  for (const name of names) expect(await read(`past/${name}`)).toBe('good');
});

test('a large object or a symlink is not shown as safe while something that it needs is missing', async () => {
  const verdict = (tone: string) => textOf(page.locator(`.verdict.${tone}`));
  for (const name of ['seg/1', 'seg/2', 'seg/3']) await store.put(name, name);
  const manifest = (...names: string[]) => JSON.stringify(names.map((name) => ({ path: `c/${name}` })));
  await write('c/inner?multipart-manifest=put', manifest('seg/2', 'seg/3'));
  await write('c/large?multipart-manifest=put', manifest('seg/1', 'inner'));
  await store.put('link', '', { 'x-symlink-target': 'c/seg/2' });
  await store.put('dynamic', '', { 'x-object-manifest': 'c/seg/' });
  for (const name of ['seg/1', 'seg/2', 'seg/3', 'inner', 'large']) await store.settled(name, 3);
  await open('c', { object: 'dynamic' });
  await verdict('plain').toContain('the 3 segments that its container lists');
  await open('c', { object: 'large' });
  await verdict('good').toContain('4 segments checked. Every archive is at home. It can lose 1 device');
  await store.request('DELETE', 'c/seg/2');
  await store.put('seg/1', 'other');
  await press('Check again');
  await verdict('bad').toContain('“c/seg/2” is missing');
  await verdict('bad').toContain('“c/seg/1” has changed');
  await open('c', { object: 'link' });
  await verdict('bad').toContain('a symlink to AUTH_test/c/seg/2, which does not exist');

  const s3 = s3At(store.url);
  const at = { Bucket: 'four', Key: 'parts' };
  const archives = () =>
    fs
      .readdirSync(path.join(store.dir, 'devices'), { recursive: true, encoding: 'utf8' })
      .filter((file) => file.endsWith('.data'));
  const { UploadId } = await s3.createMultipartUpload(at);
  const before = new Set(archives());
  const { ETag } = await s3.uploadPart({ ...at, UploadId, PartNumber: 1, Body: seededBytes(MiB, 2) });
  const ofPart = archives().filter((file) => !before.has(file));
  await s3.completeMultipartUpload({
    ...at,
    UploadId,
    MultipartUpload: { Parts: [{ PartNumber: 1, ETag }] },
  });
  await open('four', { object: 'parts' });
  await verdict('good').toContain('1 segment checked');
  const files = ofPart.map((file) => path.join(store.dir, 'devices', path.dirname(file)));
  for (const folder of files) fs.rmSync(folder, { recursive: true, force: true });
  await press('Check again');
  await verdict('bad').toContain('“part 1” is missing');
});

test("a fetch that fails is repeated: the session, and an object's facts", async () => {
  await store.put('steady', 'x');
  await open('c', { object: 'steady' });
  const mendSession = await breakRoute(/api\/session/);
  const mendFacts = await breakRoute(/api\/object\?.*seen=/);
  await page.reload();
  await textOf(alerts()).toBe('The console does not answer.');
  await mendSession();
  await textOf(tab.card('Safety')).toContain('not known. The console does not answer.');
  await mendFacts();
  await textOf(tab.card('Facts')).toContain('1 B');
  await textOf(tab.card('Safety')).toContain('Every archive is at home');
});

test('a search ignores case, and its box follows the address', async () => {
  await store.put('Größe.TXT', 'x');
  await tab.go('traces');
  await page.getByRole('searchbox').fill('GRÖSSE.txt');
  await textOf(page.locator('td.name')).toBe('AUTH_test/c/Größe.TXT');
  await page.getByRole('navigation', { name: 'Pages' }).getByText('Traces').click();
  await expect.poll(() => page.getByRole('searchbox').inputValue(), PATIENCE).toBe('');
  await page.goBack();
  await expect.poll(() => page.getByRole('searchbox').inputValue(), PATIENCE).toBe('GRÖSSE.txt');
});

test('a key that may only read is told what it lacks, and changes nothing', async () => {
  const { id, secret } = JSON.parse(
    await store.run('key', 'add', 'test:tester', '--read-only', 'kept', '--json'),
  ).key;
  const before = await read('kept?versions&format=json');
  await tab.signIn(id, secret);
  await open('kept');
  await choose({ 'new.txt': 'x' });
  await textOf(alerts()).toBe("You may not do that. The key's policy does not allow s3:PutObject.");
  await press('Clear');
  await press('Delete doc');
  await press('Delete', dialog());
  await textOf(alerts()).toContain('does not allow s3:DeleteObject');
  await press('Cancel');
  await press('Rewind');
  await dialog().getByLabel('Back to').fill('2001-01-01T00:00');
  await press('Dry run');
  await textOf(alerts()).toContain('does not allow s3:PutObject');
  await press('Close');
  await tab.go('objects');
  await press('Delete kept');
  await press('Delete', dialog());
  await textOf(alerts()).toContain('does not allow s3:DeleteBucket');
  await press('Cancel');
  expect(await read('kept?versions&format=json')).toBe(before);
});

test('a sign-in link works in the same tab, and a sign-out ends the token and leaves no address', async () => {
  const earlier = await tokenOfTab();
  await tab.go('health', { user: 'admin:admin', key: 'wrong' });
  await textOf(alerts()).toContain('The sign-in link was not followed. The user or the key is wrong.');
  await tab.go('health', { user: 'admin:admin', key: 'admin' });
  await textOf(page.locator('.user')).toBe('admin:admin');
  expect([page.url(), await statusWith(earlier)]).toEqual([`${tab.url}/`, 401]);

  const token = await tokenOfTab();
  expect(await statusWith(token)).toBe(200);
  expect((await store.request('GET', 'c', { headers: { 'x-auth-token': token } })).status).toBe(401);
  await open('kept', { account: 'AUTH_test' });
  await press('Sign out');
  await tab.button('Sign in').waitFor();
  expect([page.url(), await statusWith(token)]).toEqual([`${tab.url}/`, 401]);
});

test("on a phone, a reseller admin's Create and all else is on the screen", async () => {
  await page.setViewportSize(PHONE);
  await tab.signIn('admin:admin', 'admin');
  await tab.go('objects');
  await page.getByLabel('New container').fill('a/b');
  const { x, width } = (await tab.button('Create').boundingBox())!;
  expect(x + width).toBeLessThanOrEqual(PHONE.width);
  await press('Create');
  await textOf(alerts()).toBe('Container name cannot contain slashes.');
  expect(await tab.overflow()).toBeLessThanOrEqual(0);
  for (const [more, shown] of [
    [{}, 'Rewind'],
    [{ object: 'doc' }, 'Restore'],
  ] as const) {
    await open('kept', { account: 'AUTH_test', ...more });
    await tab.button(shown).first().waitFor();
    expect(await tab.overflow()).toBeLessThanOrEqual(0);
  }
});

test('a session holds at every console, and ends at all of them with its sign-out or its issuer', async () => {
  const port = await freePorts();
  const second = spawnApus(['run', 'console', '--dir', store.dir, '--port', String(port)]);
  onTestFinished(async () => void (await second.stop()));
  await second.printed('ready');
  const other = `http://127.0.0.1:${port + 1}`;
  const token = await tokenOfTab();
  expect(await statusWith(`${token}x`, other)).toBe(401);
  expect(await statusWith(token, other)).toBe(200);
  expect(await statusWith(token, other, 'DELETE')).toBe(200);
  expect([await statusWith(token, other), await statusWith(token)]).toEqual([401, 401]);

  // The same user goes on where the session ended.
  await textOf(alerts()).toBe('Your session has ended. Sign in again.');
  await page.getByLabel('User').fill('admin:admin');
  await page.getByLabel('Key').fill('admin');
  await press('Sign in');
  await textOf(page.locator('h1 > :last-child')).toBe('doc');

  const body = new URLSearchParams({ user: 'test:tester', key: 'testing' });
  const issued = (await (await fetch(`${other}/api/session`, { method: 'POST', body })).json()).token;
  expect(await statusWith(issued)).toBe(200);
  await second.stop();
  expect(await statusWith(issued)).toBe(401);
});
