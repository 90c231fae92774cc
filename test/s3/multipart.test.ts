import { hash } from 'node:crypto';
import http from 'node:http';
import { buffer } from 'node:stream/consumers';
import { crc32 } from 'node:zlib';
import type { CreateMultipartUploadCommandInput, S3 } from '@aws-sdk/client-s3';
import { Upload } from '@aws-sdk/lib-storage';
import { afterAll, afterEach, beforeAll, describe, expect, test } from 'vitest';
import { parseFileName } from '#archive';
import { heldUpParts, partsContainerOf } from '#catalog';
import { Placement } from '#objects';
import { StoreError } from '#protocol';
import { deferred } from '#runtime';
import {
  eventually,
  md5,
  MiB,
  seededBytes,
  startStore,
  SwiftClient,
  type TestStore,
} from '../support/index.js';
import { addProxy, bytesOf, outcome, s3At } from './support.js';

const Bucket = 'uploads';
const HIDDEN = '\0parts:uploads';
const BIG = seededBytes(5 * MiB, 'part');
let store: TestStore;
/** The store's own proxy, which waits half a minute before it frees parts. */
let s3: S3;
/** A proxy that hardly waits. */
let quick: Awaited<ReturnType<typeof addProxy>>;

beforeAll(async () => {
  store = await startStore();
  s3 = s3At(store.url);
  quick = await addProxy(store, { settleMs: 60 });
  await s3.createBucket({ Bucket });
});
afterEach(() => void Object.assign(quick.hooks, { write: undefined, call: undefined }));
afterAll(async () => {
  await quick.stop();
  await store.close();
});

async function begin(
  Key: string,
  bodies: (string | Buffer)[],
  more: Partial<CreateMultipartUploadCommandInput> = {},
) {
  const { UploadId: id = '' } = await s3.createMultipartUpload({ Bucket, Key, ...more });
  const at = { Bucket: more.Bucket ?? Bucket, Key, UploadId: id };
  const put = async (PartNumber: number, Body: string | Buffer, via = s3) => {
    const { ETag } = await via.uploadPart({
      ...at,
      PartNumber,
      Body,
      ChecksumAlgorithm: more.ChecksumAlgorithm,
    });
    return { PartNumber, ETag };
  };
  const parts = await Promise.all(bodies.map((body, index) => put(index + 1, body)));
  const remains = () => quick.remains(at.Bucket, id);
  return {
    id,
    at,
    parts,
    put,
    remains,
    complete: (via: S3, Parts: object[] = parts, extra = {}) =>
      via.completeMultipartUpload({ ...at, MultipartUpload: { Parts }, ...extra }),
    abort: (via: S3) => via.abortMultipartUpload(at),
    text: async () => (await bytesOf(s3, at.Bucket, Key)).toString(),
    shrinksTo: (count: number) =>
      eventually(async () => (await remains()).length === count, `${count} hidden objects`),
  };
}

/** Holds the next write that `picks` chooses, until `release`. */
function holdWrite(picks: (object: string) => boolean) {
  const [reached, released] = [deferred(), deferred()];
  quick.hooks.write = ({ kind, name }, proceed) => {
    if (kind !== 'put' || !picks(name.object)) return undefined;
    quick.hooks.write = undefined;
    reached.resolve();
    return released.promise.then(proceed);
  };
  return { reached: reached.promise, release: released.resolve };
}

