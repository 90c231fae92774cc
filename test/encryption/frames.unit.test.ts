import { createDecipheriv, createHmac } from 'node:crypto';
import { expect, test } from 'vitest';
import {
  encryptedSizeOf,
  encryptionOf,
  ENVELOPE,
  FRAME_BYTES,
  FrameSealer,
  keyIdOf,
  newDataKey,
  openEnvelope,
  openFrames,
  parseEnvelope,
  STORED_FRAME_BYTES,
  wrappingKeyOf,
} from '#encryption';
import { collect } from '#gateway';
import { systemRandom } from '#runtime';
import { md5, seededBytes } from '../support/bytes.js';

const ROOT = { name: 'first', secret: Buffer.alloc(32, 1) };
const BINDING = { name: { account: 'a', container: 'c', object: 'é' }, role: 'object' } as const;
const fresh = () => newDataKey(wrappingKeyOf(ROOT, false), BINDING, systemRandom);
const encrypt = (key, bytes) => Buffer.concat([...new FrameSealer(key).seal(bytes, true)]);

test('any range opens, however the stored bytes are cut up, and only its frames are read', async () => {
  const { dataKey } = fresh();
  const body = seededBytes(2 * FRAME_BYTES + 7);
  const stored = encrypt(dataKey, body);
  const edges = [0, 1, FRAME_BYTES - 1, FRAME_BYTES, FRAME_BYTES + 1, 2 * FRAME_BYTES, body.length];
  for (const step of [4099, STORED_FRAME_BYTES - 5, STORED_FRAME_BYTES, stored.length]) {
    for (const [start, end] of edges.flatMap((from) =>
      edges.filter((to) => to >= from).map((to) => [from, to]),
    )) {
      let read = 0;
      function* readStored(from: number, to: number) {
        read = to - from;
        for (let at = from; at < to; at += step) yield stored.subarray(at, Math.min(to, at + step));
      }
      const bytes = await collect(openFrames(dataKey, body.length, readStored, start, end));
      expect(bytes.equals(body.subarray(start, end))).toBe(true);
      expect(read).toBeLessThanOrEqual(
        (Math.ceil(end / FRAME_BYTES) - Math.floor(start / FRAME_BYTES)) * STORED_FRAME_BYTES,
      );
    }
  }
});

test('a body that is cut at the end of a frame, or to nothing, does not pass for a shorter one', async () => {
  const { dataKey } = fresh();
  const stored = encrypt(dataKey, seededBytes(2 * FRAME_BYTES));
  const open = (size, bytes) => collect(openFrames(dataKey, size, () => [bytes]));
  const first = stored.subarray(0, STORED_FRAME_BYTES);
  for (const [size, bytes] of [
    [FRAME_BYTES, first],
    [2 * FRAME_BYTES, first],
    [0, Buffer.alloc(0)],
  ])
    await expect(open(size, bytes)).rejects.toMatchObject({ code: 'corrupt' });
  expect(await open(0, encrypt(fresh().dataKey, Buffer.alloc(0))).catch(({ code }) => code)).toBe('corrupt');
});

test('a sealer takes nothing after the last frame', () => {
  const sealer = new FrameSealer(fresh().dataKey);
  expect([...sealer.seal(Buffer.from('a'), true)]).toHaveLength(2);
  expect(() => [...sealer.seal(Buffer.from('b'), true)]).toThrow('Nothing follows the last frame');
});

test('an envelope opens only for its own name and role, and a later format is refused', () => {
  const { dataKey, envelope } = fresh();
  const open = (binding, text = envelope) => openEnvelope(parseEnvelope(text), ROOT.secret, binding);
  expect(open(BINDING)).toEqual(dataKey.secret);
  const others = ['account', 'container', 'object'].map((part) => ({
    ...BINDING,
    name: { ...BINDING.name, [part]: 'x' },
  }));
  for (const binding of [...others, { ...BINDING, role: 'part' }])
    expect(() => open(binding)).toThrow('failed authentication');
  expect(() => open(BINDING, envelope.replace('"isKms":false', '"isKms":true'))).toThrow(
    'failed authentication',
  );
  expect(() =>
    encryptionOf({ system: { [ENVELOPE]: envelope.replace('"format":1', '"format":2') } }),
  ).toThrow('unknown format');
});

// Stored objects outlive the code, so this reads one with nothing but what docs/internals/encryption.md says.
test('the stored form is the documented one', () => {
  const hmac = (key, text) => createHmac('sha256', key).update(text).digest();
  const gcm = (key, nonce, words, bytes) => {
    const decipher = createDecipheriv('aes-256-gcm', key, nonce).setAuthTag(bytes.subarray(-16));
    decipher.setAAD(Buffer.from(JSON.stringify([1, 'object', 'a', 'c', 'é', ...words])));
    return Buffer.concat([decipher.update(bytes.subarray(0, -16)), decipher.final()]);
  };
  const body = seededBytes(65_536 + 3);
  const { dataKey, envelope } = fresh();
  const stored = encrypt(dataKey, body);
  const { sealed, ...named } = JSON.parse(envelope);
  const keyId = hmac(ROOT.secret, 'apus key id').toString('hex', 0, 8);
  expect([named, keyIdOf(ROOT.secret)]).toEqual([
    { format: 1, kind: 'root', isKms: false, keyName: 'first', keyId },
    keyId,
  ]);

  const wrapped = Buffer.from(sealed, 'base64');
  const wrapping = hmac(ROOT.secret, wrapped.subarray(0, 24));
  const frameKey = hmac(
    gcm(wrapping, Buffer.alloc(12), ['envelope', 'root', 'first', false], wrapped.subarray(24)),
    'frames',
  );
  const frames = [
    gcm(frameKey, Buffer.from('000000000000000000000000', 'hex'), ['frame'], stored.subarray(0, 65_552)),
    gcm(frameKey, Buffer.from('000000000000000000000101', 'hex'), ['frame'], stored.subarray(65_552)),
  ];
  expect([md5(Buffer.concat(frames)), stored.length]).toEqual([md5(body), encryptedSizeOf(body.length)]);
});
