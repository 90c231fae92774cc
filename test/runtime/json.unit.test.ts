import { expect, test } from 'vitest';
import { parseTypedJson } from '#runtime';

const parse = (content: string | Uint8Array) => parseTypedJson(content, (why) => new Error(why));

test('a file reads the same in the encodings that editors save', () => {
  const wide = Buffer.from('\ufeff{"key": "é"}\r\n', 'utf16le');
  const files = [
    Buffer.from('{"key": "é"}'),
    Buffer.from('\ufeff{"key": "é"}'),
    wide,
    Buffer.from(wide).swap16(),
  ];
  for (const file of files) expect(parse(file)).toEqual({ key: 'é' });
});

test.each([
  [' \n', 'it is empty'],
  ['{"key": "secret', 'it ends too early'],
  ['{\n  "a": [true, -1.5e3, "\\u00e9"],\n}', 'there is a comma too many before line 3, column 1'],
  ['{\n  // why\n  "a": 1\n}', 'line 2, column 3 begins a comment'],
  ['{\n  "a": null,\n  "key": secret\n}', 'look at line 3, column 10'],
  ['{"a": 1\n "b": 2}', 'look at line 2, column 2'],
  ['{} {}', 'look at line 1, column 4'],
])('the fault of %j is placed, and not quoted', (text, why) => {
  expect(() => parse(text)).toThrow(new Error(why));
});
