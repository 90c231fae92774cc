// A host's keyring on real files and commands.
import fs from 'node:fs';
import path from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { LABEL_FILE } from '#archive';
import type { RootKey } from '#encryption';
import {
  formatKeys,
  HostKeyring,
  keySourceOf,
  makeRootKey,
  withCurrentKey,
  withFirstKey,
} from '#host/keyring';
import { HostConfig, StoreDir } from '#host/store';
import { systemClock } from '#runtime';
import { NO_ROOT_KEYS, readRootKeys } from '#settings';
import { runKeyCommand } from '../../packages/host/keyring/command.js';
import { eventually, isAlive, tempFolder } from '../support/index.js';

function host() {
  const dir = new StoreDir(tempFolder());
  onTestFinished(() => fs.rmSync(dir.root, { recursive: true, force: true }));
  const sourceOf = (config: Partial<HostConfig> = {}) =>
    keySourceOf(dir, HostConfig.parse({ version: 1, ...config }));
  return { dir, sourceOf, file: dir.at('secrets/keyring') };
}

const [one, two] = [makeRootKey('one'), makeRootKey('two')];
const settingsWith = (...keys: RootKey[]) => ({
  current: { rootKeys: keys.reduce(withCurrentKey, NO_ROOT_KEYS) },
});
const failure = (reason: string, keyName: string) => ({
  reason,
  keyName,
  message: expect.stringContaining(keyName),
});

test('makers of the first key that race end with one, which only its owner can read', async () => {
  const { sourceOf, file } = host();
  const made = await Promise.all(Array.from({ length: 6 }, () => withFirstKey(new Map(), sourceOf())));
  const names = [...(await sourceOf().read()).keys()];
  expect(names).toHaveLength(1);
  expect(made.map((files) => readRootKeys(files).current)).toEqual(Array(6).fill(names[0]));
  expect([file, path.dirname(file)].map((name) => fs.statSync(name).mode & 0o777)).toEqual([0o600, 0o700]);

  // With the file lost, the settings keep a second key from being made, and without them it gets another name.
  fs.rmSync(file);
  expect(await withFirstKey(made[0]!, sourceOf())).toBe(made[0]);
  expect(fs.existsSync(file)).toBe(false);
  expect(readRootKeys(await withFirstKey(new Map(), sourceOf())).current).not.toBe(names[0]);
});

test('keys that are added at once all stay, with the comments and with a secret that is replaced', async () => {
  const { dir, sourceOf } = host();
  const wrong = formatKeys([makeRootKey('one')]).trim();
  fs.writeFileSync(dir.at('real'), Buffer.from(`\uFEFF# from the safe\r\n${wrong}`, 'utf16le'));
  fs.symlinkSync('real', dir.at('link'));
  await Promise.all([
    sourceOf({ keyring: 'link' }).add(() => [one]),
    sourceOf({ keyring: 'real' }).add(() => [two]),
  ]);
  expect(Object.fromEntries(await sourceOf({ keyring: 'real' }).read())).toEqual({ one, two });
  expect(fs.readFileSync(dir.at('real'), 'utf8')).toContain(`# from the safe\n# Replaced: ${wrong}\n`);
  expect(fs.lstatSync(dir.at('link')).isSymbolicLink()).toBe(true);
});

test('a keyring is not written on a device, over a damaged one, or where a disk is not mounted', async () => {
  const { dir, sourceOf } = host();
  fs.mkdirSync(dir.at('disk/deep'), { recursive: true });
  fs.writeFileSync(dir.at('disk', LABEL_FILE), '{}');
  fs.symlinkSync('disk/deep', dir.at('shortcut'));
  fs.symlinkSync('usb/keyring', dir.at('dangling'));
  fs.writeFileSync(dir.at('damaged'), 'one:short');
  fs.writeFileSync(dir.at('large'), '#'.repeat(70_000));
  const devices = [{ id: 'new', path: 'unlabelled', node: 1 }];
  for (const [keyring, why] of Object.entries({
    'disk/keys': 'is on the device',
    'shortcut/keys': 'is on the device',
    'unlabelled/keys': 'is on the device',
    'usb/keyring': 'does not exist',
    dangling: 'Is its disk mounted?',
    damaged: 'Line 1 of',
    large: 'more than 65536 bytes',
    disk: 'not a regular file',
  })) {
    await expect(sourceOf({ keyring, devices }).add(() => [one])).rejects.toThrow(why);
  }
  expect(() => sourceOf({ keyring: 'shortcut/keys' }).checkPlace()).toThrow('is on the device');
  expect(fs.readdirSync(dir.root).sort()).toEqual(['damaged', 'dangling', 'disk', 'large', 'shortcut']);
  expect(fs.readFileSync(dir.at('damaged'), 'utf8')).toBe('one:short');
});

