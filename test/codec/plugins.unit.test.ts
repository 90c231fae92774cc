import { mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, expect, test } from 'vitest';
import { createCodec, loadCodec } from '#codec';
import { Field, type Matrix, matrixOf } from '../../packages/codec/field.js';
import { seededBytes, tempFolder } from '../support/index.js';
import { refusal } from './support.js';

const baseDir = tempFolder();
afterAll(() => rmSync(baseDir, { recursive: true }));

function write(name: string, source: string) {
  mkdirSync(dirname(join(baseDir, name)), { recursive: true });
  writeFileSync(join(baseDir, name), source);
  return `./${name}`;
}

const manual = readFileSync(new URL('../../docs/codec.md', import.meta.url), 'utf8');
const example = (name: string) => manual.slice(manual.indexOf(`// ${name}`)).split('```')[0]!;

test.each([
  ['raid6.mjs', 2],
  ['parity.mjs', 1],
])("the manual's %s works", async (name, m) => {
  const scheme = { type: write(name, example(name)), k: 4, m };
  expect(refusal(() => createCodec(scheme)).code).toBe('unknown-type');
  await loadCodec(scheme, { baseDir });
  const codec = createCodec(scheme);
  const segment = seededBytes(100_001);
  const fragments = codec.encode(segment);
  expect(codec.decode(fragments.slice(m)).equals(segment)).toBe(true);
  expect(codec.rebuild(fragments.slice(m), [0])[0]!.equals(fragments[0]!)).toBe(true);
  expect(refusal(() => codec.decode(fragments.slice(m + 1))).code).toBe('undecodable');
  expect(refusal(() => createCodec({ ...scheme, m: 3 })).code).toBe('bad-scheme');
  expect(refusal(() => createCodec({ ...scheme, type: 'isa_l_rs_vand' }).decode(fragments)).code).toBe(
    'foreign-fragment',
  );
});

test('a plug-in can be an installed package', async () => {
  write('node_modules/raid6/package.json', '{ "main": "index.mjs" }');
  write('node_modules/raid6/index.mjs', example('raid6.mjs'));
  expect((await loadCodec({ type: 'raid6', k: 5, m: 2 }, { baseDir })).tolerance).toBe(2);
});

test.each(['isa_l_rs_cauchi', './missing.js', 'data:text/javascript,export default 1'])(
  '%s is unknown',
  async (type) => {
    await expect(loadCodec({ type, k: 2, m: 1 }, { baseDir })).rejects.toMatchObject({
      code: 'unknown-type',
    });
  },
);

const giving = (fields: string) => `export default () => ({ backendId: 200, tolerance: 2, ${fields} });`;

test.each([
  ['crashes', 'throw new Error("boom");', /does not load: boom/],
  ['exports-nothing', 'export const x = 1;', /export a function/],
  ['poses', giving('backendId: 7'), /128 to 255/],
  ['ragged', giving('fieldBits: 8, parity: [[1, 1], [1]]'), /2 rows of 2/],
  ['boasts', giving('fieldBits: 8, parity: [[1, 1], [1, 1]]'), /do not give/],
  ['idles', giving('compute() {}'), /wrong bytes/],
])('a plug-in that %s is refused when it is loaded', async (name, source, message) => {
  const loading = loadCodec({ type: write(`${name}.mjs`, source), k: 2, m: 2 }, { baseDir });
  await expect(loading).rejects.toMatchObject({
    code: 'bad-plugin',
    message: expect.stringMatching(message),
  });
});

test('a matrix with a few bad loss patterns among 142,506 is refused, and a sound one of that size is not', async () => {
  const field = Field.of(16);
  const cauchy = matrixOf(5, 25, (row, column) => field.divide(1, row ^ (column + 5)));
  const load = (name: string, parity: Matrix) => {
    const source = giving(`tolerance: 5, fieldBits: 16, parity: ${JSON.stringify(parity)}`);
    return loadCodec({ type: write(name, source), k: 25, m: 5 }, { baseDir });
  };
  expect((await load('sound.mjs', cauchy)).tolerance).toBe(5);
  const flawed = cauchy.with(0, cauchy[0]!.with(7, 0));
  await expect(load('flawed.mjs', flawed)).rejects.toThrow(/without indexes \[.*lower its tolerance/);
});
