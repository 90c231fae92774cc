// The pages of buckets, users, devices and health in a browser, on one real store. The last tests destroy its data.
import fs from 'node:fs';
import type { Browser, Locator } from 'playwright-core';
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { outcome, s3At } from '../s3/support.js';
import { seededBytes, startStore, SwiftClient, type TestStore } from '../support/index.js';
import { type ConsoleTab, launchBrowser, openConsole, PHONE, textOf } from './browser.js';

const MARKUP = '<img src=x onerror=alert(1)>"&';
const Bucket = 'site';

let store: TestStore;
let browser: Browser;
let tab: ConsoleTab;
let s3: ReturnType<typeof s3At>;

const dialog = () => tab.page.getByRole('dialog');
const field = (within: Locator, label: string) => within.getByLabel(label, { exact: true });
const entry = (name: string) => tab.page.getByRole('listitem', { name, exact: true });
const openBucket = (container: string) => tab.go('buckets', { account: 'AUTH_test', container });

async function agree(title: string) {
  await tab.button(title, dialog()).click();
  await dialog()
    .filter({ has: tab.button(title) })
    .waitFor({ state: 'detached' });
}

async function save(form: Locator, consent?: string) {
  await tab.button('Save', form).click();
  if (consent) await agree(consent);
  await textOf(form.getByRole('status')).toBe('Saved');
}

async function takeSecret() {
  const [id, secret] = [
    await dialog()
      .getByLabel(/^(User|Access key id)$/)
      .inputValue(),
    await field(dialog(), 'Secret').inputValue(),
  ];
  await agree('Done');
  return { id, secret, client: s3At(store.url, `${id} ${secret}`) };
}

/** Calls the console as its pages do, with a token of the API. */
async function ask(token: string, method: string, path: string, body?: object) {
  const reply = await fetch(`${tab.url}/api/${path}`, {
    method,
    headers: { 'x-auth-token': token },
    body: JSON.stringify(body),
  });
  return { status: reply.status, ...(await reply.json()) };
}

async function expectToFitPhone() {
  const desktop = tab.page.viewportSize()!;
  await tab.page.setViewportSize(PHONE);
  expect(await tab.overflow()).toBeLessThanOrEqual(0);
  await tab.page.setViewportSize(desktop);
}

beforeAll(async () => {
  [store, browser] = await Promise.all([startStore({ nodes: 2 }), launchBrowser()]);
  s3 = s3At(store.url);
  tab = await openConsole(browser, store);
  await Promise.all([s3.createBucket({ Bucket }), store.request('PUT', MARKUP)]);
  await s3.putObject({ Bucket, Key: 'open/page', Body: 'hello' });
  // Auditors look for due passes every 20 s. At this rate the scrub of a device with this object does not end.
  await store.put('large', seededBytes(3_000_000, 2));
  await Promise.all([
    store.run('tune', 'auditScrubHours=0', 'auditBytesPerSecond=1'),
    tab.signIn('test:tester', 'testing'),
  ]);
});
afterEach(() => expect(tab.offences.splice(0)).toEqual([]));
afterAll(() => Promise.all([browser?.close(), store?.close()]));

