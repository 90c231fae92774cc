// Encryption through the S3 API, with the AWS SDK, at a proxy that speaks TLS and has a keyring which the tests change.
import { hash } from 'node:crypto';
import fs from 'node:fs';
import https from 'node:https';
import path from 'node:path';
import type { S3 } from '@aws-sdk/client-s3';
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { MemoryKeyring } from '#encryption';
import { encodeForm, signedFields } from '../s3/form-support.js';
import { addProxy, bytesOf, codeIn, outcome, rawAt, s3At } from '../s3/support.js';
import { makeCertificate } from '../support/certificate.js';
import { md5, MiB, seededBytes, startStore, SwiftClient, type TestStore } from '../support/index.js';

const SSE = 'x-amz-server-side-encryption';
const Bucket = 'vault';
const Body = seededBytes(150_000);
const Metadata = { patient: 'a-name-to-hide' };
const ROOT_KEYS = ['payroll', 'current'].map((name) => ({ name, secret: seededBytes(32, name) }));
const keyring = new MemoryKeyring(ROOT_KEYS);

function customerKey(seed: string) {
  const bytes = seededBytes(32, seed);
  const [text, digest] = [bytes.toString('base64'), hash('md5', bytes, 'base64')];
  return {
    bytes,
    digest,
    given: { SSECustomerAlgorithm: 'AES256', SSECustomerKey: text },
    ofSource: { CopySourceSSECustomerAlgorithm: 'AES256', CopySourceSSECustomerKey: text },
    shown: { SSECustomerAlgorithm: 'AES256', SSECustomerKeyMD5: digest },
    headers: {
      [`${SSE}-customer-algorithm`]: 'AES256',
      [`${SSE}-customer-key`]: text,
      [`${SSE}-customer-key-md5`]: digest,
    },
  };
}
const [mine, other] = [customerKey('mine'), customerKey('other')];
const AES256 = { ServerSideEncryption: 'AES256' } as const;
const PAYROLL = { ServerSideEncryption: 'aws:kms', SSEKMSKeyId: 'payroll' } as const;

/** What a write sends, what its replies show, and what a later read or copy must send. */
const KINDS = [
  { name: 'plain', asked: {}, shown: {}, key: {}, ofSource: {} },
  { name: 'AES256', asked: AES256, shown: AES256, key: {}, ofSource: {} },
  { name: 'kms', asked: PAYROLL, shown: PAYROLL, key: {}, ofSource: {} },
  { name: 'own', asked: mine.given, shown: mine.shown, key: mine.given, ofSource: mine.ofSource },
];

const shownIn = (reply: object) =>
  Object.fromEntries(Object.entries(reply).filter(([name]) => /^(SSE|ServerSide)/.test(name)));

let store: TestStore;
let proxy: Awaited<ReturnType<typeof addProxy>>;
let s3: S3;
let web: SwiftClient;
let raw: ReturnType<typeof rawAt>;

beforeAll(async () => {
  store = await startStore({ scheme: '2+1', devices: 3, args: ['--trusted-proxies', '127.0.0.1'] });
  const files = makeCertificate(store.dir);
  const tls = { cert: fs.readFileSync(files.cert), key: fs.readFileSync(files.key) };
  proxy = await addProxy(store, {}, { keyring, tls });
  const httpsAgent = new https.Agent({ ca: tls.cert, keepAlive: true });
  s3 = s3At(proxy.url, undefined, { maxAttempts: 1, requestHandler: { httpsAgent } });
  [web, raw] = [new SwiftClient(proxy.url, tls.cert), rawAt(proxy.url)];
  await s3.createBucket({ Bucket });
});
afterEach(() => void Object.assign(keyring, { keys: ROOT_KEYS, encryptsAll: false }));
afterAll(async () => {
  s3.destroy();
  await proxy.stop();
  await store.close();
});

