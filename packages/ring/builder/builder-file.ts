import { z } from 'zod';
import { littleEndian, pack, UnpackedFile } from '../file-format.js';
import { ConfigError } from '../errors.js';
import { DeviceList, tableFault } from '../ring-data.js';
import { settingsFault, type Builder } from './builder.js';

const MAGIC = 'APRB';
const FORMAT = 1;
const PICKLE_MARK = 0x80;

const Header = z.object({
  partPower: z.number(),
  replicas: z.number(),
  minPartHours: z.number(),
  overload: z.number(),
  version: z.int().min(0),
  devices: DeviceList,
});

export function formatBuilderFile(builder: Builder): Uint8Array {
  const { partPower, replicas, minPartHours, overload, version, devices, lastMoved, rows } = builder;
  const times = Buffer.alloc(lastMoved.byteLength);
  lastMoved.forEach((second, part) => times.writeUInt32LE(second, 4 * part));
  const header = { partPower, replicas, minPartHours, overload, version, devices };
  return pack(MAGIC, FORMAT, header, [times, ...rows.map(littleEndian)]);
}

/** Swift's builder files are Python pickles. */
export function isSwiftBuilder(bytes: Uint8Array): boolean {
  return bytes[0] === PICKLE_MARK;
}

export function parseBuilderFile(bytes: Uint8Array, file: string): Builder {
  if (isSwiftBuilder(bytes)) {
    const advice = 'Move it aside and start from its ring: apus ring NAME.ring.gz write_builder';
    throw new ConfigError({ file }, `this builder is Swift's own, which Apus does not read. ${advice}`);
  }
  const source = new UnpackedFile(bytes, file);
  if (source.magic !== MAGIC) source.fail('this is no builder file');
  if (source.format !== FORMAT) source.fail(`builder format ${source.format} needs a newer Apus`);
  const { header, rest } = source.header(Header);
  const badSetting = settingsFault(header);
  if (badSetting) source.fail(badSetting);
  const partitions = 2 ** header.partPower;
  if (rest.length < 4 * partitions) source.fail('the file ends too early');
  const builder = {
    ...header,
    lastMoved: new Uint32Array(partitions).map((_, part) => rest.readUInt32LE(4 * part)),
    rows: source.rows(rest.subarray(4 * partitions), header.partPower, 'LE'),
  };
  const fault = tableFault(builder, 'allowed');
  return fault ? source.fail(fault) : builder;
}