describe('a bucket', () => {
  const anonymousRead = async () =>
    (await new SwiftClient(store.url).request('GET', `/${Bucket}/open/page`)).status;

  test('is marked public exactly while a stranger can read it', async () => {
    await tab.go('objects', { container: Bucket });
    await tab.page.getByRole('link', { name: 'Settings' }).click();
    const [policy, block, mark] = [
      tab.card('Policy'),
      tab.card('Block public access'),
      tab.card('Public access').locator('h2'),
    ];
    await textOf(mark).toBe('Not public');
    await field(policy, 'The policy as JSON').fill('{"Statement": ');
    await tab.button('Save', policy).click();
    await textOf(policy.getByRole('alert')).toContain('The policy is not JSON');
    await tab.button('Discard', policy).click();

    await field(policy, 'Allow').selectOption('everyone');
    await field(policy, 'Under the prefix').fill('open/');
    await tab.button('Add to the policy').click();
    await save(policy, 'Make it public');
    await textOf(mark).toBe('Public');
    expect(await anonymousRead()).toBe(200);

    await block.getByLabel('RestrictPublicBuckets').check();
    await save(block);
    await textOf(mark).toBe('Not public');
    expect(await anonymousRead()).toBe(403);
    await block.getByLabel('RestrictPublicBuckets').uncheck();
    await save(block, 'Lift the block');
    // An admin whom the policy denies everything must still be able to take it away.
    const Statement = { Effect: 'Deny', Principal: '*', Action: '*', Resource: `arn:aws:s3:::${Bucket}` };
    await field(policy, 'The policy as JSON').fill(JSON.stringify({ Statement }));
    await save(policy);
    await textOf(mark).toBe('Access not known');
    await field(policy, 'The policy as JSON').fill('');
    await save(policy);
    await textOf(mark).toBe('Not public');
    expect(await anonymousRead()).toBe(403);
  });

  test('with a name full of markup, opened through Swift, is listed as public and takes a quota', async () => {
    await store.request('POST', MARKUP, {
      headers: { 'x-container-read': '.r:*', 'x-container-meta-quota-bytes': '1025' },
    });
    await tab.go('buckets');
    const row = tab.page.getByRole('row').filter({ hasText: MARKUP });
    await textOf(row.locator('.badge')).toBe('Public');
    await expectToFitPhone();
    await row.getByRole('link').click();
    await field(tab.card('Quota'), 'Objects').fill('0');
    await save(tab.card('Quota'));
    await textOf(tab.card('Use')).toContain('0 of 0');
    expect((await store.request('HEAD', MARKUP)).headers['x-container-meta-quota-bytes']).toBe('1025');
    expect((await store.request('PUT', `${MARKUP}/o`, { body: 'x' })).status).toBe(413);
  });

  test('keeps what its forms did not touch, and what another client has changed meanwhile', async () => {
    const Tags = [{ Key: MARKUP, Value: '' }];
    const Rules = [
      {
        ID: 'old',
        Status: 'Disabled' as const,
        Prefix: 'a\tb',
        Expiration: { Date: new Date('2100-01-01') },
      },
      {
        ID: MARKUP,
        Status: 'Enabled' as const,
        Filter: { And: { Prefix: 'logs/', Tags, ObjectSizeGreaterThan: 0 } },
        Expiration: { Days: 30, ExpiredObjectDeleteMarker: false },
      },
    ];
    await s3.putBucketLifecycleConfiguration({ Bucket, LifecycleConfiguration: { Rules } });
    const rule = {
      ApplyServerSideEncryptionByDefault: { SSEAlgorithm: 'aws:kms' as const },
      BucketKeyEnabled: true,
    };
    await s3.putBucketEncryption({ Bucket, ServerSideEncryptionConfiguration: { Rules: [rule] } });
    await openBucket(Bucket);
    const [lifecycle, encryption] = [tab.card('Lifecycle'), tab.card('Encryption')];
    await lifecycle.getByText('Rule 2').click();
    await field(lifecycle, 'Delete after (days)').fill('60');
    await expectToFitPhone();
    await save(lifecycle, 'Save the rules');
    const edited = { ...Rules[1], Expiration: { Days: 60, ExpiredObjectDeleteMarker: false } };
    expect((await s3.getBucketLifecycleConfiguration({ Bucket })).Rules).toEqual([Rules[0], edited]);

    await field(encryption, 'Root key').fill('no-such-key');
    await tab.button('Save', encryption).click();
    await textOf(encryption.getByRole('alert')).toContain('no root key of that name');
    await field(encryption, 'Root key').fill('');
    await encryption.getByLabel('SSE-C').check();
    await save(encryption);
    const { ServerSideEncryptionConfiguration: saved } = await s3.getBucketEncryption({ Bucket });
    expect(saved?.Rules).toEqual([{ ...rule, BlockedEncryptionTypes: { EncryptionType: ['SSE-C'] } }]);

    await tab.button('Add a rule', lifecycle).click();
    await tab.button('Save', lifecycle).click();
    await tab.button('Save the rules').click();
    await textOf(dialog().getByRole('alert')).toContain('In lifecycle rule 3, there is no action');
    await agree('Cancel');
    await field(lifecycle.getByRole('group', { name: 'Rule 3' }), 'Abort uploads after (days)').fill('7');
    await s3.putBucketLifecycleConfiguration({ Bucket, LifecycleConfiguration: { Rules: [Rules[0]!] } });
    await tab.button('Save', lifecycle).click();
    await tab.button('Save the rules').click();
    await textOf(dialog().getByRole('alert')).toContain('has changed since the form showed it');
    await agree('Cancel');
    expect((await s3.getBucketLifecycleConfiguration({ Bucket })).Rules).toEqual([Rules[0]]);
  });

  test('gets CORS rules, versioning and a lock', async () => {
    const [cors, versioning, lock] = [tab.card('CORS'), tab.card('Versioning'), tab.card('Object lock')];
    await tab.button('Add a rule', cors).click();
    await field(cors, 'Origins').fill('*.*');
    await tab.button('Save', cors).click();
    await textOf(cors.getByRole('alert')).toContain('at most one *');
    await field(cors, 'Origins').fill(' https://a.test \n\nhttps://b.test\n');
    await field(cors, 'PUT').check();
    await save(cors);
    expect((await s3.getBucketCors({ Bucket })).CORSRules).toEqual([
      { AllowedOrigins: ['https://a.test', 'https://b.test'], AllowedMethods: ['GET', 'HEAD', 'PUT'] },
    ]);

    await field(versioning, 'State').selectOption('Enabled');
    await save(versioning);
    await field(lock, 'Lock').selectOption('compliance');
    await field(lock, 'Retention').fill('2');
    await tab.button('Save', lock).click();
    expect(await tab.button('Lock', dialog()).isDisabled()).toBe(true);
    await dialog().getByRole('textbox').fill(Bucket);
    await agree('Lock');
    const { ObjectLockConfiguration } = await s3.getObjectLockConfiguration({ Bucket });
    expect(ObjectLockConfiguration?.Rule).toEqual({ DefaultRetention: { Mode: 'COMPLIANCE', Days: 2 } });
    await field(versioning, 'State').selectOption('Suspended');
    await tab.button('Save', versioning).click();
    await textOf(versioning.getByRole('alert')).toContain('cannot be suspended');
  });
});