describe('uploads', () => {
  test('a completed object shows its parts in pages, and each with its checksum', async () => {
    const at = { Bucket, Key: 'attributes' };
    const { UploadId } = await s3.createMultipartUpload({ ...at, ChecksumAlgorithm: 'SHA512' });
    const bodies = [BIG, Buffer.from('tail')];
    const sums = bodies.map((body) => hash('sha512', body, 'base64'));
    const Parts = await Promise.all(
      bodies.map(async (Body, index) => {
        const part = { PartNumber: index + 1, ChecksumSHA512: sums[index] };
        return { ...part, ETag: (await s3.uploadPart({ ...at, ...part, UploadId, Body })).ETag };
      }),
    );
    await s3.completeMultipartUpload({ ...at, UploadId, MultipartUpload: { Parts } });
    const joined = hash('sha512', Buffer.concat(sums.map((sum) => Buffer.from(sum, 'base64'))), 'base64');
    const page = (more: object) =>
      s3.getObjectAttributes({ ...at, ObjectAttributes: ['ObjectParts', 'ObjectSize', 'Checksum'], ...more });
    expect(await page({ MaxParts: 1 })).toMatchObject({
      ObjectSize: BIG.length + 4,
      Checksum: { ChecksumSHA512: joined, ChecksumType: 'COMPOSITE' },
      ObjectParts: {
        TotalPartsCount: 2,
        IsTruncated: true,
        NextPartNumberMarker: '1',
        Parts: [{ PartNumber: 1, Size: BIG.length, ChecksumSHA512: sums[0] }],
      },
    });
    expect((await page({ PartNumberMarker: '1' })).ObjectParts).toMatchObject({
      IsTruncated: false,
      Parts: [{ PartNumber: 2, Size: 4, ChecksumSHA512: sums[1] }],
    });
    expect(await outcome(page({ ObjectAttributes: ['Colour'] }))).toBe('InvalidArgument');
    const checksumOf = async (more: object) =>
      (await s3.headObject({ ...at, ChecksumMode: 'ENABLED', ...more })).ChecksumSHA512;
    expect(await Promise.all([{}, { PartNumber: 2 }, { Range: 'bytes=0-1' }].map(checksumOf))).toEqual([
      `${joined}-2`,
      sums[1],
      undefined,
    ]);
  });

  test("lib-storage's upload has S3's ETag, hides its parts, and reads through both APIs", async () => {
    const data = Buffer.concat([BIG, Buffer.from('tail')]);
    const at = { Bucket: 'whole', Key: 'film' };
    await s3.createBucket(at);
    const done = await new Upload({
      client: s3,
      params: { ...at, Body: data, Metadata: { a: 'b' }, Tagging: 'k=v' },
    }).done();
    const ETag = `"${md5(Buffer.from(md5(BIG) + md5('tail'), 'hex'))}-2"`;
    expect(done).toMatchObject({
      ETag,
      ChecksumCRC32: expect.stringMatching(/-2$/),
      ChecksumType: 'COMPOSITE',
    });
    expect((await bytesOf(s3, at.Bucket, at.Key)).equals(data)).toBe(true);
    expect(await s3.headObject({ ...at, PartNumber: 2 })).toMatchObject({
      ETag,
      PartsCount: 2,
      ContentLength: 4,
      Metadata: { a: 'b' },
      TagCount: 1,
    });
    expect(await bytesOf(s3, at.Bucket, at.Key, { Range: 'bytes=-6' })).toEqual(data.subarray(-6));
    expect((await s3.listObjectsV2(at)).Contents).toMatchObject([{ Key: 'film', ETag, Size: data.length }]);
    expect((await s3.listBuckets()).Buckets!.map(({ Name }) => Name)).toEqual(['c', 'uploads', 'whole']);
    expect((await store.request('GET', 'whole/film')).body.equals(data)).toBe(true);
    expect((await store.request('HEAD', 'whole')).headers['x-container-bytes-used']).toBe(
      String(data.length),
    );

    const copy = await begin('copied', []);
    const part = async (PartNumber: number, CopySourceRange?: string) => {
      const { CopyPartResult } = await s3.uploadPartCopy({
        ...copy.at,
        PartNumber,
        CopySource: 'whole/film',
        CopySourceRange,
      });
      return { PartNumber, ETag: CopyPartResult!.ETag };
    };
    expect(await outcome(part(1, `bytes=0-${data.length}`))).toBe('InvalidArgument');
    await copy.complete(s3, [await part(3), await part(7, 'bytes=1-2')]);
    expect((await bytesOf(s3, Bucket, 'copied')).equals(Buffer.concat([data, data.subarray(1, 3)]))).toBe(
      true,
    );
  });

  test('a wrong list of parts is refused and leaves the upload open', async () => {
    const upload = await begin('checked', ['one', 'two']);
    const [first = {}, second = {}] = upload.parts;
    const refusal = (parts: object[], extra = {}) => outcome(upload.complete(s3, parts, extra));
    expect(await refusal([first, second])).toBe('EntityTooSmall');
    expect(await refusal([second, first])).toBe('InvalidPartOrder');
    expect(await refusal([{ ...first, PartNumber: 3 }])).toBe('InvalidPart');
    expect(await refusal([{ ...first, ChecksumCRC32: 'AAAAAA==' }])).toBe('InvalidPart');
    expect(await refusal([])).toBe('MalformedXML');
    expect(await refusal([first], { MpuObjectSize: 4 })).toBe('InvalidRequest');
    expect(await refusal([first], { Key: 'another' })).toBe('NoSuchUpload');
    expect(await outcome(upload.put(10_001, ''))).toBe('InvalidArgument');
    const again = await upload.put(1, 'uno');
    expect(await refusal([first])).toBe('InvalidPart');

    await s3.putObject({ Bucket, Key: 'checked', Body: 'there' });
    expect(await refusal([again], { IfNoneMatch: '*' })).toBe('PreconditionFailed');
    await upload.complete(quick.s3, [again], { IfMatch: md5('there') });
    await upload.shrinksTo(1);
    expect(await upload.text()).toBe('uno');
  });

  test('of conditional Completes racing through two proxies, exactly one succeeds', async () => {
    const uploads = await Promise.all([begin('contested', ['0']), begin('contested', ['1'])]);
    const results = await Promise.all(
      uploads.map((upload, at) =>
        outcome(upload.complete([s3, quick.s3][at]!, upload.parts, { IfNoneMatch: '*' })),
      ),
    );
    expect(results.filter((result) => result === 'ok')).toHaveLength(1);
    expect(await uploads[0].text()).toBe(String(results.indexOf('ok')));
  });

  test("a whole-object CRC comes from the parts' own", async () => {
    const upload = await begin('crc', [BIG, 'end'], {
      ChecksumAlgorithm: 'CRC32',
      ChecksumType: 'FULL_OBJECT',
    });
    const whole = Buffer.alloc(4);
    whole.writeUInt32BE(crc32('end', crc32(BIG)));
    expect(await outcome(upload.complete(s3, upload.parts, { ChecksumCRC32: 'AAAAAA==' }))).toBe('BadDigest');
    await upload.complete(s3, upload.parts, { ChecksumCRC32: whole.toString('base64') });
    expect((await bytesOf(s3, Bucket, 'crc')).length).toBe(BIG.length + 3);

    const composite = await begin('sha', ['x'], { ChecksumAlgorithm: 'SHA256' });
    expect((await composite.complete(s3)).ChecksumSHA256).toBe(
      `${hash('sha256', hash('sha256', 'x', 'buffer'), 'base64')}-1`,
    );
  });

  test('uploads and parts are listed in pages', async () => {
    const at = { Bucket: 'listed' };
    await s3.createBucket(at);
    const long = `d${'é'.repeat(511)}`;
    const made = [];
    for (const key of ['a', 'a', 'a b', 'b/1', 'b/2', long]) made.push(await begin(key, [], at));
    const seen = [];
    for (let page = { IsTruncated: true } as Awaited<ReturnType<typeof list>>; page.IsTruncated;) {
      page = await list(page.NextKeyMarker, page.NextUploadIdMarker);
      seen.push(page.Uploads?.[0]?.UploadId ?? page.CommonPrefixes?.[0]?.Prefix);
    }
    function list(KeyMarker?: string, UploadIdMarker?: string) {
      return s3.listMultipartUploads({ ...at, Delimiter: '/', MaxUploads: 1, KeyMarker, UploadIdMarker });
    }
    expect(seen).toEqual([made[0]!.id, made[1]!.id, made[2]!.id, 'b/', made[5]!.id]);
    expect((await s3.listMultipartUploads({ ...at, Prefix: long })).Uploads).toMatchObject([{ Key: long }]);

    const upload = made[5]!;
    for (const [number, body] of [
      [10, 'old'],
      [2, 'two'],
      [10, 'newer'],
    ] as const)
      await upload.put(number, body);
    expect(await s3.listParts({ ...upload.at, MaxParts: 1 })).toMatchObject({
      IsTruncated: true,
      NextPartNumberMarker: '2',
    });
    expect(await s3.listParts({ ...upload.at, PartNumberMarker: '2' })).toMatchObject({
      IsTruncated: false,
      Parts: [{ PartNumber: 10, Size: 5 }],
    });

    await quick.s3.deleteBucket(at);
    for (const each of made) await each.shrinksTo(0);
  });

  test("parts obey the bucket's quota and take its policy", async () => {
    const headers = { 'x-storage-policy': 'triple', 'x-container-meta-quota-bytes': 5 * MiB };
    await store.request('PUT', 'small', { headers });
    const upload = await begin('k', [BIG, 'x'], { Bucket: 'small' });
    expect(await outcome(upload.complete(s3))).toBe('EntityTooLarge');
    const hidden = partsContainerOf({ account: 'AUTH_test', container: 'small' });
    expect((await quick.catalog.container('test', hidden)).policy).toBe(1);
  });
});

