// What S3's encryption headers ask for, and how wrong ones are refused.
import { hash } from 'node:crypto';
import { expect, test } from 'vitest';
import { customerKeyIn, encryptionAskedBy, sourceKeyIn } from '../../services/proxy/s3/encryption/request.js';
import type { S3Error } from '../../services/proxy/s3/errors.js';
import { seededBytes } from '../support/bytes.js';

const SSE = 'x-amz-server-side-encryption';
const KEY_ID = `${SSE}-aws-kms-key-id`;
const [ALGORITHM, KEY, MD5] = [`${SSE}-customer-algorithm`, `${SSE}-customer-key`, `${SSE}-customer-key-md5`];
const key = seededBytes(32);
const text = key.toString('base64');
const own = { [ALGORITHM]: 'AES256', [KEY]: text, [MD5]: hash('md5', key, 'base64') };

type Headers = Record<string, string | undefined>;
const asking = (headers: Headers, secure = true) => ({ headers, request: { secure } });

/** The code and the argument of a refusal, which must not repeat the key. */
function refusalOf(read: () => unknown) {
  try {
    return read();
  } catch (error) {
    const { s3Code, elements } = error as S3Error;
    expect((error as S3Error).describe({})).not.toContain(text.slice(0, 12));
    return [s3Code, elements.ArgumentName];
  }
}

test.each<[Headers, unknown]>([
  [{}, undefined],
  [{ [SSE]: 'AES256' }, { kind: 'root', isKms: false }],
  [{ [SSE]: 'aws:kms' }, { kind: 'root', isKms: true }],
  [
    { [SSE]: 'aws:kms', [KEY_ID]: 'payroll' },
    { kind: 'root', isKms: true, keyName: 'payroll' },
  ],
  [own, { kind: 'customer', key }],
])('a write with %j', (headers, encryption) => {
  expect(encryptionAskedBy(asking(headers))).toEqual(encryption);
});

test.each<[string, Headers, string, string?]>([
  ['an unknown method', { [SSE]: text }, SSE],
  ['a method in lower case', { [SSE]: 'aes256' }, SSE],
  ["a key's id alone", { [KEY_ID]: 'payroll' }, KEY_ID],
  ["a key's id with AES256", { [SSE]: 'AES256', [KEY_ID]: 'payroll' }, KEY_ID],
  ["a key's id that is too long", { [SSE]: 'aws:kms', [KEY_ID]: 'k'.repeat(2049) }, KEY_ID],
  ['two kinds of encryption', { ...own, [SSE]: 'AES256' }, SSE],
  ["a key and a key's id", { ...own, [KEY_ID]: 'payroll' }, KEY_ID],
  ['no algorithm', { ...own, [ALGORITHM]: undefined }, ALGORITHM],
  ['an MD5 alone', { [MD5]: own[MD5] }, ALGORITHM],
  ['the key as the algorithm', { ...own, [ALGORITHM]: text }, ALGORITHM, 'InvalidEncryptionAlgorithmError'],
  ['an empty key', { ...own, [KEY]: '' }, KEY],
  ['a short key', { ...own, [KEY]: key.subarray(0, 24).toString('base64') }, KEY],
  ['a key that is encoded twice', { ...own, [KEY]: btoa(text) }, KEY],
  ['a key with a stray character', { ...own, [KEY]: `${text}!` }, KEY],
  ['no MD5', { ...own, [MD5]: undefined }, MD5],
  ['the key as the MD5', { ...own, [MD5]: text }, MD5],
  ["the MD5 of the key's text", { ...own, [MD5]: hash('md5', text, 'base64') }, MD5],
])('a write is refused for %s', (_, headers, argument, code = 'InvalidArgument') => {
  expect(refusalOf(() => encryptionAskedBy(asking(headers)))).toEqual([code, argument]);
});

test('a read needs no MD5 of its key, and cannot choose a method', () => {
  expect(customerKeyIn(asking({ ...own, [MD5]: undefined }))).toEqual(key);
  expect(refusalOf(() => customerKeyIn(asking({ [SSE]: 'AES256' })))).toEqual(['InvalidArgument', SSE]);
});

test("a copy's source has headers of its own, and no key may come in the clear", () => {
  const ofSource = Object.fromEntries(
    Object.entries(own).map(([name, value]) => [name.replace('x-amz-', 'x-amz-copy-source-'), value]),
  );
  expect([sourceKeyIn(asking(ofSource)), sourceKeyIn(asking(own))]).toEqual([key, undefined]);
  expect(encryptionAskedBy(asking(ofSource))).toBeUndefined();
  for (const read of [encryptionAskedBy, customerKeyIn, sourceKeyIn])
    expect(() => read(asking({ ...own, ...ofSource }, false))).toThrow('secure connection');
});