describe("an account's admin", () => {
  const read = (client: typeof s3) => outcome(client.getObject({ Bucket, Key: 'open/page' }));

  test("sees its account's users, and can neither add nor manage them", async () => {
    await tab.go('users');
    await textOf(tab.card('test:tester3')).toContain('Only a .reseller_admin');
    expect(await tab.card('test:tester3').getByRole('button').count()).toBe(0);
    expect(await tab.button('Add a user').count()).toBe(0);
    expect(await tab.card('admin:admin').count()).toBe(0);
  });

  test('makes a read-only key, which changes no setting, and disables and removes it', async () => {
    await tab.button('Add a key', tab.card('test:tester')).click();
    await field(dialog(), 'What it is for').fill(MARKUP);
    await field(dialog(), 'In').fill(`${Bucket} `);
    await field(dialog(), 'Expires').fill('90');
    await tab.button('Add', dialog()).click();
    await textOf(dialog().getByRole('alert')).toContain('has no unit');
    await field(dialog(), 'Expires').fill('90d');
    await agree('Add');
    const { id, secret, client } = await takeSecret();
    await textOf(entry(id)).toContain(MARKUP);
    await expectToFitPhone();
    expect(await read(client)).toBe('ok');
    expect(await outcome(client.deleteObject({ Bucket, Key: 'open/page' }))).toBe('AccessDenied');

    const holder = await openConsole(browser, store);
    await holder.signIn(id, secret);
    await holder.go('buckets', { container: Bucket });
    await textOf(holder.card('Versioning')).toContain('You may not change this');
    await textOf(holder.card('Policy')).toContain('You may not see this setting');
    expect(await holder.button('Save').count()).toBe(0);
    expect(await holder.page.getByRole('link', { name: 'Users' }).count()).toBe(0);
    await holder.page.close();

    for (const [action, isAccepted] of [
      ['Disable', false],
      ['Enable', true],
      ['Remove', false],
    ] as const) {
      await tab.button(action, entry(id)).click();
      await agree(action);
      expect((await read(client)) === 'ok', action).toBe(isAccepted);
    }
    expect(store.log).not.toContain(secret);
  });

  test('sees the devices, and cannot change them', async () => {
    await tab.go('devices');
    await textOf(tab.card('Devices')).toContain('only a .reseller_admin may change them');
    expect(await tab.card('Devices').getByRole('button').count()).toBe(0);
    await textOf(tab.card('Processes')).toMatch(/proxy.*Apus \d+\.\d+/);
  });
});

