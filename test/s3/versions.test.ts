// S3's calls for versions and object lock. The rules beneath them are tested in test/gateway.
import type { S3 } from '@aws-sdk/client-s3';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startStore, type TestStore } from '../support/index.js';
import { bytesOf, codeIn, outcome, rawAt, s3At } from './support.js';

const DAY_MS = 86_400_000;
const inDays = (days: number) => new Date(Math.floor(Date.now() / 1000) * 1000 + days * DAY_MS);

let store: TestStore;
let s3: S3;
let raw: ReturnType<typeof rawAt>;

type At = { Bucket: string; Key: string; VersionId?: string };
const textOf = async ({ Bucket, Key, VersionId }: At) =>
  (await bytesOf(s3, Bucket, Key, { VersionId })).toString();
const setVersioning = (Bucket: string, Status: 'Enabled' | 'Suspended', more = {}) =>
  s3.putBucketVersioning({ Bucket, VersioningConfiguration: { Status, ...more } });

async function put(at: At, Body: string, more = {}): Promise<At> {
  return { ...at, VersionId: (await s3.putObject({ ...at, Body, ...more })).VersionId };
}

async function putInParts(at: At, Body: string, more = {}): Promise<At> {
  const upload = { ...at, UploadId: (await s3.createMultipartUpload({ ...at, ...more })).UploadId };
  const { ETag } = await s3.uploadPart({ ...upload, PartNumber: 1, Body });
  const MultipartUpload = { Parts: [{ PartNumber: 1, ETag }] };
  return { ...at, VersionId: (await s3.completeMultipartUpload({ ...upload, MultipartUpload })).VersionId };
}

beforeAll(async () => {
  store = await startStore({ scheme: '2+1', devices: 3, nodes: 1 });
  s3 = s3At(store.url, undefined, { maxAttempts: 1 });
  raw = rawAt(store.url);
  await s3.createBucket({ Bucket: 'kept' });
  await setVersioning('kept', 'Enabled');
  await s3.createBucket({ Bucket: 'locked', ObjectLockEnabledForBucket: true });
});
afterAll(() => store.close());

