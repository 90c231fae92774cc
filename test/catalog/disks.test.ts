import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import path from 'node:path';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { DatabaseFile } from '../../services/catalog/database-file.js';
import { eventually, startNats, tempFolder, type TestNats } from '../support/index.js';
import { planOf, rowOf, startCluster, txn, upTo } from './cluster.js';

const shell = (command: string, ...args: string[]) => void execFileSync(command, args, { stdio: 'ignore' });

function canMount() {
  const folder = tempFolder();
  try {
    shell('mount', '-t', 'tmpfs', 'tmpfs', folder);
    shell('umount', folder);
    return true;
  } catch {
    return false;
  } finally {
    fs.rmdirSync(folder);
  }
}

const name = { account: 'a', container: 'c' };
const at = { hash: '0'.repeat(32), key: name };

describe.runIf(canMount())('a database on a real mount', () => {
  function mounted() {
    const root = tempFolder();
    shell('mount', '-t', 'tmpfs', '-o', 'size=8m,nr_inodes=64', 'tmpfs', root);
    onTestFinished(() => (shell('umount', '-l', root), fs.rmdirSync(root)));
    const file = path.join(root, 'catalog.db');
    const open = (where = file) => {
      const database = new DatabaseFile(where);
      onTestFinished(() => database.close());
      return {
        close: () => database.close(),
        add: (object: string) => database.run([['merge', at, undefined, [rowOf(object)]]]),
        count: () => (database.run([['list', at, { limit: 10_000 }]])[0] as { entries: [] }).entries.length,
      };
    };
    return { root, file, open };
  }

  function fillUp(root: string, what: string) {
    expect(() => {
      for (let n = 0; ; n++) {
        if (what === 'inodes') fs.writeFileSync(path.join(root, `filler${fs.readdirSync(root).length}`), '');
        else fs.appendFileSync(path.join(root, 'filler'), Buffer.alloc(4096));
      }
    }).toThrow(/ENOSPC/);
  }

  test.each(['a stop', 'a crash'])('is read while read-only after %s, and then written again', (ending) => {
    const { root, file, open } = mounted();
    const first = open(ending === 'a stop' ? file : `${file}.running`);
    first.add('one');
    if (ending === 'a crash')
      for (const end of ['', '-wal']) fs.copyFileSync(`${file}.running${end}`, file + end);
    first.close();
    shell('mount', '-o', 'remount,ro', root);

    const database = open();
    expect(database.count()).toBe(1);
    expect(() => database.add('two')).toThrow(expect.objectContaining({ code: 'SQLITE_READONLY' }));
    expect(database.count()).toBe(1);
    shell('mount', '-o', 'remount,rw', root);
    database.add('two');
    database.close();
    expect(open().count()).toBe(2);
  });

  test.each(['bytes', 'inodes'])(
    'full-disk: takes rows from its reserve when it starts out of %s',
    (what) => {
      const { root, open } = mounted();
      const first = open();
      first.add('one');
      first.close();
      fillUp(root, what);
      const database = open();
      expect(database.count()).toBe(1);
      for (const n of upTo(100)) database.add(`o${n}`);
      expect(database.count()).toBe(101);
    },
  );

  test('full-disk: is read when even the reserve is gone, and takes that again once there is room', () => {
    const { root, open } = mounted();
    const first = open();
    first.add('one');
    first.close();
    fs.rmSync(path.join(root, 'reserve'));
    fillUp(root, 'bytes');
    const database = open();
    expect(() => database.add('two')).toThrow(expect.objectContaining({ code: 'SQLITE_FULL' }));
    expect(database.count()).toBe(1);
    fs.rmSync(path.join(root, 'filler'));
    database.add('two');
    expect(database.count()).toBe(2);
    expect(fs.readdirSync(root)).toContain('reserve');
  });
});

describe('replicas that take no writes', () => {
  let nats: TestNats;
  beforeAll(async () => void (nats = await startNats()));
  afterAll(() => nats?.stop());

  test('are listed from, whether or not they have missed rows', async () => {
    const { catalog, homesOf, put, names, look, stop } = await startCluster(nats.url, planOf(upTo(6)));
    onTestFinished(stop);
    await catalog.putContainer(txn, name, { metadata: {} });
    const homes = homesOf(name);
    await put(name, 'one');
    for (const { localDevice } of homes.slice(0, 2)) localDevice.status.fault = 'read-only';
    await catalog.updateContainer(txn, name, { colour: 'red' });
    await put(name, 'two');
    expect((await look(homes[0]!, name, 'two')).row).toBeNull();

    // The majority that answers has one replica that can catch up.
    for (const node of homes.slice(3)) node.freeze();
    expect(await names(name)).toEqual(['one', 'two']);
    for (const node of homes.slice(3)) node.thaw();
    // None can, but three are in step.
    for (const { localDevice } of homes) localDevice.status.fault = 'read-only';
    expect(await names(name)).toEqual(['one', 'two']);

    for (const { localDevice } of homes) localDevice.status.fault = null;
    await catalog.syncDevice(txn, homes[0]!.id);
    await eventually(async () => (await look(homes[0]!, name, 'two')).row);
  });
});
