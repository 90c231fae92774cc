import { createHash } from 'node:crypto';
import { gunzipSync, gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { ConfigError, formatRingFile, parseRingFile, Ring, ringOf } from '#ring';
import { built, damaged, disks, range, seeded } from './helpers.js';

const PLACES = ['111', '111', '112', '123', '123', '214', '214', '225', '316'];
const devices = PLACES.map(([region, zone, host], id) => ({
  id,
  region: +region,
  zone: +zone,
  ip: `10.0.0.${host}`,
  port: 6200,
  device: `d${id}`,
  weight: 1,
}));
const ROWS = [
  [5, 1, 5, 7, 6, 0, 2, 7],
  [1, 3, 3, 2, 0, 4, 3, 8],
  [4, 6, 8, 8],
];
const SMALL = { partPower: 3, devices, rows: ROWS.map((row) => Uint16Array.from(row)) };

const bigEndian = (value, width) => Buffer.from(value.toString(16).padStart(2 * width, '0'), 'hex');
const table = (width) => Buffer.concat(ROWS.flat().map((number) => bigEndian(number, width)));
const json = (value) => Buffer.from(JSON.stringify(value));

function format1(changes = {}, rows = table(2)) {
  const header = json({ byteorder: 'big', devs: devices, part_shift: 29, replica_count: 3, ...changes });
  return Buffer.concat([Buffer.from('R1NG\0\x01'), bigEndian(header.length, 4), header, rows]);
}

function format2(width) {
  const blob = (bytes) => Buffer.concat([bigEndian(bytes.length, 8), bytes]);
  const sections = {
    'swift/ring/metadata': json({ part_shift: 29, dev_id_bytes: width }),
    'third/party': Buffer.from('ignored'),
    'swift/ring/devices': json(devices),
    'swift/ring/assignments': table(width),
  };
  let file = Buffer.from('R1NG\0\x02');
  const index = {};
  for (const [name, content] of Object.entries(sections)) {
    const bytes = blob(content);
    index[name] = [
      0,
      file.length,
      0,
      file.length + bytes.length,
      'sha256',
      createHash('sha256').update(bytes).digest('hex'),
    ];
    file = Buffer.concat([file, bytes]);
  }
  return Buffer.concat([file, blob(json(index)), bigEndian(file.length, 8), bigEndian(0, 8)]);
}

const parse = (unpacked) => parseRingFile(gzipSync(unpacked), 'x.ring.gz');

test("primaries and handoffs are those that Swift 2.30's Ring class gave for this table", () => {
  const ring = new Ring(SMALL);
  const numbers = (found) => Array.from(found, ({ name }) => name.slice(1)).join('');
  expect(range(8).map((part) => `${numbers(ring.primaries(part))} ${numbers(ring.handoffs(part))}`)).toEqual([
    '514 872360',
    '136 872504',
    '538 271604',
    '728 361504',
    '60 8472315',
    '04 7862135',
    '23 5871460',
    '78 0642315',
  ]);
  expect(ring.replicas).toBe(2.5);
});

test("a partition is the top bits of a name's hash", () => {
  expect(
    ['1fffffff', '20000000', 'ffffffff'].map((top) => new Ring(SMALL).partitionOf(top.padEnd(32, 'f'))),
  ).toEqual([0, 1, 7]);
  expect(new Ring(ringOf(built(disks([[3]]), 3, { partPower: 0 }))).partitionOf('f'.repeat(32))).toBe(0);
  expect(() => new Ring(SMALL).primaries(8)).toThrow('outside a ring of 8');
});

test('a device that holds nothing is no handoff', () => {
  const ring = new Ring({
    ...SMALL,
    devices: [...devices, { ...devices[0], id: 9, region: 7, device: 'idle' }],
  });
  expect([...ring.handoffs(0)]).toEqual([...new Ring(SMALL).handoffs(0)]);
});

test('format 1 is read in either byte order, and format 2 in every width', () => {
  for (const bytes of [
    format1(),
    format1({ byteorder: 'little' }, table(2).swap16()),
    ...[2, 4, 8].map(format2),
  ]) {
    expect(parse(bytes)).toEqual(SMALL);
  }
});

test("what is written is read back, with holes and fields that are not Apus's", () => {
  const random = seeded(1);
  for (const round of range(30)) {
    const ring = ringOf(
      built(disks([[3, 2], [4]]), 1 + random.below(20) / 4, { partPower: random.below(8) }),
    );
    ring.devices = [
      ...ring.devices.map((device) => ({ ...device, meta: `é😀"${round}`, rack: [round] })),
      null,
    ];
    expect(parseRingFile(formatRingFile(ring), 'x')).toEqual(ring);
  }
});

const withDevice = (change) => format1({ devs: [{ ...devices[0], ...change }, ...devices.slice(1)] });
const flipped = format2(2);
flipped[flipped.indexOf('"weight":1') + 9] = 0x32;

test.each([
  ['pickled ring', Buffer.from('\x80\x02}q\x01(U', 'latin1')],
  ['ring format 3 is unknown', Buffer.from('R1NG\0\x03')],
  ['ends too early', format1().subarray(0, 40)],
  ['the table has 3 replicas, but the header says 4', format1({ replica_count: 4 })],
  ['no partitions', format1({ replica_count: 0 }, Buffer.alloc(0))],
  ['part power is above 24', format1({ part_shift: 0 })],
  ['device 8, which is not listed', format1({ devs: devices.slice(0, 8) })],
  ['listed twice', withDevice({ device: 'd1' })],
  ['devs.0.device: expected the name of a folder', withDevice({ device: '../etc' })],
  ['devs.0.weight', withDevice({ weight: -1 })],
  ['swift/ring/devices does not match its checksum', flipped],
])('a refusal says: %s', (reason, bytes) => {
  expect(() => parse(bytes)).toThrow(new RegExp(`^x.ring.gz: .*${reason}`));
});

test('a damaged file is refused, or gives a ring that works', () => {
  const random = seeded(2);
  const originals = [format1(), format2(2), format2(4), gunzipSync(formatRingFile(SMALL))];
  let read = 0;
  for (let round = 0; round < 2000; round++) {
    const original = random.pick(originals);
    const bytes =
      round % 4 === 0
        ? damaged(gzipSync(original), random)
        : gzipSync(damaged(original, random, [0, 1, 255, ...Buffer.from('0123456789-.,"')]));
    let ring;
    try {
      ring = Ring.parse(bytes, 'x');
    } catch (error) {
      expect(error).toBeInstanceOf(ConfigError);
      continue;
    }
    read++;
    const found = [...ring.primaries(0), ...ring.handoffs(0)];
    expect(new Set(found.map(({ id }) => id)).size).toBe(found.length);
  }
  expect(read).toBeGreaterThan(5);
});
