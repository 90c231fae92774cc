import { describe, expect, test } from 'vitest';
import { collect } from '#gateway';
import { headersOfFields } from '../../services/proxy/s3/forms/field-headers.js';
import { checkPostPolicy, parsePostPolicy } from '../../services/proxy/s3/forms/post-policy.js';
import { withForm } from '../../services/proxy/s3/forms/read-form.js';
import { signatureIn } from '../../services/proxy/s3/forms/signature.js';
import { encodeForm, encodePolicy, type Fields } from './form-support.js';

const mapOf = (fields: Fields) => new Map(Object.entries(fields));

describe('the policy', () => {
  const check = (conditions: unknown[], fields: Fields) => () =>
    checkPostPolicy(
      parsePostPolicy(encodePolicy([{ bucket: 'b' }, ...conditions])),
      mapOf(fields),
      'b',
      Date.now(),
    );
  const image = ['starts-with', '$Content-Type', 'image/'];

  test.each<[unknown[], Fields]>([
    [[{ Key: 'a' }], { key: 'a', policy: 'p', signature: 's' }],
    [[['Starts-With', '$KEY', 'a/']], { key: 'a/b' }],
    [[['starts-with', '$acl', '']], {}],
    [[{ success_action_status: 201 }], { success_action_status: '201' }],
    [[image], { 'content-type': 'image/png, image/gif' }],
  ])('%j allows %j', (conditions, fields) => expect(check(conditions, fields)).not.toThrow());

  test.each<[unknown[], Fields, string]>([
    [[{ key: 'a' }], { key: 'A' }, '"eq" on $key'],
    [[{ acl: 'private' }], {}, '"eq" on $acl'],
    [[{ bucket: 'other' }], { bucket: 'other' }, '"eq" on $bucket'],
    [[['starts-with', '$key', ''], { key: 'a' }], { key: 'b' }, '"eq" on $key'],
    [[image], { 'content-type': 'image/png,text/html' }, '"starts-with" on $content-type'],
    [[], { key: 'a', 'x-amz-meta-a': '' }, 'Extra input fields: key, x-amz-meta-a'],
    [[{}], {}, 'condition 2 must be'],
    [[{ key: 'a', acl: 'private' }], {}, 'condition 2 must be'],
    [[['ends-with', '$key', 'a']], {}, 'condition 2 must be'],
    [[['eq', 'key', 'a']], {}, 'condition 2 must be'],
    [[['content-length-range', -1, 5]], {}, 'condition 2 must be'],
    [[['content-length-range', 0]], {}, 'condition 2 must be'],
  ])('%j refuses %j', (conditions, fields, why) => expect(check(conditions, fields)).toThrow(why));

  test.each([
    ['{', 'it ends too early'],
    ['{"conditions": []}', 'it takes an "expiration"'],
    ['{"expiration": "2030-01-01 00:00:00", "conditions": []}', 'must read like'],
    ['{"expiration": "2030-01-01T00:00:00Z", "conditions": [], "deny": 1}', 'nothing else'],
  ])('%s is not a policy', (text, why) => expect(() => parsePostPolicy(btoa(text))).toThrow(why));

  test('a list may end with a comma, and the commas in a value stay', () => {
    const text = String.raw`{"expiration": "2030-01-01T00:00:00Z", "conditions": [{"key": "\",]", }, ],}`;
    expect(parsePostPolicy(btoa(text)).conditions).toEqual([{ operator: 'eq', field: 'key', value: '",]' }]);
  });

  test('every range holds, and a dollar sign may be escaped', () => {
    const conditions = String.raw`["content-length-range", "2", 9], ["content-length-range", 0, 5], {"key": "\$\\$"}`;
    expect(
      parsePostPolicy(btoa(`{"expiration": "2030-01-01T00:00:00Z", "conditions": [${conditions}]}`)),
    ).toEqual({
      expires: Date.UTC(2030, 0),
      length: { least: 2, most: 5 },
      conditions: [{ operator: 'eq', field: 'key', value: '$\\$' }],
    });
  });
});