describe.each(KINDS)('$name', ({ name, asked, shown, key, ofSource }) => {
  const at = { Bucket, Key: name };

  test('an object comes back with its metadata and checksum, whole or in ranges', async () => {
    const put = await s3.putObject({ ...at, Body, Metadata, ChecksumAlgorithm: 'SHA256', ...asked });
    const head = await s3.headObject({ ...at, ChecksumMode: 'ENABLED', ...key });
    const range = await s3.getObject({ ...at, Range: 'bytes=65530-131080', IfMatch: put.ETag, ...key });
    expect([put, head, range].map(shownIn)).toEqual([shown, shown, shown]);
    expect(Body.subarray(65530, 131081).equals(await range.Body!.transformToByteArray())).toBe(true);
    expect(md5(await bytesOf(s3, Bucket, name, key))).toBe(md5(Body));

    const ChecksumSHA256 = hash('sha256', Body, 'base64');
    expect(head).toMatchObject({ ETag: put.ETag, ContentLength: Body.length, Metadata, ChecksumSHA256 });
    expect(put.ETag === `"${md5(Body)}"`).toBe(name !== 'own');
    expect(
      await s3.getObjectAttributes({ ...at, ObjectAttributes: ['Checksum', 'ObjectSize'], ...key }),
    ).toMatchObject({ Checksum: { ChecksumSHA256 }, ObjectSize: Body.length });
    const { Contents } = await s3.listObjectsV2({ Bucket, Prefix: name });
    expect(Contents).toMatchObject([{ ETag: put.ETag, Size: Body.length }]);
  });

  test('a copy is encrypted as its own request says, also onto itself', async () => {
    for (const target of KINDS) {
      const to = { Bucket, Key: `copy/${name}/${target.name}` };
      const copy = await s3.copyObject({ ...to, CopySource: `vault/${name}`, ...ofSource, ...target.asked });
      const head = await s3.headObject({ ...to, ...target.key });
      expect([shownIn(copy), shownIn(head), head.Metadata]).toEqual([target.shown, target.shown, Metadata]);

      const back = s3.copyObject({ ...to, CopySource: `vault/${to.Key}`, ...target.ofSource, ...asked });
      if (name === 'plain' && target.name !== 'own') expect(await outcome(back)).toBe('InvalidRequest');
      else expect(shownIn(await back)).toEqual(shown);
      expect(md5(await bytesOf(s3, Bucket, to.Key, key))).toBe(md5(Body));
    }
  });

  test('a multipart upload takes uploaded and copied parts', async () => {
    const to = { Bucket, Key: `parts/${name}` };
    const first = seededBytes(5 * MiB + 1);
    const begun = await s3.createMultipartUpload({ ...to, Metadata, ChecksumAlgorithm: 'CRC32', ...asked });
    const upload = { ...to, UploadId: begun.UploadId, ...key };
    const sent = await s3.uploadPart({ ...upload, PartNumber: 1, Body: first });
    const source = { CopySource: `vault/${name}`, CopySourceRange: 'bytes=9-70008', ...ofSource };
    const copied = await s3.uploadPartCopy({ ...upload, PartNumber: 2, ...source });
    expect([begun, sent, copied].map(shownIn)).toEqual([shown, shown, shown]);

    const Parts = [sent, copied.CopyPartResult!].map(({ ETag, ChecksumCRC32 }, index) => {
      return { PartNumber: index + 1, ETag, ChecksumCRC32 };
    });
    expect((await s3.listParts(upload)).Parts).toMatchObject(Parts);
    const done = await s3.completeMultipartUpload({ ...upload, MultipartUpload: { Parts } });
    // The SDK has no fields for a client's key in this reply.
    expect(shownIn(done)).toEqual(name === 'own' ? {} : shown);
    const whole = Buffer.concat([first, Body.subarray(9, 70009)]);
    expect(md5(await bytesOf(s3, Bucket, to.Key, key))).toBe(md5(whole));
    const part = await s3.headObject({ ...to, PartNumber: 2, ChecksumMode: 'ENABLED', ...key });
    expect(shownIn(part)).toEqual(shown);
    const { ChecksumCRC32 } = Parts[1]!;
    expect(part).toMatchObject({ ETag: done.ETag, ContentLength: 70000, Metadata, ChecksumCRC32 });
    const { ObjectParts } = await s3.getObjectAttributes({
      ...to,
      ObjectAttributes: ['ObjectParts'],
      ...key,
    });
    expect(ObjectParts!.Parts).toMatchObject([{ Size: first.length }, { Size: 70000, ChecksumCRC32 }]);
  });
});