describe('an operator', () => {
  const badge = (device: string) => entry(device).locator('.badge');
  const act = async (device: string, action: string) => {
    await tab.button(action, entry(device)).click();
    await agree(action);
  };

  test('adds a user, rotates its key and removes it', async () => {
    const name = `test:${MARKUP.replaceAll(' ', '')}`;
    await tab.signIn('admin:admin', 'admin');
    await tab.go('users');
    await tab.button('Add a user').click();
    await field(dialog(), 'Account').fill('test');
    await field(dialog(), 'User').fill(name.slice('test:'.length));
    await dialog().getByRole('checkbox').first().check();
    await agree('Add');
    const first = await takeSecret();
    await store.signIn(name, first.secret);
    expect(await tab.page.content()).not.toContain(first.secret);

    await tab.button('Rotate its key', tab.card(name)).click();
    await agree('Replace');
    const second = await takeSecret();
    await expect(store.signIn(name, first.secret)).rejects.toThrow('401');
    await store.signIn(name, second.secret);
    await tab.button('Remove user', tab.card(name)).click();
    await agree('Remove');
    await expect(store.signIn(name, second.secret)).rejects.toThrow('401');
    for (const { secret } of [first, second]) expect(store.log).not.toContain(secret);
  });

  test('releases and resumes disks, but never one that reads need', async () => {
    await store.put('kept', seededBytes(5000, 1));
    const [first, second, third] = store.homes('kept') as [string, string, string];
    await tab.signIn('admin:admin', 'admin');
    await tab.go('devices');
    await act(first, 'Release');
    await textOf(entry(first)).toContain('it can be unmounted');
    store.unplug(second);
    await textOf(entry(second)).toContain('Put the disk back');
    await expectToFitPhone();
    await tab.button('Release', entry(third)).click();
    await tab.button('Release', dialog()).click();
    await textOf(dialog().getByRole('alert')).toContain(`Without ${third}, too little would be left`);
    await agree('Cancel');
    store.plugIn();
    await act(first, 'Resume');
    for (const device of [first, second]) await textOf(badge(device)).toBe('up');
  });

  test('drains a disk until it is safe to pull, and takes it back', async () => {
    const disk = store.homes('large')[0]!;
    // Held still, so that the page is sure to see the move.
    await store.run('tune', 'repairMibPerSecond=0.000001');
    await act(disk, 'Drain');
    await textOf(tab.card('Moves')).toMatch(/\d+ objects? to move or repair \d+%/);
    await store.run('tune', 'repairMibPerSecond=default');
    await textOf(entry(disk)).toContain(`apus device remove ${disk}`);
    const other = store.homes('large')[0]!;
    await entry(other).getByText('Path, partners and audits').click();
    await textOf(entry(other)).toMatch(/Partners heard.*d\d \(\d+ s ago\)/);
    await act(disk, 'Stop draining');
    expect(store.topology.devices.find(({ name }) => name === disk)?.weight).toBe(100);
    await textOf(tab.card('Moves')).toContain('Nothing is moving');
  });

  test('follows a migration and an audit', async () => {
    await textOf(tab.card('Migrations')).toContain('None is running');
    await store.run('policy', 'add', 'copies', '--replicas', '3');
    await store.run('tune', 'repairMibPerSecond=0.01');
    await store.run('migrate', 'AUTH_test/c', 'copies', '--no-wait');
    await textOf(tab.card('Migrations')).toMatch(/AUTH_test\/c to copies \d+%/);
    await textOf(tab.card('Audits')).toMatch(/Scrub of d\d \d+%/);
    await store.run('tune', 'repairMibPerSecond=0', 'auditBytesPerSecond=0');
    await textOf(tab.card('Audits')).toContain('Audits are paused');
  });
});

describe('Health', () => {
  const verdict = () => tab.card('Health');

  test('is not green while the console is frozen, and shows no outage afterwards', async () => {
    await tab.go('health');
    await textOf(verdict()).toContain('Healthy');
    const states = new Set<string>();
    tab.page.on('response', (reply) => {
      if (reply.url().endsWith('/api/health'))
        void reply.json().then(
          ({ state }) => states.add(state),
          () => undefined,
        );
    });
    const pid = await store.signal('console', 'SIGSTOP');
    await textOf(verdict()).toContain('Unknown. The console does not answer');
    expect(await verdict().getAttribute('class')).toContain('warn');
    process.kill(pid, 'SIGCONT');
    await textOf(verdict()).toContain('Healthy');
    expect([...states].filter((state) => state === 'degraded' || state === 'unreadable')).toEqual([]);
  });

  test('is red, and counts nothing, with all disks down', async () => {
    store.unplug(...store.devices());
    await textOf(tab.card('Repair')).toContain('Cannot work');
    expect(await verdict().getAttribute('class')).toContain('bad');
    await textOf(tab.card('Objects by margin')).toContain('not counted');
    await textOf(tab.card('Capacity')).toContain('Not known');
    await tab.go('objects', { account: 'AUTH_test', container: Bucket });
    await textOf(tab.page.locator('main')).toContain('Too few devices answered. See the Health page');
    store.plugIn();
    await tab.go('health');
    await textOf(verdict()).toContain('Healthy');
  });

  test('says that data is gone after three of its disks were replaced', async () => {
    const homes = store.homes('open/page', Bucket).slice(0, 3);
    store.unplug(...homes);
    await textOf(tab.card('Cannot be read now')).toContain('site/open/page');
    await textOf(tab.card('Repair')).toContain('Waiting for devices');
    for (const device of homes) fs.mkdirSync(store.devicePath(device));
    await textOf(tab.card('Gone for good')).toContain('site/open/page');
    await textOf(tab.card('Repair')).toContain('Cannot repair');
    await expectToFitPhone();
  });
});

test('a drain that would leave too few devices is refused with its reason', async () => {
  const reseller = await store.signIn('admin:admin', 'admin');
  const answers = [];
  for (const { id } of store.topology.devices.slice(0, 3))
    answers.push(await ask(reseller, 'POST', `device/weight?id=${id}`, { weight: 0 }));
  expect(answers.map(({ status }) => status)).toEqual([200, 200, 409]);
  expect(answers[2].error).toMatch(/6 .*devices/);
});
