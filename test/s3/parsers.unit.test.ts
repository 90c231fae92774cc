import * as sdk from '@aws-sdk/client-s3';
import { describe, expect, test } from 'vitest';
import { AccessRecord } from '#gateway';
import { StoreError } from '#protocol';
import { deferred } from '#runtime';
import type { HttpRequest } from '../../services/proxy/http/types.js';
import { withKeepAlive } from '../../services/proxy/s3/keep-alive.js';
import { type Algorithm, joinChecksums, startChecksum } from '../../services/proxy/s3/payload/checksums.js';
import { ChunkDecoder } from '../../services/proxy/s3/payload/chunks.js';
import { parseXml } from '../../services/proxy/s3/payload/parse-xml.js';
import { routeOf } from '../../services/proxy/s3/routes/index.js';
import { headerClaimV4 } from '../../services/proxy/s3/signature/v4.js';
import { parseTarget } from '../../services/proxy/s3/target.js';
import { xmlTime } from '../../services/proxy/s3/times.js';
import { collect } from '../../packages/gateway/body.js';
import { seededBytes } from '../support/index.js';

async function digestOf(algorithm: Algorithm, bytes: Buffer) {
  const hasher = await startChecksum(algorithm);
  hasher.update(bytes);
  return hasher.digest();
}

describe.each([
  ['CRC32', 'cbf43926'],
  ['CRC32C', 'e3069283'],
  ['CRC64NVME', 'ae8b14860a799888'],
] as const)('%s', (algorithm, check) => {
  test('gives its published check value, also between the steps of another body', async () => {
    const [ours, other] = [await startChecksum(algorithm), await startChecksum(algorithm)];
    for (const piece of ['1234', '', '56789']) {
      ours.update(Buffer.from(piece));
      other.update(Buffer.from('noise'));
    }
    expect(ours.digest().toString('hex')).toBe(check);
  });

  test("of a whole follows from its pieces'", async () => {
    const pieces = [70_001, 0, 1, 255, 255, 4096].map((size, index) => seededBytes(size, `piece ${index}`));
    const parts = await Promise.all(
      pieces.map(async (piece) => ({
        size: piece.length,
        value: (await digestOf(algorithm, piece)).toString('base64'),
      })),
    );
    const whole = await digestOf(algorithm, Buffer.concat(pieces));
    expect((await joinChecksums(algorithm, 'FULL_OBJECT', parts)).value).toBe(whole.toString('base64'));
  });
});

// The values are those of the reference library, libxxhash.
test.each([
  ['XXHASH64', 'bdc14e707cc27697'],
  ['XXHASH3', 'be0251348d543097'],
  ['XXHASH128', '4cc89f8a644d94eabe0251348d543097'],
] as const)('%s keeps two bodies apart', async (algorithm, digest) => {
  const [ours, other] = [await startChecksum(algorithm), await startChecksum(algorithm)];
  for (const count of [1, 99, 9900]) {
    ours.update(Buffer.from('123456789'.repeat(count)));
    other.update(Buffer.from('noise'));
  }
  expect(ours.digest().toString('hex')).toBe(digest);
});

