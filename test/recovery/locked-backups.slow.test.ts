// A locked bucket on a real store, against a stolen key and against the loss of the whole catalog.
import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { bytesOf, outcome, s3At } from '../s3/support.js';
import { eventually, spawnApus, startStore, TestProcess } from '../support/index.js';

const DAY = 86_400_000;
const DEFAULT_LOCK = {
  ObjectLockEnabled: 'Enabled',
  Rule: { DefaultRetention: { Mode: 'COMPLIANCE', Days: 1 } },
};

let store: Awaited<ReturnType<typeof startStore>>;
let admin: ReturnType<typeof s3At>;
beforeAll(async () => {
  store = await startStore({ scheme: '2+1', devices: 4 });
  admin = s3At(store.url, undefined, { maxAttempts: 1 });
});
afterAll(() => store?.close());

async function createLocked(Bucket: string) {
  await admin.createBucket({ Bucket, ObjectLockEnabledForBucket: true });
  await admin.putObjectLockConfiguration({ Bucket, ObjectLockConfiguration: DEFAULT_LOCK });
}

async function versionsIn(Bucket: string) {
  const { Versions = [], DeleteMarkers = [] } = await admin.listObjectVersions({ Bucket });
  return { Versions, DeleteMarkers };
}

test('a restic backup survives all that its stolen key can do, and a restore brings it back', async () => {
  const Bucket = 'backups';
  await createLocked(Bucket);
  const { key } = JSON.parse(await store.run('key', 'add', 'test:tester', '--read-write', Bucket, '--json'));
  const env = {
    AWS_ACCESS_KEY_ID: key.id,
    AWS_SECRET_ACCESS_KEY: key.secret,
    RESTIC_REPOSITORY: `s3:${store.url}/${Bucket}`,
    RESTIC_PASSWORD: 'password',
  };
  const restic = (...args: string[]) => new TestProcess('restic', ['--no-cache', ...args], env).ended();
  const [source, target] = ['source', 'target'].map((name) => path.join(store.dir, name));
  const files = { empty: Buffer.alloc(0), note: Buffer.from('keep me'), photo: randomBytes(3 * 2 ** 20) };
  fs.mkdirSync(source);
  for (const [name, bytes] of Object.entries(files)) fs.writeFileSync(path.join(source, name), bytes);
  expect(await restic('init')).toMatchObject({ code: 0 });
  expect(await restic('backup', source)).toMatchObject({ code: 0 });
  const to = new Date().toISOString();
  const current = async () =>
    (await admin.listObjectsV2({ Bucket })).Contents.map(({ Key, ETag }) => ({ Key, ETag }));
  const [good, { Versions: saved }] = [await current(), await versionsIn(Bucket)];

  const thief = s3At(store.url, `${key.id} ${key.secret}`, { maxAttempts: 1 });
  const soon = { Mode: 'GOVERNANCE', RetainUntilDate: new Date(Date.now() + 60_000) };
  // The key's policy refuses these for the thief. For the account's admin, only the lock does.
  for (const client of [thief, admin]) {
    for (const { Key, VersionId } of saved) {
      const version = { Bucket, Key, VersionId, BypassGovernanceRetention: true };
      expect(await outcome(client.deleteObject(version))).toBe('AccessDenied');
      expect(await outcome(client.putObjectRetention({ ...version, Retention: soon }))).toBe('AccessDenied');
    }
    const Objects = saved.map(({ Key, VersionId }) => ({ Key, VersionId }));
    expect((await client.deleteObjects({ Bucket, Delete: { Objects } })).Errors).toHaveLength(saved.length);
  }
  const suspension = { Bucket, VersioningConfiguration: { Status: 'Suspended' } };
  const Rules = [{ Status: 'Enabled', Filter: {}, NoncurrentVersionExpiration: { NoncurrentDays: 1 } }];
  const refusals = [
    thief.putBucketVersioning(suspension),
    thief.putBucketLifecycleConfiguration({ Bucket, LifecycleConfiguration: { Rules } }),
    thief.putObjectLockConfiguration({ Bucket, ObjectLockConfiguration: { ObjectLockEnabled: 'Enabled' } }),
    thief.deleteBucket({ Bucket }),
  ];
  expect(await Promise.all(refusals.map(outcome))).toEqual(refusals.map(() => 'AccessDenied'));
  expect(await outcome(admin.putBucketVersioning(suspension))).toBe('InvalidBucketState');

  for (const [at, { Key }] of good.entries()) {
    await thief.putObject({ Bucket, Key, Body: 'encrypted' });
    if (at % 2 === 0) await thief.deleteObject({ Bucket, Key });
  }
  const notes = Array.from({ length: 60 }, (_, at) => `snapshots/ransom-${at}`);
  await Promise.all(notes.map((Key) => thief.putObject({ Bucket, Key, Body: 'pay' })));
  expect((await restic('snapshots')).code).not.toBe(0);

  const damage = good.length + notes.length;
  const count = async () => Object.values(await versionsIn(Bucket)).flat().length;
  const before = await count();
  expect(await store.run('restore', Bucket, '--to', to, '--dry-run')).toMatch(
    new RegExp(`^restore +config .*${good.length} to be restored .* 60 to be hidden`, 'ms'),
  );
  const first = spawnApus(['restore', `AUTH_test/${Bucket}`, '--to', to, '--json', '--dir', store.dir]);
  first.child.stdout.on('data', function interrupt() {
    if (!first.stdout.includes('"restored"')) return;
    first.child.stdout.off('data', interrupt);
    first.child.kill('SIGINT');
  });
  const { code, stdout } = await first.ended();
  const { totals, stopped } = JSON.parse(stdout);
  expect(first.stderr, 'a progress bar').not.toContain('%');
  expect([code, stopped, totals.failed]).toEqual([1, 'it was interrupted', 0]);
  expect(totals.restored + totals.hidden).toBeLessThan(damage);
  expect(await store.run('restore', Bucket, '--to', to)).toContain(
    `${good.length - totals.restored} restored`,
  );
  expect([await current(), await count()]).toEqual([good, before + damage]);
  expect((await versionsIn(Bucket)).Versions.map(({ VersionId }) => VersionId)).toEqual(
    expect.arrayContaining(saved.map(({ VersionId }) => VersionId)),
  );

  expect(await restic('check', '--read-data')).toMatchObject({ code: 0 });
  expect(await restic('restore', 'latest', '--target', target)).toMatchObject({ code: 0 });
  for (const [name, bytes] of Object.entries(files))
    expect(fs.readFileSync(path.join(target, source, name)).equals(bytes)).toBe(true);
});

