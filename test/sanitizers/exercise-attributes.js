// Run by disk.slow.test.ts, in a folder whose file system has extended attributes.
import assert from 'node:assert/strict';
import { createRequire } from 'node:module';
import { constants } from 'node:os';

const [addonPath, folder] = process.argv.slice(2);
const { get, set } = createRequire(import.meta.url)(addonPath);
const { E2BIG, EINVAL, ENAMETOOLONG, ENODATA, ENOENT, ERANGE } = constants.errno;
const NAME = 'user.test';

assert.equal(get(folder, NAME), -ENODATA);
for (const length of [0, 1, 2000, 4096, 4097, 65_536]) {
  const value = Buffer.alloc(length, 'v');
  const result = set(folder, NAME, value);
  // Some file systems, such as ext4, have room for less than one block of attributes.
  if (length >= 4096 && result < 0) continue;
  assert.deepEqual([result, get(folder, NAME)], [0, value]);
}
assert.equal(set(folder, NAME, Buffer.alloc(65_537)), -E2BIG);

for (const call of [get, set]) {
  const value = Buffer.alloc(1);
  assert.equal(call(`${folder}/missing`, NAME, value), -ENOENT);
  assert.equal(call('p/'.repeat(5000), NAME, value), -ENAMETOOLONG);
  assert.equal(call(folder, NAME.padEnd(5000, 'n'), value), -ERANGE);
  assert.equal(call(), -EINVAL);
  for (const wrong of [undefined, null, 1, {}]) {
    assert.equal(call(wrong, NAME, value), -EINVAL);
    assert.equal(call(folder, wrong, value), -EINVAL);
    assert.equal(set(folder, NAME, wrong), -EINVAL);
  }
}
console.log('done');