describe("a client's own key", () => {
  const at = { Bucket, Key: 'secret' };
  beforeAll(async () => void (await s3.putObject({ ...at, Body, Metadata, ...mine.given })));

  test('is needed to read and copy, and not to tag, replace or delete', async () => {
    const copy = (more: object) =>
      s3.copyObject({ Bucket, Key: 'stolen', CopySource: 'vault/secret', ...more });
    const attributes = (more: object) =>
      s3.getObjectAttributes({ ...at, ObjectAttributes: ['ETag'], ...more });
    const refusals: [Promise<unknown>, string | number][] = [
      [s3.getObject(at), 'InvalidRequest'],
      [s3.getObject({ ...at, ...other.given }), 'AccessDenied'],
      [s3.getObject({ Bucket, Key: 'plain', ...mine.given }), 'InvalidRequest'],
      [s3.getObject({ Bucket, Key: 'AES256', ...mine.given }), 'InvalidRequest'],
      [s3.getObject({ Bucket, Key: 'parts/own', ...other.given }), 'AccessDenied'],
      [s3.headObject(at), 400],
      [s3.headObject({ ...at, ...other.given }), 403],
      [attributes({}), 'InvalidRequest'],
      [attributes(other.given), 'AccessDenied'],
      [copy({}), 'InvalidRequest'],
      [copy(mine.given), 'InvalidRequest'],
      [copy(other.ofSource), 'InvalidRequest'],
      [s3.putObject({ ...at, Body, ...mine.given, ContentMD5: hash('md5', 'x', 'base64') }), 'BadDigest'],
    ];
    expect(await Promise.all(refusals.map(([call]) => outcome(call)))).toEqual(
      refusals.map(([, code]) => code),
    );

    await s3.putObjectTagging({ ...at, Tagging: { TagSet: [{ Key: 'a', Value: 'b' }] } });
    expect(await s3.headObject({ ...at, ...mine.given })).toMatchObject({ Metadata, TagCount: 1 });
    const brief = { Bucket, Key: 'brief' };
    const { ETag } = await s3.putObject({ ...brief, Body, ...mine.given });
    const replaced = await s3.putObject({ ...brief, Body, IfMatch: ETag, ...other.given });
    await s3.deleteObject({ ...brief, IfMatch: replaced.ETag });
    expect(await outcome(s3.getObject(brief))).toBe('NoSuchKey');
  });

  test('must be the same for every part, and Complete does without it', async () => {
    const begin = async (Key: string, more: object) => {
      const { UploadId } = await s3.createMultipartUpload({ Bucket, Key, Metadata, ...more });
      return { Bucket, Key, UploadId };
    };
    const [upload, plain] = [await begin('same', mine.given), await begin('keyless', {})];
    const part = (more: object) => s3.uploadPart({ ...upload, PartNumber: 1, Body, ...more });
    for (const wrong of [{}, other.given, { ...plain, ...mine.given }])
      expect(await outcome(part(wrong))).toBe('InvalidRequest');
    const MultipartUpload = { Parts: [{ PartNumber: 1, ETag: (await part(mine.given)).ETag }] };
    const complete = (more: object) => s3.completeMultipartUpload({ ...upload, MultipartUpload, ...more });
    expect(await outcome(complete(other.given))).toBe('InvalidRequest');
    await complete({});
    expect(md5(await bytesOf(s3, Bucket, 'same', mine.given))).toBe(md5(Body));
    expect(await s3.headObject({ Bucket, Key: 'same', ...mine.given })).toMatchObject({ Metadata });
  });

  test('belongs to one version', async () => {
    const history = { Bucket: 'history', Key: 'k' };
    await s3.createBucket(history);
    await s3.putBucketVersioning({ ...history, VersioningConfiguration: { Status: 'Enabled' } });
    const { VersionId } = await s3.putObject({ ...history, Body: 'old', ...mine.given });
    await s3.putObject({ ...history, Body: 'new', ...other.given });
    expect(await outcome(s3.getObject({ ...history, VersionId, ...other.given }))).toBe('AccessDenied');
    expect(String(await bytesOf(s3, 'history', 'k', other.given))).toBe('new');
    await s3.copyObject({
      ...history,
      CopySource: `history/k?versionId=${VersionId}`,
      ...mine.ofSource,
      ...AES256,
    });
    expect(String(await bytesOf(s3, 'history', 'k'))).toBe('old');
  });

  test('is taken over plain HTTP only if a trusted proxy saw TLS', async () => {
    const get = (headers: object) =>
      rawAt(store.url).send('GET', '/vault/secret', { headers: { ...mine.headers, ...headers } });
    for (const headers of [{}, { 'x-forwarded-proto': 'http' }])
      expect(await get(headers)).toMatchObject({
        status: 400,
        text: expect.stringContaining('secure connection'),
      });
    expect(md5((await get({ 'x-forwarded-proto': 'https' })).body)).toBe(md5(Body));
  });

  test('may be in a presigned URL, or come from its bearer if the URL names the algorithm', async () => {
    const { [`${SSE}-customer-algorithm`]: algorithm, ...brought } = mine.headers;
    const get = async (query: Record<string, string>, headers = {}) =>
      web.request('GET', await raw.presign('GET', '/vault/secret', { query }), { headers });
    expect(md5((await get(mine.headers)).body)).toBe(md5(Body));
    expect(md5((await get({ [`${SSE}-customer-algorithm`]: algorithm! }, brought)).body)).toBe(md5(Body));
    const refusals = [
      await get({}, mine.headers),
      await get({}, brought),
      await get(other.headers),
      await web.request(
        'GET',
        `${await raw.presign('GET', '/vault/secret', { query: mine.headers })}&more=1`,
      ),
    ];
    expect(refusals.map(codeIn)).toEqual([
      'AccessDenied',
      'InvalidArgument',
      'AccessDenied',
      'SignatureDoesNotMatch',
    ]);
    for (const { text } of refusals) expect(tracesOfKeys(Buffer.from(text))).toEqual([]);
  });
});