describe('routes', () => {
  /** The name of the handler, or the code of the refusal. */
  function routed(line: string, headers: Record<string, string> = {}) {
    const [method, path, query = ''] = line.split(/[ ?]/);
    const request = { method, path, query, headers } as HttpRequest;
    const target = parseTarget(request, []);
    try {
      const { when, run } = routeOf({
        ...target,
        request,
        name: { container: target.bucket, object: target.key },
      } as never);
      return when ? `?${when}` : run.name;
    } catch (error) {
      return error.s3Code;
    }
  }

  test('no sub-resource that the SDK knows is taken for the plain call, by any method', () => {
    const uris = Object.values(sdk).flatMap(
      (schema) => (Array.isArray(schema) && schema[3]?.http?.[1]) || [],
    );
    const names = new Set(uris.flatMap((uri) => /\?([\w-]+)(&|$)/.exec(uri)?.[1] ?? []));
    expect(names.size).toBeGreaterThan(35);
    for (const name of names) {
      for (const line of ['PUT /b', 'DELETE /b', 'GET /b', 'PUT /b/k', 'DELETE /b/k', 'POST /b/k'])
        expect([`?${name}`, 'NotImplemented'], `${line}?${name}`).toContain(routed(`${line}?${name}`));
    }
  });

  test.each([
    [
      'GET /b?list-type=2&metadata=true',
      { 'x-amz-optional-object-attributes': 'RestoreStatus' },
      'listObjects',
    ],
    ['GET /?bucket-region=x', {}, 'listBuckets'],
    ['GET /b/k?session=1&_=2&Policy=3', { 'x-amz-acl': 'public-read' }, 'getObject'],
    ['PUT /b/k?customer=7', { 'x-amz-new': '1', 'x-amz-checksum-algorithm': 'CRC32' }, 'putObject'],
    ['PUT /b/k', { 'x-amz-storage-class': 'STANDARD_IA' }, 'putObject'],
    ['PUT /b/k?uploadId=1&partNumber=1', { 'x-amz-storage-class': 'GLACIER' }, '?uploadId'],
    ['DELETE /b/k?versionId=null', { 'x-amz-bypass-governance-retention': 'true' }, 'deleteObject'],
    ['POST /b?delete', { 'x-amz-bypass-governance-retention': 'true', 'x-amz-mfa': '1 2' }, '?delete'],
    ['PUT /b/k?append&position=0', {}, 'NotImplemented'],
    ['DELETE /b/k?versionid=1', {}, 'NotImplemented'],
    ['DELETE /b/k?tagging&retention', {}, 'NotImplemented'],
    ['PUT /b/k?X-Amz-Write-Offset-Bytes=1', {}, 'NotImplemented'],
    ['PUT /b/k?If-Unmodified-Since=1', {}, 'NotImplemented'],
    ['PUT /b/k', { 'x-amz-rename-source': 'b/j' }, 'NotImplemented'],
    ['PUT /b/k', { 'x-amz-copy-source': 'b/j', 'x-amz-copy-source-range': 'bytes=0-1' }, 'NotImplemented'],
    ['PUT /b/k?tagging', { 'if-match': '"a"' }, 'NotImplemented'],
    ['DELETE /b/k?uploadId=1', { 'x-amz-if-match-initiated-time': '1' }, 'NotImplemented'],
  ])('%s with %j is %s', (line, headers, wanted) => {
    expect(routed(line, headers)).toBe(wanted);
  });
});

test("a time is rounded down, and is never ahead of the proxy's clock", () => {
  const at = (now: number) => xmlTime({ proxy: { clock: { now: () => now } } } as never, '0000000010.90000');
  expect([at(60_000), at(7500)]).toEqual(['1970-01-01T00:00:10.000Z', '1970-01-01T00:00:07.000Z']);
});