describe('versions', () => {
  const Bucket = 'kept';

  test('a bucket goes from plain to enabled to suspended, and its listing pages through all that it holds', async () => {
    const bucket = { Bucket: 'history' };
    const at = { ...bucket, Key: 'a b' };
    await s3.createBucket(bucket);
    expect((await put(at, 'plain')).VersionId).toBeUndefined();
    expect(await outcome(setVersioning('history', 'Enabled', { MFADelete: 'Enabled' }))).toBe(
      'NotImplemented',
    );
    expect((await s3.getBucketVersioning(bucket)).Status).toBeUndefined();

    await setVersioning('history', 'Enabled', { MFADelete: 'Disabled' });
    const second = await put(at, 'second');
    const marker = await s3.deleteObject(at);
    expect(await textOf({ ...at, VersionId: 'null' })).toBe('plain');
    await setVersioning('history', 'Suspended');
    expect((await s3.getBucketVersioning(bucket)).Status).toBe('Suspended');
    expect((await put(at, 'suspended')).VersionId).toBeUndefined();
    expect(await s3.headObject(at)).toMatchObject({ VersionId: 'null', ContentLength: 9 });

    const pages = [];
    for (let markers: object | undefined = {}; markers;) {
      const page = await s3.listObjectVersions({ ...bucket, MaxKeys: 1, ...markers });
      pages.push(page);
      markers = page.IsTruncated
        ? { KeyMarker: page.NextKeyMarker, VersionIdMarker: page.NextVersionIdMarker }
        : undefined;
    }
    expect(pages).toMatchObject([
      { Versions: [{ Key: 'a b', VersionId: 'null', IsLatest: true, Size: 9 }] },
      { DeleteMarkers: [{ VersionId: marker.VersionId, IsLatest: false }] },
      { Versions: [{ VersionId: second.VersionId, IsLatest: false, Size: 6 }] },
    ]);

    expect(await outcome(s3.deleteBucket(bucket))).toBe('BucketNotEmpty');
    const Objects = ['null', marker.VersionId, second.VersionId].map((VersionId) => ({
      Key: at.Key,
      VersionId,
    }));
    expect((await s3.deleteObjects({ ...bucket, Delete: { Objects } })).Deleted).toEqual([
      Objects[0],
      { ...Objects[1], DeleteMarker: true, DeleteMarkerVersionId: marker.VersionId },
      Objects[2],
    ]);
    expect(await outcome(s3.deleteBucket(bucket))).toBe('ok');
  });

  test('every call that takes an id acts on that version, and names it', async () => {
    const at = { Bucket, Key: 'calls' };
    const old = await putInParts(at, 'old');
    const latest = await put(at, 'latest');
    const TagSet = [{ Key: 'age', Value: 'old' }];
    const { VersionId } = old;
    expect(await s3.putObjectTagging({ ...old, Tagging: { TagSet } })).toMatchObject({ VersionId });
    expect(await s3.getObjectTagging(old)).toMatchObject({ VersionId, TagSet });
    expect(await s3.getObjectTagging(at)).toMatchObject({ VersionId: latest.VersionId, TagSet: [] });
    await s3.putObjectAcl({ ...old, ACL: 'public-read' });
    expect([(await s3.getObjectAcl(old)).Grants!.length, (await s3.getObjectAcl(at)).Grants!.length]).toEqual(
      [2, 1],
    );
    expect(await s3.headObject({ ...old, PartNumber: 1 })).toMatchObject({
      VersionId,
      ContentLength: 3,
      PartsCount: 1,
    });
    expect(await s3.getObjectAttributes({ ...old, ObjectAttributes: ['ObjectParts'] })).toMatchObject({
      VersionId,
      ObjectParts: { Parts: [{ Size: 3 }] },
    });

    const CopySource = `${Bucket}/calls?versionId=${VersionId}`;
    const upload = { ...at, UploadId: (await s3.createMultipartUpload(at)).UploadId };
    expect((await s3.uploadPartCopy({ ...upload, PartNumber: 1, CopySource })).CopySourceVersionId).toBe(
      VersionId,
    );
    expect(await outcome(s3.copyObject({ ...at, CopySource: `${Bucket}/calls` }))).toBe('InvalidRequest');
    const copy = await s3.copyObject({ ...at, CopySource });
    expect(copy.CopySourceVersionId).toBe(VersionId);
    expect(await s3.deleteObjectTagging(old)).toMatchObject({ VersionId });
    expect(await s3.headObject(at)).toMatchObject({ VersionId: copy.VersionId, TagCount: 1 });
    expect([await textOf(at), await textOf(latest)]).toEqual(['old', 'latest']);
  });

  test('a delete marker is told apart from a missing key, and deleting it brings the object back', async () => {
    const at = { Bucket, Key: 'marked' };
    const stored = await put(at, 'kept');
    const { VersionId, DeleteMarker } = await s3.deleteObject(at);
    const told = { 'x-amz-delete-marker': 'true', 'x-amz-version-id': VersionId };
    const head = (query = {}) => raw.send('HEAD', '/kept/marked', { query });
    expect(DeleteMarker).toBe(true);
    expect(await head()).toMatchObject({ status: 404, headers: told });
    expect(await head({ versionId: VersionId })).toMatchObject({
      status: 405,
      headers: { ...told, allow: 'DELETE', 'last-modified': expect.stringContaining('GMT') },
    });
    expect((await raw.send('HEAD', '/kept/never')).headers).not.toHaveProperty('x-amz-delete-marker');
    const copyOf = (query: string) =>
      outcome(s3.copyObject({ Bucket, Key: 'copy', CopySource: `kept/marked${query}` }));
    expect([await copyOf(''), await copyOf(`?versionId=${VersionId}`)]).toEqual([
      'NoSuchKey',
      'InvalidRequest',
    ]);
    expect(await outcome(s3.deleteObject({ ...at, IfMatch: '*' }))).toBe('PreconditionFailed');

    expect(await s3.deleteObject({ ...at, VersionId })).toMatchObject({ VersionId, DeleteMarker: true });
    expect(await outcome(s3.deleteObject({ ...stored, IfMatch: '"other"' }))).toBe('PreconditionFailed');
    expect(await textOf(at)).toBe('kept');
    expect(await outcome(s3.deleteObject({ ...at, VersionId }))).toBe('ok');
    expect(await outcome(s3.getObject({ ...at, VersionId }))).toBe('NoSuchVersion');
    for (const versionId of ['', '7'])
      expect(codeIn(await raw.send('DELETE', '/kept/marked', { query: { versionId } }))).toBe(
        'InvalidArgument',
      );
  });

  test('clients that delete the same versions at once all succeed', async () => {
    const stored = await Promise.all(
      ['a', 'b', 'a', 'b', 'a', 'b'].map((key) => put({ Bucket, Key: `raced/${key}` }, key)),
    );
    const Objects = stored.map(({ Key, VersionId }) => ({ Key, VersionId }));
    const replies = await Promise.all(
      [1, 2, 3, 4, 5].map(() => s3.deleteObjects({ Bucket, Delete: { Objects } })),
    );
    for (const { Deleted, Errors } of replies) expect({ Deleted, Errors }).toEqual({ Deleted: Objects });
    expect((await s3.listObjectVersions({ Bucket, Prefix: 'raced/' })).Versions).toBeUndefined();
    expect((await s3.listObjectsV2({ Bucket, Prefix: 'raced/' })).KeyCount).toBe(0);
  });
});