describe('parts are freed', () => {
  test('after an abort, from the disks too', async () => {
    const upload = await begin('aborted', ['a', 'b']);
    const names = await upload.remains();
    await store.settled(names[0]!, 6, HIDDEN);
    await upload.abort(quick.s3);
    await eventually(() => names.every((name) => store.archives(name, HIDDEN).length === 0));
    await upload.shrinksTo(0);
    for (const call of [() => upload.abort(s3), () => upload.complete(s3), () => upload.put(1, 'late')])
      expect(await outcome(call())).toBe('NoSuchUpload');
  });

  test.each(['PUT', 'DELETE'])("after Swift's %s, while a Swift copy lives on", async (method) => {
    const upload = await begin(method, ['data']);
    await upload.complete(s3);
    const through = new SwiftClient(quick.url);
    through.token = store.token;
    await through.request('COPY', `uploads/${method}`, { headers: { destination: 'uploads/twin' } });
    await through.request(method, `uploads/${method}`, { headers: { 'content-length': 0 } });
    await upload.shrinksTo(0);
    expect((await bytesOf(s3, Bucket, 'twin')).toString()).toBe('data');
  });

  test('even if the bucket goes right after the object', async () => {
    await s3.createBucket({ Bucket: 'brief' });
    const upload = await begin('k', ['data'], { Bucket: 'brief' });
    await upload.complete(s3);
    await quick.s3.deleteObject(upload.at);
    await s3.deleteBucket(upload.at);
    await upload.shrinksTo(0);
  });

  test('but not while another proxy is reading the object', async () => {
    const upload = await begin('streamed', [BIG, 'end']);
    await upload.complete(s3);
    const reader = await addProxy(store);
    const resume = deferred();
    // The read gets to its second part only after the overwrite.
    reader.hooks.open = (name, proceed) =>
      name.object.includes('/00002/') ? resume.promise.then(proceed) : undefined;
    const { Body } = await reader.s3.getObject({ Bucket, Key: 'streamed' });
    await quick.s3.putObject({ Bucket, Key: 'streamed', Body: 'new' });
    await quick.concludes(upload.id, 'being-read');
    resume.resolve();
    expect(md5(Buffer.from(await Body!.transformToByteArray()))).toBe(
      md5(Buffer.concat([BIG, Buffer.from('end')])),
    );
    await upload.shrinksTo(0);
    await reader.stop();
  });

  test('nor while the console, in a process of its own, is downloading it', async () => {
    // The object is far larger than the sockets' buffers, so the console cannot get to its last parts yet.
    const parts = Array.from({ length: 6 }, () => BIG);
    const upload = await begin('downloaded', parts);
    await upload.complete(s3);
    const browser = new SwiftClient(`http://127.0.0.1:${store.port + 1}`);
    const post = async (target: string, body?: string) =>
      JSON.parse((await browser.request('POST', target, { body })).text);
    browser.token = (await post('/api/session', 'user=test:tester&key=testing')).token;
    const { ticket } = await post(`/api/ticket?account=AUTH_test&container=${Bucket}&object=downloaded`);
    const download = await new Promise<http.IncomingMessage>((resolve, reject) =>
      http.get(`${browser.url}/download?ticket=${ticket}`, resolve).on('error', reject),
    );

    await quick.s3.putObject({ Bucket, Key: 'downloaded', Body: 'new' });
    const freed = quick.concludes(upload.id, 'done');
    await Promise.race([freed, quick.concludes(upload.id, 'being-read')]);
    expect(md5(await buffer(download))).toBe(md5(Buffer.concat(parts)));
    await freed;
    await upload.shrinksTo(0);
  });
});