test.each<[Fields, string]>([
  [{ policy: 'p' }, 'X-Amz-Algorithm is missing'],
  [{ awsaccesskeyid: 'a', signature: 's' }, 'Policy is missing'],
  [{ policy: 'p', signature: 's', 'x-amz-signature': 's' }, 'one version only'],
])('%j is neither signed nor anonymous', (fields, why) =>
  expect(() => signatureIn(mapOf(fields))).toThrow(why),
);

test.each<[Fields, string]>([
  [{ 'x-amz-copy-source': 'b/secret' }, 'does not implement'],
  [{ 'x-amz-meta-a': 'a\r\nSet-Cookie: b' }, 'no header can'],
  [{ acl: 'private', 'x-amz-acl': 'public-read' }, 'two fields'],
  [{ tagging: 'a=b' }, 'XML is refused'],
])('%j makes no PUT', (fields, why) => expect(() => headersOfFields(mapOf(fields))).toThrow(why));

test('no field passes for a header that tells who sends the form', () => {
  expect(headersOfFields(mapOf({ referer: 'r', authorization: 'a', acl: '', expires: '0' }))).toEqual({
    expires: '0',
  });
});

describe('reading', () => {
  type Parts = [string, string | File][];
  const file = new File(['content'], 'C:\\photos\\$&é.png');

  async function read(parts: Parts, { drop = 0, chunk = 65_536 } = {}) {
    const { headers, body } = await encodeForm(parts);
    const sent = body.subarray(0, body.length - drop);
    async function* chunks() {
      for (let at = 0; at < sent.length; at += chunk) yield sent.subarray(at, at + chunk);
    }
    return withForm({ headers, body: chunks() }, async (form) => ({
      fields: Object.fromEntries(form.fields),
      file: String(await collect(form.file)),
    }));
  }

  test.each([1, 7, 65_536])('a form reads the same in chunks of %i', async (chunk) => {
    const parts: Parts = [
      ['Key', 'in/${filename}'],
      ['x-ignore-a', 'b'],
      ['x-amz-meta-a', new File(['1'], 'as a file')],
      ['X-Amz-Meta-A', '2'],
      ['file', file],
      ['acl', new File(['late'], 'unread')],
    ];
    expect(await read(parts, { chunk })).toEqual({
      fields: { key: 'in/$&é.png', 'x-amz-meta-a': '1,2' },
      file: 'content',
    });
  });

  test('a file may be text', async () => expect((await read([['file', 'é']])).file).toBe('é'));

  test('wherever a form is cut, its file does not end', async () => {
    const parts = Object.entries({ key: 'k', file, submit: 'Upload' });
    const { length } = (await encodeForm(parts)).body;
    // The last two bytes are a line break after the closing boundary.
    for (let drop = 3; drop < length; drop++)
      await expect(read(parts, { drop })).rejects.toMatchObject({ s3Code: 'MalformedPOSTRequest' });
  });

  const many = (count: number, value: string | File): Parts =>
    Array.from({ length: count }, (_, at) => [`f${at}`, value]);
  test.each<[string, Parts, string]>([
    ['no file', [['key', 'k']], 'file is missing'],
    [
      'two files',
      [
        ['file', file],
        ['file', file],
      ],
      'one file',
    ],
    [
      'two keys',
      [
        ['key', 'a'],
        ['KEY', 'b'],
      ],
      'key is given twice',
    ],
    ['a long text for a file', [['file', 'x'.repeat(65_537)]], 'needs a filename'],
    ['a long field', many(1, 'x'.repeat(65_537)), '65536 bytes in all'],
    ['long fields', many(9, new File(['x'.repeat(8000)], 'f')), '65536 bytes in all'],
    ['many fields', many(300, ''), 'at most 200 fields'],
    [
      'many fields after the file',
      [['file', file], ...many(300, ''), ['file', file]],
      'more than 201 fields',
    ],
    [
      'a file name that swells',
      [
        ['key', '${filename}'.repeat(99)],
        ['file', new File([], 'n'.repeat(999))],
      ],
      'in all',
    ],
    ['a field in Latin-1', [['key', new File([Uint8Array.of(0xe9)], 'f')]], 'must be UTF-8'],
  ])('%s is refused', (_, parts, why) => expect(read(parts)).rejects.toThrow(why));
});
