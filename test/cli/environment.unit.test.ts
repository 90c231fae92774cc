import fs from 'node:fs';
import path from 'node:path';
import { Command } from 'commander';
import { afterAll, afterEach, expect, test, vi } from 'vitest';
import { lineList, loadSecretFiles } from '#host';
import { addHostOptions } from '../../cli/host-options.js';
import { tempFolder } from '../support/processes.js';

const folder = tempFolder();
afterAll(() => fs.rmSync(folder, { recursive: true }));
afterEach(() => vi.unstubAllEnvs());

function fileWith(content: string | Buffer) {
  const file = path.join(fs.mkdtempSync(`${folder}/`), 'secret');
  fs.writeFileSync(file, content);
  return file;
}

test.each([
  ['plain', 'a:b:one key:.admin,.metrics\nc:d:two'],
  ['with a byte order mark, CRLF and blanks', '\uFEFFa:b:one key:.admin,.metrics \r\n\r\nc:d:two\r\n'],
  ['in UTF-16', Buffer.from('\uFEFFa:b:one key:.admin,.metrics\r\nc:d:two\r\n', 'utf16le')],
])('a file of users is read %s', async (_, content) => {
  const env = { APUS_USERS_FILE: fileWith(content), APUS_USERS: '' };
  await loadSecretFiles(env);
  expect(lineList(env.APUS_USERS)).toEqual(['a:b:one key:.admin,.metrics', 'c:d:two']);
  expect(env).not.toHaveProperty('APUS_USERS_FILE');
});

test.each([
  [`${folder}/missing`, 'missing: no such file or directory'],
  [folder, 'directory'],
  [fileWith('\n'), 'it is empty'],
  [fileWith(Buffer.from('secret', 'utf16le')), 'neither UTF-8'],
  ['/dev/zero', 'more than 65536 bytes'],
])('a file that cannot be a secret is refused: %#', async (file, reason) => {
  const loading = loadSecretFiles({ APUS_KEY_FILE: file });
  await expect(loading).rejects.toThrow('APUS_KEY_FILE');
  await expect(loading).rejects.toThrow(reason);
});

test('a secret cannot be given both ways', async () => {
  const env = { APUS_NATS: 'nats://a:b@one', APUS_NATS_FILE: fileWith('nats://a:b@two') };
  await expect(loadSecretFiles(env)).rejects.toThrow('Set APUS_NATS or APUS_NATS_FILE, not both.');
});

test('an empty variable gives no value, but still turns a switch on', () => {
  for (const name of ['APUS_NATS', 'APUS_TLS_CERT', 'APUS_PORT', 'APUS_NATS_TLS_FIRST']) vi.stubEnv(name, '');
  vi.stubEnv('APUS_REGION', '2');
  const options = addHostOptions(new Command()).parse([], { from: 'user' }).opts();
  expect(options).toEqual({ natsTlsFirst: true, region: 2 });
});
