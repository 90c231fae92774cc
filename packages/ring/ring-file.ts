// Swift's ring.gz. Formats 1 and 2 are read; format 1 is written, because every Swift reads it.
import { createHash } from 'node:crypto';
import { z } from 'zod';
import { littleEndian, pack, UnpackedFile } from './file-format.js';
import {
  DeviceList,
  MAX_PART_POWER,
  NO_DEVICE,
  replicaCount,
  tableFault,
  type RingData,
} from './ring-data.js';

const MAGIC = 'R1NG';

const Metadata = z.object({
  part_shift: z
    .int()
    .min(32 - MAX_PART_POWER, `the part power is above ${MAX_PART_POWER}`)
    .max(32),
  version: z.int().min(0).nullish(),
  next_part_power: z.int().nullish(),
});
const Header1 = Metadata.extend({
  devs: DeviceList,
  replica_count: z.number().min(0),
  byteorder: z.enum(['little', 'big']).default('little'),
});
const Metadata2 = Metadata.extend({ dev_id_bytes: z.literal([2, 4, 8]) });
const offset = z.int().min(0);
/** For each section: its start packed and unpacked, its end packed and unpacked, and its checksum. */
const Index2 = z.record(
  z.string(),
  z.tuple([
    offset,
    offset,
    offset.nullable(),
    offset.nullable(),
    z.string().nullable(),
    z.string().nullable(),
  ]),
);

export function parseRingFile(bytes: Uint8Array, file: string): RingData {
  const source = new UnpackedFile(bytes, file);
  if (source.magic !== MAGIC) {
    source.fail(
      'this is no ring. If it is a pickled ring from before 2013, run swift-ring-builder write_ring',
    );
  }
  const { format } = source;
  if (format !== 1 && format !== 2) source.fail(`ring format ${format} is unknown; Apus reads 1 and 2`);
  const data = format === 1 ? readFormat1(source) : readFormat2(source);
  if (replicaCount(data) < 1) source.fail('the ring has no partitions; rebalance it first');
  const fault = tableFault(data, 'refused');
  return fault ? source.fail(fault) : data;
}

export function formatRingFile({ partPower, devices, rows, version, nextPartPower }: RingData): Uint8Array {
  const header = {
    byteorder: 'little',
    devs: devices,
    next_part_power: nextPartPower,
    part_shift: 32 - partPower,
    replica_count: rows.length,
    version,
  };
  return pack(MAGIC, 1, header, rows.map(littleEndian));
}

function fromMetadata(metadata: z.infer<typeof Metadata>): Omit<RingData, 'devices' | 'rows'> {
  return {
    partPower: 32 - metadata.part_shift,
    version: metadata.version ?? undefined,
    nextPartPower: metadata.next_part_power ?? undefined,
  };
}

function readFormat1(source: UnpackedFile): RingData {
  const { header, rest } = source.header(Header1);
  const metadata = fromMetadata(header);
  const rows = source.rows(rest, metadata.partPower, header.byteorder === 'big' ? 'BE' : 'LE');
  if (rows.length !== Math.ceil(header.replica_count)) {
    source.fail(`the table has ${rows.length} replicas, but the header says ${header.replica_count}`);
  }
  return { ...metadata, devices: header.devs, rows };
}

function readFormat2(source: UnpackedFile): RingData {
  const numberAt = (start: number): number => Number(source.slice(start, 8).readBigUInt64BE());
  const blobAt = (start: number): Buffer => source.slice(start + 8, numberAt(start));
  // The file ends with the index's offsets, unpacked and then packed.
  const index = source.json(blobAt(numberAt(source.bytes.length - 16)), Index2);
  const section = (name: string): Buffer => {
    const [, start, , , method, digest] = index[name] ?? source.fail(`section ${name} is missing`);
    const blob = blobAt(start);
    if (!method || !['md5', 'sha1', 'sha256', 'sha512'].includes(method)) {
      source.fail(`section ${name} has an unknown kind of checksum`);
    }
    const actual = createHash(method).update(source.slice(start, 8)).update(blob).digest('hex');
    return actual === digest ? blob : source.fail(`section ${name} does not match its checksum`);
  };

  const header = source.json(section('swift/ring/metadata'), Metadata2);
  const metadata = fromMetadata(header);
  const table = narrowed(source, section('swift/ring/assignments'), header.dev_id_bytes);
  const devices = source.json(section('swift/ring/devices'), DeviceList);
  return { ...metadata, devices, rows: source.rows(table, metadata.partPower, 'BE') };
}

/** A big-endian table of wide numbers, as one of two-byte numbers. */
function narrowed(source: UnpackedFile, table: Buffer, width: number): Buffer {
  if (width === 2) return table;
  if (table.length % width !== 0) source.fail('the table of partitions ends in mid-number');
  const narrow = Buffer.alloc((table.length / width) * 2);
  for (let from = 0, to = 0; from < table.length; from += width, to += 2) {
    if (table.readUIntBE(from, width - 2) !== 0) source.fail(`a ring may have at most ${NO_DEVICE} devices`);
    narrow.writeUInt16BE(table.readUInt16BE(from + width - 2), to);
  }
  return narrow;
}
