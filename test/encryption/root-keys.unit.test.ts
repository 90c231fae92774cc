// The text of a keyring, and what the settings keep of root keys through edits, splits and recoveries.
import { expect, test } from 'vitest';
import { programWithArguments } from '#host';
import { formatKeys, makeRootKey, parseKeyring, withCurrentKey } from '#host/keyring';
import { systemRandom } from '#runtime';
import {
  type Bundle,
  deviceCopyOf,
  ENCRYPTION_FILE,
  keepingRootKeys,
  makeBundle,
  mergeRecovered,
  needsMerge,
  readRootKeys,
  readSettings,
  recoveredBundle,
  revise,
  type RootKeys,
  supersedes,
  withRootKeys,
} from '#settings';
import { firstBundle, plusUser } from '../recovery/settings.js';

const secret = Buffer.from('fbff'.repeat(16), 'hex');
const [base64, hex] = [secret.toString('base64'), secret.toString('hex')];
const clean = `one:${base64}\ntwo:${base64}\n`;
const parse = (text: string | Buffer) => parseKeyring(Buffer.from(text), 'the file');

test.each<[string, string | Buffer]>([
  ['a byte order mark and CRLF', `\uFEFF${clean.replaceAll('\n', '\r\n')}`],
  ['CR alone', clean.replaceAll('\n', '\r')],
  ['UTF-16', Buffer.from(`\uFEFF${clean}`, 'utf16le')],
  ['comments, spaces and no last line end', `# keys\n\n one : ${base64}\u00a0 # first\n\ttwo:${base64} `],
  ['hexadecimal digits and URL-safe base64', `one:${hex.toUpperCase()}\ntwo:${secret.toString('base64url')}`],
  ['two backups joined', `\uFEFF${clean}\uFEFF${clean}`],
])('a keyring with %s reads as a clean one', (_, text) => {
  expect(formatKeys(parse(text).values())).toBe(clean);
});

test.each<[string | Buffer, string]>([
  [base64, 'Line 1 of the file is not NAME:SECRET'],
  [`\none:${base64.slice(4)}`, 'Line 2 of the file has a secret that is not 32 bytes'],
  [`one:${hex}00`, 'has a secret that is not 32 bytes'],
  [`${hex}:one`, 'has a secret that is not 32 bytes'],
  [`${base64}:one`, 'has a name that is not'],
  [`${hex}:${hex}\n${hex}:${'0'.repeat(64)}`, 'Line 2 of the file has the name of an earlier line'],
  [Buffer.from(clean, 'utf16le'), 'is neither UTF-8, nor UTF-16 with a byte order mark'],
])('a bad keyring is refused without being quoted (%#)', (text, why) => {
  expect(() => parse(text)).toThrow(why);
  expect(() => parse(text)).not.toThrow(/fbff|\+\/\//);
});

test('a command is a program or a list, and never a line for a shell', () => {
  expect(programWithArguments(' /bin/keys\r\n')).toEqual(['/bin/keys']);
  expect(programWithArguments('["pass", "$HOME; x"]')).toEqual(['pass', '$HOME; x']);
  for (const text of ['pass show apus', '[]', '["pass", 1]', "['pass']"])
    expect(() => programWithArguments(text)).toThrow('No shell runs');
});

const changed = (base: Bundle, change: (rootKeys: RootKeys) => RootKeys) =>
  makeBundle(withRootKeys(base.files, change(readRootKeys(base.files))), base, 2);
const plusKey = (base: Bundle, name: string) =>
  changed(base, (rootKeys) => {
    const { keys, ...rest } = withCurrentKey(rootKeys, makeRootKey(name));
    return { ...rest, keys: keys.map((key, addedAt) => ({ ...key, addedAt })) };
  });
const switched = (base: Bundle, encryptsAll: boolean) => changed(base, (keys) => ({ ...keys, encryptsAll }));
function summaryOf({ files }: Bundle) {
  const { keys, current, encryptsAll } = readRootKeys(files);
  return [keys.map(({ name }) => name).join(), current, encryptsAll];
}
const recover = (lost: Bundle) => recoveredBundle(deviceCopyOf(readSettings(lost), {}), 2, systemRandom, 0);

const withOne = plusKey(firstBundle(), 'one');
const withTwo = plusKey(withOne, 'two');

test.each<[string, (rootKeys: RootKeys) => RootKeys, string]>([
  ['drop a key', (all) => ({ ...all, keys: all.keys.slice(1) }), 'may need the root key one'],
  [
    'give a name to another key',
    (all) => ({ ...all, keys: all.keys.map((key) => ({ ...key, fingerprint: '0'.repeat(16) })) }),
    'may need the root key one',
  ],
  [
    'forget the current key',
    (all) => ({ ...all, keys: all.keys.map((key) => ({ ...key, forgotten: true })) }),
    'two, so it cannot be forgotten',
  ],
  ['name an unknown key as the current one', (all) => ({ ...all, current: 'three' }), 'one of the keys'],
])('no edit of the settings can %s', async (_, change, why) => {
  await expect(revise(readSettings(withTwo), changed(withTwo, change).files)).rejects.toThrow(why);
});

test('root keys wait for feature level 2', async () => {
  const base = firstBundle();
  await expect(revise(readSettings(base), plusKey(base, 'one').files)).rejects.toThrow('feature level 2');
});

test('the losing side of a split keeps its key, its rotation and the switch', () => {
  const [winner, loser] = [
    plusUser(plusUser(plusUser(withOne, 'a:a:a'), 'b:b:b'), 'c:c:c'),
    switched(withTwo, true),
  ];
  const joined = keepingRootKeys(winner, loser);
  expect(summaryOf(joined)).toEqual(['one,two', 'two', true]);
  expect(supersedes(joined, winner)).toBe(true);
  expect(keepingRootKeys(joined, winner)).toBe(joined);
  const off = switched(joined, false);
  expect(keepingRootKeys(off, joined)).toBe(off);
});

test('recovered settings have the keys and the switch, and a survivor that was away does not undo them', () => {
  const recovered = recover(switched(withTwo, true));
  expect(summaryOf(recovered)).toEqual(['one,two', 'two', true]);
  const survivor = ['a', 'b', 'c', 'd'].reduce((all, name) => plusUser(all, `${name}:u:k`), withOne);
  expect(needsMerge(survivor, recovered)).toBe(true);
  expect(summaryOf(mergeRecovered(survivor, recovered))).toEqual(['one,two', 'two', true]);
});

test("a later release's fields stay in the settings, and off the devices", () => {
  const later = changed(withOne, (all) => ({
    ...all,
    token: 'hush',
    keys: all.keys.map((key) => ({ ...key, pin: 'hush' })),
  }));
  const next = plusKey(later, 'two');
  expect(`${next.files.get(ENCRYPTION_FILE)}`.match(/hush/g)).toHaveLength(2);
  expect(`${deviceCopyOf(readSettings(next), {}).files.get(ENCRYPTION_FILE)}`).toMatch(/^(?!.*hush).*"two"/s);
});