test('forms and presigned uploads take every kind of encryption', async () => {
  const kms = { [SSE]: 'aws:kms', [`${SSE}-aws-kms-key-id`]: 'payroll' };
  const echoed = { [`${SSE}-customer-algorithm`]: 'AES256', [`${SSE}-customer-key-md5`]: mine.digest };
  for (const [fields, replied, key, shown] of [
    [{ [SSE]: 'AES256' }, { [SSE]: 'AES256' }, {}, AES256],
    [kms, kms, {}, PAYROLL],
    [mine.headers, echoed, mine.given, mine.shown],
  ] as const) {
    const signed = signedFields(Bucket, { key: 'form', ...fields });
    const form = await encodeForm([...Object.entries(signed), ['file', new File([Body], 'f')]]);
    expect(await web.request('POST', '/vault', form)).toMatchObject({ status: 204, headers: replied });
    const url = await raw.presign('PUT', '/vault/url', { query: fields });
    expect(await web.request('PUT', url, { body: Body })).toMatchObject({ status: 200, headers: replied });
    for (const Key of ['form', 'url']) {
      expect(shownIn(await s3.headObject({ Bucket, Key, ...key }))).toEqual(shown);
      expect(md5(await bytesOf(s3, Bucket, Key, key))).toBe(md5(Body));
    }
  }
});