describe('nothing is lost', () => {
  test('to a part that is uploaded again during or after Complete', async () => {
    const upload = await begin('raced', ['first']);
    const manifest = holdWrite((object) => object === 'raced');
    const completing = upload.complete(quick.s3);
    await manifest.reached;
    await upload.put(1, 'during');
    const part = holdWrite((object) => object.includes('/00001/'));
    const late = outcome(upload.put(1, 'after', quick.s3));
    await part.reached;
    manifest.release();
    await completing;
    await upload.shrinksTo(1);
    part.release();
    expect(await late).toBe('NoSuchUpload');
    await upload.shrinksTo(1);
    expect(await upload.text()).toBe('first');
  });

  test('to a repeated Complete, which cannot bring an old object back', async () => {
    const upload = await begin('twice', ['data']);
    const { ETag } = await upload.complete(quick.s3, upload.parts, { IfNoneMatch: '*' });
    expect((await upload.complete(s3, upload.parts, { IfNoneMatch: '*' })).ETag).toBe(ETag);
    expect(await outcome(upload.abort(s3))).toBe('NoSuchUpload');
    await upload.shrinksTo(1);
    expect(await upload.text()).toBe('data');
    await s3.putObject({ Bucket, Key: 'twice', Body: 'newer' });
    expect(await outcome(upload.complete(s3))).toBe('NoSuchUpload');
    expect(await upload.text()).toBe('newer');
  });

  test('when Complete races Abort: whichever passes the claim first wins', async () => {
    const lost = await begin('lost', ['data']);
    const claim = holdWrite((object) => object.endsWith('/claim'));
    const losing = outcome(lost.complete(quick.s3));
    await claim.reached;
    await lost.abort(s3);
    claim.release();
    expect(await losing).toBe('NoSuchUpload');
    expect(await outcome(lost.text())).toBe('NoSuchKey');
    await lost.shrinksTo(0);

    const won = await begin('won', ['data']);
    const manifest = holdWrite((object) => object === 'won');
    const winning = won.complete(quick.s3);
    await manifest.reached;
    const aborting = outcome(won.abort(s3));
    await eventually(async () => !(await won.remains()).some((name) => name.startsWith('u/')));
    manifest.release();
    await winning;
    expect(await aborting).toBe('NoSuchUpload');
    await won.shrinksTo(1);
    expect(await won.text()).toBe('data');
  });

  test('to a Complete that stalls until its parts are freed', async () => {
    await s3.putObject({ Bucket, Key: 'stalled', Body: 'before' });
    const upload = await begin('stalled', ['data']);
    const manifest = holdWrite((object) => object === 'stalled');
    const completing = outcome(upload.complete(quick.s3));
    await manifest.reached;
    await upload.abort(quick.s3);
    await upload.shrinksTo(0);
    quick.time.skippedMs += 10_001;
    manifest.release();
    expect(await completing).toBe('SlowDown');
    expect(await upload.text()).toBe('before');
  });

  test('to a Complete in doubt, which the client aborts and a lone commit then brings to light', async () => {
    const upload = await begin('doubted', ['data']);
    quick.hooks.write = ({ name }, proceed) => {
      if (name.object !== 'doubted') return undefined;
      quick.hooks.call = (call) =>
        call === 'upload.commit' ? Promise.reject(new StoreError('timeout', 'injected')) : undefined;
      return proceed().finally(() => eventually(() => store.archives('doubted', Bucket).length === 6));
    };
    expect(await outcome(upload.complete(quick.s3))).toBe('ServiceUnavailable');
    quick.hooks.call = undefined;
    await upload.abort(quick.s3);
    await quick.concludes(upload.id, 'unsure');
    const { key, primaries } = Placement.of(store.topology, 0, {
      account: 'AUTH_test',
      container: Bucket,
      object: 'doubted',
    });
    const [device, { path }] = [primaries[0]!.id, store.archives('doubted', Bucket)[0]!];
    const { version } = parseFileName(path.split('/').at(-1)!)!;
    await quick.context.callDevice(
      device,
      'archive.commit',
      { device, key, version, index: 0 },
      { txn: 'lone' },
    );
    await quick.concludes(upload.id, 'done');
    expect(await upload.text()).toBe('data');
  });

  test('to a crash before the marker is closed: a repeat finishes the work', async () => {
    const upload = await begin('crashed', ['data']);
    quick.hooks.write = ({ name }, proceed) =>
      name.object === 'crashed'
        ? proceed().then(() => Promise.reject(new StoreError('in-doubt', 'injected')))
        : undefined;
    expect(await outcome(upload.complete(quick.s3, upload.parts, { IfNoneMatch: '*' }))).toBe(
      'ServiceUnavailable',
    );
    quick.hooks.write = undefined;
    await upload.complete(quick.s3, upload.parts, { IfNoneMatch: '*' });
    await upload.shrinksTo(1);
    expect(await upload.text()).toBe('data');
  });
});