describe('object lock', () => {
  const Bucket = 'locked';
  const retained = (ObjectLockMode: string, days: number) => ({
    ObjectLockMode,
    ObjectLockRetainUntilDate: inDays(days),
  });

  test('a PUT, a copy, a multipart upload and a form each take a lock, which a copy does not inherit', async () => {
    const at = { Bucket, Key: 'ways' };
    const lock = { ...retained('COMPLIANCE', 1), ObjectLockLegalHoldStatus: 'ON' };
    const CopySource = `${Bucket}/ways`;
    const versions = [await put(at, 'put', lock), await putInParts(at, 'parts', lock)];
    versions.push({
      ...at,
      VersionId: (await s3.copyObject({ ...at, CopySource, ...lock } as never)).VersionId,
    });

    const Statement = {
      Effect: 'Allow',
      Principal: '*',
      Action: 's3:PutObject*',
      Resource: `arn:aws:s3:::${Bucket}/ways`,
    };
    await s3.putBucketPolicy({ Bucket, Policy: JSON.stringify({ Statement }) });
    const body = new FormData();
    body.set('key', at.Key);
    body.set('x-amz-object-lock-mode', 'COMPLIANCE');
    body.set('x-amz-object-lock-retain-until-date', lock.ObjectLockRetainUntilDate.toISOString());
    body.set('x-amz-object-lock-legal-hold', 'ON');
    body.set('file', new Blob(['form']));
    const { headers } = await fetch(`${store.url}/${Bucket}`, { method: 'POST', body });
    versions.push({ ...at, VersionId: headers.get('x-amz-version-id')! });

    expect(new Set(versions.map(({ VersionId }) => VersionId)).size).toBe(4);
    for (const version of versions) {
      expect(await s3.headObject(version)).toMatchObject({ ...lock, VersionId: version.VersionId });
      await expect(s3.deleteObject({ ...version, BypassGovernanceRetention: true })).rejects.toMatchObject({
        Code: 'AccessDenied',
        message: expect.stringMatching(/^Object lock protects/),
      });
    }
    await s3.copyObject({ Bucket, Key: 'free', CopySource });
    const free = { Bucket, Key: 'free' };
    for (const read of [s3.getObjectRetention(free), s3.getObjectLegalHold(free)].map(outcome))
      expect(await read).toBe('NoSuchObjectLockConfiguration');
  });

  test('governance yields only to a bypass, and a legal hold only to its release', async () => {
    const version = await put({ Bucket, Key: 'governed' }, 'x', retained('GOVERNANCE', 2));
    const retain = (Retention: object, BypassGovernanceRetention?: boolean) =>
      outcome(s3.putObjectRetention({ ...version, Retention, BypassGovernanceRetention }));
    const longer = { Mode: 'GOVERNANCE', RetainUntilDate: inDays(3) };
    expect(await retain(longer)).toBe('ok');
    for (const weaker of [{}, { ...longer, RetainUntilDate: inDays(1) }, { ...longer, Mode: 'COMPLIANCE' }])
      expect(await retain(weaker)).toBe('AccessDenied');
    expect((await s3.getObjectRetention(version)).Retention).toEqual(longer);
    expect(await outcome(s3.deleteObject(version))).toBe('AccessDenied');

    await s3.putObjectLegalHold({ ...version, LegalHold: { Status: 'ON' } });
    expect(await retain({}, true)).toBe('ok');
    expect(await outcome(s3.deleteObject(version))).toBe('AccessDenied');
    await s3.putObjectLegalHold({ ...version, LegalHold: { Status: 'OFF' } });
    expect((await s3.getObjectLegalHold(version)).LegalHold).toEqual({ Status: 'OFF' });
    expect(await outcome(s3.deleteObject(version))).toBe('ok');
  });

  test('a default retention holds for an upload without a checksum, and lock cannot be turned off', async () => {
    const bucket = { Bucket: 'by-default' };
    const configuration = (DefaultRetention: object) => ({
      ObjectLockEnabled: 'Enabled' as const,
      Rule: { DefaultRetention },
    });
    const configure = (period: object) =>
      outcome(s3.putObjectLockConfiguration({ ...bucket, ObjectLockConfiguration: configuration(period) }));
    const period = { Mode: 'GOVERNANCE', Days: 7 };
    await s3.createBucket(bucket);
    expect(await configure(period)).toBe('InvalidBucketState');
    await setVersioning('by-default', 'Enabled');
    expect(await configure({ ...period, Days: 0 })).toBe('InvalidRetentionPeriod');
    expect(await configure({ ...period, Years: 1 })).toBe('MalformedXML');
    expect(await configure(period)).toBe('ok');
    expect((await s3.getObjectLockConfiguration(bucket)).ObjectLockConfiguration).toEqual(
      configuration(period),
    );
    expect(await outcome(setVersioning('by-default', 'Suspended'))).toBe('InvalidBucketState');

    const earliest = inDays(7);
    await raw.send('PUT', '/by-default/k', { body: 'x' });
    const { Retention } = await s3.getObjectRetention({ ...bucket, Key: 'k' });
    expect(Retention!.RetainUntilDate! >= earliest && Retention!.RetainUntilDate! < inDays(8)).toBe(true);
  });

  test.each([
    ['locked', { mode: 'COMPLIANCE' }, 'InvalidArgument'],
    ['locked', { mode: 'FOREVER', 'retain-until-date': '2200-01-01T00:00:00Z' }, 'InvalidArgument'],
    ['locked', { mode: 'COMPLIANCE', 'retain-until-date': '2200-02-30T00:00:00Z' }, 'InvalidArgument'],
    ['locked', { mode: 'COMPLIANCE', 'retain-until-date': '2001-01-01T00:00:00Z' }, 'InvalidArgument'],
    ['locked', { 'legal-hold': 'yes' }, 'InvalidArgument'],
    ['kept', { 'legal-hold': 'ON' }, 'InvalidRequest'],
  ])('a PUT into %s with %j is %s, and stores nothing', async (bucket, lock, code) => {
    const headers = Object.fromEntries(
      Object.entries(lock).map(([name, value]) => [`x-amz-object-lock-${name}`, value]),
    );
    expect(codeIn(await raw.send('PUT', `/${bucket}/refused`, { headers, body: 'x' }))).toBe(code);
    expect(await outcome(s3.headObject({ Bucket: bucket, Key: 'refused' }))).toBe(404);
  });

  test('a policy can bound a lock, hide it, withhold the bypass, and single out a version', async () => {
    const at = { Bucket, Key: 'ruled' };
    const [spared, other] = [await put(at, 'spared'), await put(at, 'other')];
    const governed = await put(at, 'x', { ...retained('GOVERNANCE', 1), ObjectLockLegalHoldStatus: 'OFF' });
    const denying = (Action: string | string[], Condition?: object) => ({
      Effect: 'Deny',
      Principal: '*',
      Action,
      Resource: `arn:aws:s3:::${Bucket}/*`,
      Condition,
    });
    const Statement = [
      denying('s3:PutObjectRetention', {
        NumericGreaterThan: { 's3:object-lock-remaining-retention-days': 10 },
      }),
      denying('s3:PutObject', { StringNotEquals: { 's3:object-lock-mode': 'GOVERNANCE' } }),
      denying('s3:PutObject', {
        DateLessThan: { 's3:object-lock-retain-until-date': inDays(2).toISOString() },
      }),
      denying('s3:PutObjectLegalHold', { StringEquals: { 's3:object-lock-legal-hold': 'ON' } }),
      denying('s3:DeleteObjectVersion', { StringEquals: { 's3:versionid': spared.VersionId } }),
      denying(['s3:GetObjectRetention', 's3:BypassGovernanceRetention', 's3:DeleteObject']),
    ];
    await s3.putBucketPolicy({ Bucket, Policy: JSON.stringify({ Statement }) });

    for (const lock of [{}, retained('COMPLIANCE', 5), retained('GOVERNANCE', 1), retained('GOVERNANCE', 11)])
      expect(await outcome(put(at, 'x', lock)), JSON.stringify(lock)).toBe('AccessDenied');
    expect(await outcome(putInParts(at, 'x', retained('GOVERNANCE', 10)))).toBe('ok');
    const retain = (days: number) =>
      outcome(
        s3.putObjectRetention({
          ...governed,
          Retention: { Mode: 'GOVERNANCE', RetainUntilDate: inDays(days) },
        }),
      );
    expect([await retain(11), await retain(10)]).toEqual(['AccessDenied', 'ok']);
    const hold = (Status: 'ON' | 'OFF') =>
      outcome(s3.putObjectLegalHold({ ...governed, LegalHold: { Status } }));
    expect([await hold('ON'), await hold('OFF')]).toEqual(['AccessDenied', 'ok']);

    const { ObjectLockMode, ObjectLockRetainUntilDate, ObjectLockLegalHoldStatus } =
      await s3.headObject(governed);
    expect([ObjectLockMode, ObjectLockRetainUntilDate, ObjectLockLegalHoldStatus]).toEqual([
      undefined,
      undefined,
      'OFF',
    ]);
    expect(await outcome(s3.deleteObject({ ...governed, BypassGovernanceRetention: true }))).toBe(
      'AccessDenied',
    );
    const Objects = [spared, other].map(({ Key, VersionId }) => ({ Key, VersionId }));
    expect(await s3.deleteObjects({ Bucket, Delete: { Objects } })).toMatchObject({
      Errors: [{ ...Objects[0], Code: 'AccessDenied' }],
      Deleted: [Objects[1]],
    });
  });
});