test('a root key that is unknown, missing or wrong is named', async () => {
  const put = (more: object) =>
    s3.putObject({ Bucket, Key: 'rooted', Body, ServerSideEncryption: 'aws:kms', ...more });
  expect(await put({ BucketKeyEnabled: true })).toMatchObject({ SSEKMSKeyId: 'current' });
  await expect(put({ SSEKMSKeyId: 'typo' })).rejects.toMatchObject({
    Code: 'KMS.NotFoundException',
    message: expect.stringContaining('"typo"'),
  });
  expect(await outcome(put({ SSEKMSEncryptionContext: btoa('{"a":"b"}') }))).toBe('NotImplemented');
  for (const keys of [[], [{ name: 'current', secret: seededBytes(32, 'another') }]]) {
    keyring.keys = keys;
    await expect(s3.getObject({ Bucket, Key: 'rooted' })).rejects.toMatchObject({
      Code: 'ServiceUnavailable',
      message: expect.stringContaining('"current"'),
    });
  }
});

describe("a bucket's default", () => {
  const at = { Bucket: 'defaults' };
  const configure = (...Rules: object[]) =>
    s3.putBucketEncryption({ ...at, ServerSideEncryptionConfiguration: { Rules } });
  const rule = (SSEAlgorithm: string, KMSMasterKeyID?: string) => ({
    ApplyServerSideEncryptionByDefault: { SSEAlgorithm, KMSMasterKeyID },
  });
  const rules = async () => (await s3.getBucketEncryption(at)).ServerSideEncryptionConfiguration!.Rules;
  const written = async (more = {}) => shownIn(await s3.putObject({ ...at, Key: 'k', Body, ...more }));
  const rewritten = async () => shownIn(await s3.copyObject({ ...at, Key: 'k', CopySource: 'defaults/k' }));
  beforeAll(async () => void (await s3.createBucket(at)));

  test('applies to writes that ask for nothing, and comes before the switch for the store', async () => {
    expect(await written()).toEqual({});
    await configure({ ...rule('aws:kms', 'payroll'), BucketKeyEnabled: true });
    expect(await rules()).toEqual([{ ...rule('aws:kms', 'payroll'), BucketKeyEnabled: true }]);
    expect(await rewritten()).toEqual(PAYROLL);
    keyring.encryptsAll = true;
    expect([await written(), await written(mine.given), await written(AES256)]).toEqual([
      PAYROLL,
      mine.shown,
      AES256,
    ]);
    expect(shownIn(await s3.createMultipartUpload({ ...at, Key: 'k' }))).toEqual(PAYROLL);
    await s3.deleteBucketEncryption(at);
    expect(await outcome(rules())).toBe('ServerSideEncryptionConfigurationNotFoundError');
    expect([await written(), await rewritten()]).toEqual([AES256, AES256]);
  });

  test('stays as it was if the new one is wrong', async () => {
    await configure(rule('AES256'));
    const refusals: [object[], string][] = [
      [[], 'MalformedXML'],
      [[rule('AES256'), rule('aws:kms')], 'MalformedXML'],
      [[rule('AES128')], 'MalformedXML'],
      [[rule('AES256', 'payroll')], 'InvalidArgument'],
      [[rule('aws:kms:dsse')], 'NotImplemented'],
      [[{ BlockedEncryptionTypes: { EncryptionType: ['SSE-S3'] } }], 'MalformedXML'],
    ];
    for (const [wrong, code] of refusals) expect(await outcome(configure(...wrong))).toBe(code);
    expect(await outcome(s3At(store.url, 'test:tester3 testing3').deleteBucketEncryption(at))).toBe(
      'AccessDenied',
    );
    expect(await rules()).toEqual([{ ...rule('AES256'), BucketKeyEnabled: false }]);
  });

  test("can block clients' own keys for new objects", async () => {
    await written(mine.given);
    const blocked = { BlockedEncryptionTypes: { EncryptionType: ['SSE-C'] } };
    await configure(blocked);
    expect(await rules()).toEqual([{ ...rule('AES256'), BucketKeyEnabled: false, ...blocked }]);
    const to = { ...at, Key: 'k', ...other.given };
    for (const write of [
      () => s3.putObject({ ...to, Body }),
      () => s3.copyObject({ ...to, CopySource: 'vault/plain' }),
      () => s3.createMultipartUpload(to),
    ])
      expect(await outcome(write())).toBe('AccessDenied');
    expect(md5(await bytesOf(s3, 'defaults', 'k', mine.given))).toBe(md5(Body));
    await configure({ BlockedEncryptionTypes: { EncryptionType: ['NONE'] } });
    expect(await written(other.given)).toEqual(other.shown);
  });
});