test('the sweep frees what was abandoned or forgotten, and nothing else', async () => {
  await s3.createBucket({ Bucket: 'swept' });
  const start = (key: string) => begin(key, ['data'], { Bucket: 'swept' });
  const [kept, forgotten, open] = await Promise.all([start('kept'), start('forgotten'), start('open')]);
  // This proxy stops before it has freed anything.
  const crashing = await addProxy(store);
  await Promise.all([kept.complete(crashing.s3), forgotten.complete(crashing.s3)]);
  await crashing.s3.deleteObject(forgotten.at);
  await crashing.stop();
  expect(await forgotten.remains()).toHaveLength(2);

  const timing = { settleMs: 60, firstSweepMs: 0, sweepEveryMs: 200 };
  const days = (count: number) => ({ lonely: true, aheadMs: count * 86_400_000 });
  const soon = await addProxy(store, timing, days(6));
  await Promise.all([forgotten.shrinksTo(0), kept.shrinksTo(1)]);
  await soon.stop();
  expect(await open.remains()).toHaveLength(2);

  const later = await addProxy(store, timing, days(8));
  await open.shrinksTo(0);
  await eventually(() =>
    quick.catalog
      .container('test', partsContainerOf({ account: 'AUTH_test', container: 'brief' }), { fresh: true })
      .then(
        () => false,
        (error) => error.code === 'no-container',
      ),
  );
  await later.stop();
  expect(await kept.text()).toBe('data');
});

test('while a primary is away, parts go only if a client was told that their object is gone', async () => {
  const [refused, deleted] = await Promise.all([begin('away', ['data']), begin('away', ['data'])]);
  await deleted.complete(s3);
  const away = store.homes('away', Bucket)[0]!;
  store.unplug(away);
  expect(await outcome(refused.complete(quick.s3, refused.parts, { IfNoneMatch: '*' }))).toBe(
    'PreconditionFailed',
  );
  await quick.s3.deleteObject(deleted.at);
  await deleted.shrinksTo(0);
  await refused.abort(quick.s3);
  await quick.concludes(refused.id, 'unsure');
  expect(await refused.remains()).toHaveLength(2);
  const heldUp = () => heldUpParts(quick.context, 'test');
  await eventually(async () => (await heldUp()).uploads > 0);
  expect((await heldUp()).heldUpBy).toEqual([expect.stringMatching(`/${away}$`)]);
  store.plugIn();
  await refused.shrinksTo(0);
  await eventually(async () => (await heldUp()).uploads === 0);
});