test('versions, markers, locks and settings come back when every copy of the catalog is lost', async () => {
  const Bucket = 'vault';
  const put = async (Key: string, Body: string, more = {}) => {
    const { VersionId } = await admin.putObject({ Bucket, Key, Body, ...more });
    return { Bucket, Key, VersionId };
  };
  await admin.createBucket({ Bucket });
  await put('k', 'null');
  await admin.putBucketVersioning({ Bucket, VersioningConfiguration: { Status: 'Enabled' } });
  await admin.putObjectLockConfiguration({
    Bucket,
    ObjectLockConfiguration: { ObjectLockEnabled: 'Enabled' },
  });
  const held = await put('k', 'held');
  await admin.putObjectLegalHold({ ...held, LegalHold: { Status: 'ON' } });
  await admin.deleteObject(await put('k', 'deleted for good'));
  await admin.putObjectLockConfiguration({ Bucket, ObjectLockConfiguration: DEFAULT_LOCK });
  const [retained, hidden] = [await put('k', 'retained'), await put('hidden', 'behind a marker')];
  const Retention = { Mode: 'COMPLIANCE', RetainUntilDate: new Date(Date.now() + 9 * DAY) };
  await admin.putObjectRetention({ ...retained, Retention });
  await admin.deleteObject({ Bucket, Key: 'hidden' });
  const Rules = [
    { ID: 'old', Status: 'Enabled', Filter: {}, NoncurrentVersionExpiration: { NoncurrentDays: 30 } },
  ];
  await admin.putBucketLifecycleConfiguration({ Bucket, LifecycleConfiguration: { Rules } });

  const state = async () => ({
    ...(await versionsIn(Bucket)),
    current: (await admin.listObjectsV2({ Bucket })).Contents,
    latest: String(await bytesOf(admin, Bucket, 'k')),
    behindMarker: [
      await outcome(admin.getObject({ Bucket, Key: 'hidden' })),
      (await admin.headObject(hidden)).ETag,
    ],
    retention: (await admin.getObjectRetention(retained)).Retention,
    hold: (await admin.getObjectLegalHold(held)).LegalHold,
    versioning: (await admin.getBucketVersioning({ Bucket })).Status,
    lock: (await admin.getObjectLockConfiguration({ Bucket })).ObjectLockConfiguration,
    rules: (await admin.getBucketLifecycleConfiguration({ Bucket })).Rules,
  });
  const deletes = async () =>
    new Set(
      await Promise.all([held, retained, hidden].map((version) => outcome(admin.deleteObject(version)))),
    );
  const before = await state();
  expect(before).toMatchObject({
    Versions: { length: 4 },
    DeleteMarkers: { length: 1 },
    hold: { Status: 'ON' },
    lock: DEFAULT_LOCK,
    rules: Rules,
  });
  expect([...(await deletes())]).toEqual(['AccessDenied']);

  // Without an auditor, the listings stay lost until the test has them rebuilt.
  await store.run('scale', 'auditor', '0');
  await store.stop();
  for (const device of store.devices())
    fs.rmSync(path.join(store.devicePath(device), 'catalog'), { recursive: true });
  await store.start();
  expect([...(await deletes())]).toEqual(['ServiceUnavailable']);
  expect(await store.run('locate', 'AUTH_test/vault/k')).toMatch(
    new RegExp(`^Version id ${retained.VersionId}\\n.*margin 1.*pointer.*margin 1`, 's'),
  );

  let isRebuilt = false;
  const rebuilding = store
    .run('scale', 'auditor', '1')
    .then(() => eventually(state))
    .finally(() => (isRebuilt = true));
  await eventually(async () => {
    for (const code of await deletes()) expect.soft(['ServiceUnavailable', 'AccessDenied']).toContain(code);
    return isRebuilt;
  });
  expect(await rebuilding).toEqual(before);
  expect([...(await deletes())]).toEqual(['AccessDenied']);
  const located = await store.run('locate', 'AUTH_test/vault/k', '--version-id', held.VersionId, '--json');
  expect(JSON.parse(located)).toMatchObject({ versionId: held.VersionId, locations: [{ margin: 1 }] });
});
