// Someone who can write to the disks changes an encrypted object. The changed object is stored through the object
// core, so every CRC, every trailer and the stored MD5 are right, and only the encryption can notice.
import { expect, test } from 'vitest';
import { FRAME_BYTES, SEALED_METADATA, SEALED_SYSTEM, STORED_FRAME_BYTES } from '#encryption';
import * as door from '#gateway';
import type { ObjectName } from '#protocol';
import { nameOf } from '../../sim/index.js';
import { md5, seededBytes } from '../support/bytes.js';
import { CUSTOMER, OWN_KEY, ROOT, startEncrypted } from './rig.js';

const BODY = seededBytes(4 * FRAME_BYTES);
const META = { 'x-object-meta-a': 'b' };

async function startTampering() {
  const rig = await startEncrypted();
  const { world, run } = rig;
  return {
    ...rig,
    take: (name: ObjectName) =>
      world.proxy.run(async ({ objects }) => {
        const opened = await objects.open(world.txn(), name);
        return { ...opened.info, bytes: await door.collect(opened.read()).finally(opened.close) };
      }),
    plant: ({ name, bytes, size, etag, contentType, headers, system, listed }) =>
      world.proxy.run(({ objects }) => {
        const finish = () => ({ listed, client: door.ownsSegments({ system }) ? undefined : { size, etag } });
        return objects.put(world.txn(), name, { body: [bytes], contentType, headers, system, finish });
      }),
    /** How a read of `o` ends, and all that it gave until then. */
    attempt: (options = {}) =>
      run(async (caller) => {
        const given: Uint8Array[] = [];
        try {
          const content = await door.openContent(caller, nameOf('o'), options);
          try {
            for await (const chunk of content.read()) given.push(Buffer.from(chunk));
          } finally {
            content.close();
          }
          return { code: 'ok', given: Buffer.concat(given) };
        } catch ({ code }) {
          return { code, given: Buffer.concat(given) };
        }
      }),
  };
}

const framesOf = ({ bytes }, ...numbers: number[]) =>
  Buffer.concat(numbers.map((at) => bytes.subarray(at * STORED_FRAME_BYTES, (at + 1) * STORED_FRAME_BYTES)));

test.each([
  ['a root key', ROOT, {}],
  ["the client's key", CUSTOMER, { customerKey: OWN_KEY }],
])('under %s, frames and records that are out of place are refused', async (_, options, key) => {
  const { store, take, plant, attempt } = await startTampering();
  const stored = async (object: string) => {
    await store(object, BODY, options, { headers: META });
    return take(nameOf(object));
  };
  const [foreign, earlier, own] = [await stored('other'), await stored('o'), await stored('o')];
  const withFrameOf = (other) => Buffer.concat([framesOf(own, 0, 1), framesOf(other, 2), framesOf(own, 3)]);
  // A client's key has no fingerprint, so an envelope that does not open looks like a wrong key.
  const badEnvelope = options === ROOT ? 'corrupt' : 'forbidden';
  const cases = {
    untouched: [{}, 'ok', 4],
    swapped: [{ bytes: framesOf(own, 0, 2, 1, 3) }, 'corrupt', 1],
    repeated: [{ bytes: framesOf(own, 0, 1, 1, 3) }, 'corrupt', 2],
    'repeated at the end': [{ bytes: framesOf(own, 0, 1, 2, 3, 3) }, 'corrupt', 0],
    cut: [{ bytes: framesOf(own, 0, 1, 2) }, 'corrupt', 0],
    'cut, with its size': [{ bytes: framesOf(own, 0, 1, 2), size: 3 * FRAME_BYTES }, 'corrupt', 0],
    "another object's frame": [{ bytes: withFrameOf(foreign) }, 'corrupt', 2],
    "an earlier version's frame": [{ bytes: withFrameOf(earlier) }, 'corrupt', 2],
    'a whole other object': [{ ...foreign, name: own.name }, badEnvelope, 0],
    "another object's metadata": [
      { headers: { [SEALED_METADATA]: foreign.headers[SEALED_METADATA] } },
      badEnvelope,
      0,
    ],
    'another ETag': [{ etag: md5('other') }, 'corrupt', 0],
    'no sealed record': [
      { system: door.pickHeaders(own.system, (name) => name !== SEALED_SYSTEM) },
      'corrupt',
      0,
    ],
  };
  for (const [what, [change, code, goodFrames]] of Object.entries(cases)) {
    await plant({ ...own, ...change });
    const { given, ...end } = await attempt(key);
    // A refused read may stop before the bad frame, but gives nothing of it.
    const length = code === 'ok' ? BODY.length : Math.min(given.length, goodFrames * FRAME_BYTES);
    expect([what, end.code, md5(given)]).toEqual([what, code, md5(BODY.subarray(0, length))]);
  }
});

test('a multipart object takes only its own parts, in their order', async () => {
  const { upload, take, plant, attempt } = await startTampering();
  const texts = ['first part', 'other part'];
  await (
    await upload('o', texts, ROOT)
  )();
  const manifest = await take(nameOf('o'));
  const listed = JSON.parse(String(manifest.bytes));
  const [first, second] = await Promise.all(
    listed.map(({ name }) => take({ ...manifest.name, ...door.splitSegmentName(name) })),
  );
  const listing = (...parts) => ({ ...manifest, bytes: Buffer.from(JSON.stringify(parts)) });
  const cases = [
    [listing(listed[1], listed[0]), 'corrupt'],
    [listing(listed[0], listed[0]), 'corrupt'],
    [listing(listed[0]), 'corrupt'],
    [listing({ data: btoa('forged one') }, listed[1]), 'corrupt'],
    [{ ...second, name: first.name }, 'conflict'],
    [{ ...second, name: first.name, etag: first.etag }, 'corrupt'],
    [{ ...first, bytes: Buffer.from('forged one'), system: {} }, 'conflict'],
  ];
  for (const [changed, code] of cases) {
    await plant(changed);
    expect(await attempt()).toEqual({ code, given: Buffer.alloc(0) });
    await plant(changed.name === first.name ? first : manifest);
  }
  expect(await attempt()).toEqual({ code: 'ok', given: Buffer.from(texts.join('')) });
});