test.each([
  ['method', { StringNotEquals: { [`s3:${SSE}`]: 'AES256' } }, KINDS[1]!],
  ['key', { StringNotEquals: { [`s3:${SSE}-aws-kms-key-id`]: 'payroll' } }, KINDS[2]!],
  ['customer', { Null: { [`s3:${SSE}-customer-algorithm`]: 'true' } }, KINDS[3]!],
])('a policy can insist on one kind: %s', async (name, Condition, allowed) => {
  const at = { Bucket: `insists-${name}`, Key: 'k' };
  await s3.createBucket(at);
  const Resource = `arn:aws:s3:::${at.Bucket}/*`;
  const Statement = [{ Effect: 'Deny', Principal: '*', Action: 's3:PutObject', Resource, Condition }];
  await s3.putBucketPolicy({ ...at, Policy: JSON.stringify({ Version: '2012-10-17', Statement }) });
  for (const { asked } of KINDS) {
    const writes = [
      s3.putObject({ ...at, Body: 'x', ...asked }),
      s3.copyObject({ ...at, CopySource: 'vault/plain', ...asked }),
      s3.createMultipartUpload({ ...at, ...asked }),
    ];
    const code = asked === allowed.asked ? 'ok' : 'AccessDenied';
    expect(await Promise.all(writes.map(outcome))).toEqual([code, code, code]);
  }
  const upload = { ...at, UploadId: (await s3.createMultipartUpload({ ...at, ...allowed.asked })).UploadId };
  const { ETag } = await s3.uploadPart({ ...upload, PartNumber: 1, Body: 'part', ...allowed.key });
  await s3.completeMultipartUpload({ ...upload, MultipartUpload: { Parts: [{ PartNumber: 1, ETag }] } });
  expect(String(await bytesOf(s3, at.Bucket, 'k', allowed.key))).toBe('part');
});

/** The forms of the clients' keys, and of their MD5s, that these bytes hold. */
function tracesOfKeys(held: Buffer) {
  const forms = [mine, other].flatMap(({ bytes, digest }) => {
    const text = bytes.toString('base64');
    return [bytes, text, encodeURIComponent(text), bytes.toString('hex'), bytes.join(','), digest];
  });
  return forms.filter((form) => held.includes(form));
}

test("after all this, no log and no file has a client's key", async () => {
  const logs = JSON.stringify(proxy.entries) + store.log;
  expect(logs).toContain('/vault/secret');
  expect(tracesOfKeys(Buffer.from(logs))).toEqual([]);
  const files = fs
    .readdirSync(store.dir, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile());
  expect(files.length).toBeGreaterThan(50);
  for (const { parentPath, name } of files) {
    const file = path.join(parentPath, name);
    // The store is running, so a file may have gone since it was listed.
    const held = await fs.promises.readFile(file).catch(() => Buffer.alloc(0));
    expect(tracesOfKeys(held), file).toEqual([]);
  }
});