describe('aws-chunked', () => {
  const TRAILER = 'x-amz-checksum-crc32c';
  function decode(decoder: ChunkDecoder, wire: string, step = wire.length) {
    const bytes = Buffer.from(wire);
    const pieces = [];
    for (let at = 0; at < bytes.length; at += step)
      pieces.push(...decoder.feed(bytes.subarray(at, at + step)));
    return [Buffer.concat(pieces).toString(), decoder.end(TRAILER)];
  }

  /** The example of a signed trailer in S3's API reference. */
  function exampleDecoder() {
    const headers = {
      'content-encoding': 'aws-chunked',
      host: 's3.amazonaws.com',
      'x-amz-content-sha256': 'STREAMING-AWS4-HMAC-SHA256-PAYLOAD-TRAILER',
      'x-amz-date': '20130524T000000Z',
      'x-amz-decoded-content-length': '66560',
      'x-amz-storage-class': 'REDUCED_REDUNDANCY',
      'x-amz-trailer': TRAILER,
    };
    const authorization =
      'AWS4-HMAC-SHA256 Credential=EXAMPLE/20130524/us-east-1/s3/aws4_request,' +
      `SignedHeaders=${Object.keys(headers).join(';')},` +
      'Signature=106e2a8a18243abcf37539882f36619c00e2dfc72633413f02d3b74544bfeb8e';
    const request = {
      method: 'PUT',
      path: '/examplebucket/chunkObject.txt',
      query: '',
      headers: { ...headers, authorization },
    } as unknown as HttpRequest;
    const claim = headerClaimV4(request, parseTarget(request, []), Date.parse('2013-05-24'));
    const secret = 'wJalrXUtnFEMI/K7MDENG/bPxRfiCYEXAMPLEKEY';
    expect([claim.proves(secret), claim.proves('other')]).toEqual([true, false]);
    return new ChunkDecoder(66_560, claim.chain!(secret));
  }
  const example = [
    '10000;chunk-signature=b474d8862b1487a5145d686f57f013e54db672cee1c953b3010fb58501ef5aa2',
    'a'.repeat(65_536),
    '400;chunk-signature=1c1344b170168f8e65b41376b44b20fe354e373826ccbbe2c1d40a8cae51e5c7',
    'a'.repeat(1024),
    '0;chunk-signature=2ca2aba2005185cf7159c6277faf83795951dd77a3a99e6e65d5c9f85863f992',
    `${TRAILER}:sOO8/Q==`,
    'x-amz-trailer-signature:d81f82fc3505edab99d459891051a732e8730629a2e4a59689829ca17fe2e435',
    '\r\n',
  ].join('\r\n');

  test("AWS's example decodes however it is cut, and not with another trailer", () => {
    for (const step of [1, 7, 4096, undefined])
      expect(decode(exampleDecoder(), example, step)).toEqual(['a'.repeat(66_560), 'sOO8/Q==']);
    expect(decode(exampleDecoder(), example.replace('==\r\n', '==\n\r\n'))[1]).toBe('sOO8/Q==');
    expect(() => decode(exampleDecoder(), example.replace('sOO8', 'sOO9'))).toThrow('signature of a trailer');
  });

  test.each([
    ['3\r\nabc\r\n', 'ended early'],
    [`2\r\nab\r\n0\r\n${TRAILER}:x\r\n\r\n`, 'ended early'],
    ['4\r\nabcd\r\n', 'longer than x-amz-decoded'],
    ['2\r\nabc\r\n', 'longer than it says'],
    ['-3\r\n', 'without a size'],
    ['0'.repeat(300), 'too long'],
    ['3\r\nabc\r\n0\r\n\r\n', 'trailer'],
    [`3\r\nabc\r\n0\r\n${TRAILER}:x\r\nother:y\r\n`, 'trailer'],
    [`3\r\nabc\r\n0\r\n${TRAILER}:x${'\r\n'.repeat(9)}`, 'trailer'],
  ])('%j is refused', (wire, why) => {
    expect(() => decode(new ChunkDecoder(3, undefined), wire)).toThrow(why);
  });
});

describe('XML', () => {
  test('keeps the spaces and references of text', () => {
    const xml = '\n<?xml version="1.0"?><s:a xmlns:s="x"><b> &lt;&#13;<![CDATA[&]]> </b></s:a>';
    expect(parseXml(Buffer.from(xml), 'a').children).toEqual([{ name: 'b', text: ' <\r& ', children: [] }]);
  });

  test.each([
    ['DOCTYPE', '<!DOCTYPE a [<!ENTITY e "text">]><a>&e;</a>'],
    ['entity', '<a>&e;</a>'],
    ['deep', '<a>'.repeat(9)],
    ['50000 elements', `<a>${'<b/>'.repeat(50_000)}</a>`],
    ['unclosed', '<a>'],
    ['root', '<b/>'],
    ['UTF-8', '<a>\xff</a>'],
  ])('is refused: %s', (why, xml) => {
    expect(() => parseXml(Buffer.from(xml, 'latin1'), 'a')).toThrow(why);
  });
});

test('slow work is answered with spaces, and then with its error', async () => {
  const failing = deferred();
  let ticks = 0;
  const after = (_ms: number, action: () => void) => {
    if (++ticks <= 3) action();
    else failing.resolve();
    return () => undefined;
  };
  const access = new AccessRecord();
  const call = { txn: 't', proxy: { clock: { after }, log: { warn() {} } }, request: { access } } as never;
  const reply = await withKeepAlive(call, () =>
    failing.promise.then(() => Promise.reject(new StoreError('unavailable', 'x'))),
  );
  expect(reply.status).toBe(200);
  const text = (await collect(reply.body as AsyncIterable<Uint8Array>)).toString();
  expect(text).toMatch(/^<\?xml .*\?>\n {2}<Error><Code>ServiceUnavailable</);
  expect(access.failure?.status).toBe(503);
});