test('a process follows a rotation, and writes with no key that its file has lost or has wrong', async () => {
  const { sourceOf, file } = host();
  const [source, settings] = [sourceOf(), settingsWith(one)];
  const keyring = new HostKeyring({ source, settings, clock: systemClock });
  await source.add(() => [one]);
  expect(await keyring.forWriting()).toEqual(one);
  await source.add(() => [two]);
  await expect(keyring.forWriting('two')).rejects.toMatchObject(failure('unknown-key', 'two'));
  expect(await keyring.forReading('two')).toEqual(two);
  Object.assign(settings, settingsWith(one, two));
  expect([await keyring.forWriting(), await keyring.forWriting('one')]).toEqual([two, one]);
  expect(keyring.lacking).toBeUndefined();

  fs.writeFileSync(file, formatKeys([makeRootKey('two')]));
  await keyring.refresh();
  await expect(keyring.forWriting()).rejects.toMatchObject(failure('wrong-key', 'two'));
  await expect(keyring.forWriting('one')).rejects.toMatchObject(failure('missing-key', 'one'));
  expect(keyring.lacking).toEqual({ missing: ['one'], wrong: ['two'], includesCurrent: true });
  expect([await keyring.forReading('one'), await keyring.forReading('two')]).toEqual([one, two]);
  const restarted = new HostKeyring({ source, settings, clock: systemClock });
  await expect(restarted.forReading('one')).rejects.toMatchObject(failure('missing-key', 'one'));
});

test('keys from a command outlast its outage, and clients cannot have it run over and over', async () => {
  const { dir, sourceOf } = host();
  fs.writeFileSync(dir.at('$vault; *'), formatKeys([one]));
  const source = sourceOf({ keyringCommand: ['sh', '-c', 'printf x >> runs; cat "$0"', '$vault; *'] });
  const keyring = new HostKeyring({
    source,
    settings: settingsWith(one),
    clock: { ...systemClock, elapsed: () => 0 },
  });
  expect(await keyring.forWriting()).toEqual(one);
  for (let round = 0; round < 5; round++) await expect(keyring.forReading('other')).rejects.toThrow('other');
  expect(fs.readFileSync(dir.at('runs'), 'utf8')).toBe('x');
  await expect(source.add(() => [two])).rejects.toThrow('Apus cannot add');

  fs.rmSync(dir.at('$vault; *'));
  await keyring.refresh();
  expect([await keyring.forWriting(), keyring.problem]).toEqual([one, expect.stringContaining('status 1')]);
});

test.each([
  [['sh', '-c', 'echo hush; echo hush >&2; exit 3'], "The keyring's command sh ended with status 3."],
  [['yes', 'hush'], "The keyring's command yes printed more than 65536 bytes."],
  [['./absent', 'hush'], "The keyring's command ./absent cannot be run (ENOENT)."],
  [['echo', 'hush'], 'Line 1 of the output of echo is not NAME:SECRET.'],
])('the failure of %j shows neither its output nor its arguments', async (keyringCommand, message) => {
  await expect(host().sourceOf({ keyringCommand }).read()).rejects.toMatchObject({ message });
});

test('a command that hangs is ended, with what it has started', async () => {
  const { dir } = host();
  const running = runKeyCommand(['sh', '-c', 'sleep 600 & echo $! > pid; wait'], dir.root, 1000);
  await expect(running).rejects.toThrow('did not finish in 1 s');
  await eventually(() => !isAlive(Number(fs.readFileSync(dir.at('pid'), 'utf8'))));
});
