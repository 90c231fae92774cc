// Run by disk.slow.test.ts. Every buffer is an allocation of its own, so that any overrun is seen.
// It prints which calls it has seen succeed, fail in the system, and be refused for their arguments.
import assert from 'node:assert/strict';
import { randomFillSync } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import { createRequire } from 'node:module';
import { constants } from 'node:os';
import { Worker } from 'node:worker_threads';

const [names, addonPath, folder] = process.argv.slice(2);
const CALL_NAMES = names.split(',');
const PAGE = 4096;
const UNUSED_FD = 2 ** 30;
const { errno } = constants;

process.chdir(folder);
const run = createRequire(import.meta.url)(addonPath).newPool();
const runBatch = (calls) => new Promise((resolve) => run(calls, resolve));
const encode = (name, ...args) => [CALL_NAMES.indexOf(name), ...args];
const bytes = (length) => randomFillSync(new Uint8Array(new ArrayBuffer(length)));
const seen = { succeeded: new Set(), failed: new Set(), refused: new Set() };

async function succeed(name, ...args) {
  const [result] = await runBatch([encode(name, ...args)]);
  assert.ok(typeof result !== 'number' || result >= 0, `${name} gave ${result}`);
  seen.succeeded.add(name);
  return result;
}

async function fail(code, name, ...args) {
  assert.deepEqual(await runBatch([encode(name, ...args)]), [-errno[code]], `${name} should give ${code}`);
  seen.failed.add(name);
}

async function refuse(name, args) {
  assert.deepEqual(await runBatch([encode(name, ...args)]), [-errno.EINVAL], `${name} should be refused`);
  seen.refused.add(name);
}

async function roundTrip(position, sizes) {
  const pieces = sizes.map(bytes);
  const whole = Buffer.concat(pieces);
  const writing = await succeed('create', 'new');
  assert.equal(await succeed('write', writing, position, ...pieces), whole.length);
  await succeed('close', writing);
  await succeed('rename', 'new', 'file');
  // A file that is opened again keeps its bytes, which the reads below check.
  await succeed('close', await succeed('reopen', 'file'));
  const [reading] = await succeed('open', 'file');
  // The larger target reaches past the end of the file.
  for (const spare of [0, 70_000]) {
    const target = bytes(whole.length + spare);
    assert.equal(await succeed('read', reading, position, target), whole.length);
    assert.ok(whole.equals(target.subarray(0, whole.length)));
  }
  assert.equal(await succeed('read', reading, Number.MAX_SAFE_INTEGER, bytes(70_000)), 0);
  await succeed('close', reading);
}

// Lengths on both sides of a page, of the least direct transfer, and of the bounce buffer.
async function transfers() {
  for (const position of [0, 1, PAGE - 1, PAGE]) {
    for (const edge of [1, PAGE, 64 * 1024, 512 * 1024]) {
      for (const length of [edge - 1, edge, edge + 1]) await roundTrip(position, [length]);
      await roundTrip(position, [3, 0, edge, PAGE + 1, edge]);
    }
  }
  // These are more pieces than one system call takes.
  for (const size of [7, 700]) await roundTrip(5, Array(1500).fill(size));
}

async function namesAndSyncs() {
  await succeed('makeFolder', 'folder');
  assert.equal(await succeed('list', 'folder'), '');
  // These names fill the addon's buffer for a listing several times.
  const files = Array.from({ length: 400 }, (_, at) => String(at).padEnd(255, 'n'));
  const fds = await runBatch(files.map((file) => encode('create', `folder/${file}`)));
  assert.deepEqual((await succeed('list', 'folder')).split('/').sort(), ['', ...files].sort());

  await succeed('sync', fds[0]);
  await succeed('syncFolder', 'folder');
  const good = [encode('sync', fds[1]), encode('sync', fds[2]), encode('syncFolder', 'folder')];
  const bad = [encode('sync', UNUSED_FD), encode('syncFolder', 'missing')];
  assert.deepEqual(await runBatch([...bad, ...good]), [-errno.EBADF, -errno.ENOENT, 0, 0, 0]);
  // These are more batches at once than the pool has threads.
  await Promise.all(fds.map((fd) => succeed('close', fd)));

  assert.equal((await succeed('stat', 'file'))[0], fs.statSync('file').size);
  assert.equal((await succeed('space', '.')).length, 5);
  await succeed('uncache', 'file');
  await fail('ENOTEMPTY', 'removeFolder', 'folder');
  await Promise.all(files.map((file) => succeed('remove', `folder/${file}`)));
  await succeed('removeFolder', 'folder');
}

async function failures() {
  const ofFiles = ['stat', 'open', 'create', 'reopen', 'remove', 'uncache', 'lock'];
  for (const name of [...ofFiles, 'list', 'makeFolder', 'removeFolder', 'syncFolder', 'space']) {
    await fail('ENOENT', name, 'missing/name');
    await fail('ENOTDIR', name, 'file/name');
    await fail('ENAMETOOLONG', name, 'é'.repeat(5000));
  }
  await fail('ENOENT', 'rename', 'missing', 'other');
  await fail('EEXIST', 'create', 'file');
  await fail('EBADF', 'close', UNUSED_FD);
  await fail('EBADF', 'sync', UNUSED_FD);

  const [readOnly] = await succeed('open', 'file');
  const [ofFolder] = await succeed('open', '.');
  for (const length of [10, 200_000]) {
    await fail('EBADF', 'read', UNUSED_FD, 0, bytes(length));
    await fail('EISDIR', 'read', ofFolder, 0, bytes(length));
    for (const position of [0, 1]) await fail('EBADF', 'write', readOnly, position, bytes(length));
  }
  await succeed('lock', 'lock');
  await fail('EAGAIN', 'lock', 'lock');
}

async function wrongArguments() {
  const transfer = [UNUSED_FD, 0, bytes(10)];
  const shapes = {
    read: transfer,
    write: transfer,
    close: [UNUSED_FD],
    sync: [UNUSED_FD],
    rename: ['a', 'b'],
  };
  for (const name of CALL_NAMES) {
    const args = shapes[name] ?? ['missing'];
    await refuse(name, []);
    for (const position of args.keys()) {
      for (const wrong of [undefined, null, {}, [], 1n, -1, 'a\0b', new Uint16Array(8)])
        await refuse(name, args.with(position, wrong));
    }
  }
  const unknown = [
    null,
    7,
    [],
    ['stat', 'file'],
    [-1, 'file'],
    [CALL_NAMES.length, 'file'],
    [2 ** 40, 'file'],
  ];
  assert.deepEqual(await runBatch(unknown), Array(unknown.length).fill(-errno.EINVAL));
  assert.deepEqual(await runBatch([]), []);
  for (const args of [[], [[]], [[], {}], [null, () => {}]]) assert.throws(() => run(...args), TypeError);
}

// The pool's threads outlive the event loop that was to hear from them.
async function abandonedBatches() {
  const script = `const { addonPath, call } = require('node:worker_threads').workerData;
    const run = require(addonPath).newPool();
    for (let count = 0; count < 100; count++) run(Array(50).fill(call), () => {});
    process.exit();`;
  await once(
    new Worker(script, { eval: true, workerData: { addonPath, call: encode('list', '.') } }),
    'exit',
  );
}

await abandonedBatches();
await transfers();
await namesAndSyncs();
await failures();
await wrongArguments();
console.log(JSON.stringify(seen, (_, value) => (value instanceof Set ? [...value].sort() : value)));
