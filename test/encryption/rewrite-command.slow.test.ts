// The real `apus encrypt`, on a real store.
import fs from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { startStore } from '../support/index.js';

const MARK = 'S3CR3T';

test('the command encrypts a bucket in place, and says what is still plain', async () => {
  const store = await startStore();
  onTestFinished(() => store.close());
  const text = MARK.repeat(50_000);
  await store.put('note', text, { 'x-object-meta-note': MARK });
  await store.settled('note');
  const shown = async () => {
    const reply = await store.request('GET', 'c/note');
    const names = ['etag', 'last-modified', 'x-timestamp', 'x-object-meta-note'];
    return [String(reply.body) === text, ...names.map((name) => reply.headers[name])];
  };
  const plainFiles = () => store.archives('note').filter(({ path }) => fs.readFileSync(path).includes(MARK));
  const before = await shown();
  expect([before[0], before[4], plainFiles().length]).toEqual([true, MARK, 6]);

  const [dry, keyless] = await Promise.all([
    store.run('encrypt', 'c', '--dry-run'),
    store.tryRun('encrypt', 'c'),
  ]);
  expect(dry).toMatch(
    /^encrypt +note\n1 object checked: 1 to be encrypted .*\nNew writes to this bucket are still plain/,
  );
  expect(keyless).toMatchObject({ code: 1, stderr: expect.stringContaining('`apus keyring add`') });

  await store.run('keyring', 'add');
  const done = await store.tryRun('encrypt', 'c');
  expect(done).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('1 object checked: 1 encrypted'),
    stderr: expect.stringContaining('must be backed up'),
  });
  expect([await shown(), store.archives('note').length, plainFiles()]).toEqual([before, 6, []]);
  expect(JSON.parse(await store.run('encrypt', 'c', '--json'))).toMatchObject({
    container: 'c',
    areNewWritesPlain: true,
    items: [],
    totals: { checked: 1, unchanged: 1 },
    stopped: null,
  });
});
