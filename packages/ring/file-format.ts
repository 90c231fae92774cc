// The format that ring files and builder files share: gzip around a magic word, a format number, JSON and a table.
import { endianness } from 'node:os';
import { constants, gunzipSync, gzipSync } from 'node:zlib';
import type { z } from 'zod';
import { ConfigError } from './errors.js';
import { firstIssue, MAX_REPLICAS, MAX_SLOTS } from './ring-data.js';

const MAX_UNPACKED_BYTES = 2 * MAX_SLOTS + 2 ** 27;
const MAX_JSON_BYTES = 2 ** 26;
const PREAMBLE_BYTES = 6;

export function pack(
  magic: string,
  format: number,
  header: unknown,
  tables: readonly Uint8Array[],
): Uint8Array {
  // Swift's own files are pure ASCII.
  const json = JSON.stringify(header).replace(
    /[\x80-\uffff]/g,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
  const start = Buffer.alloc(PREAMBLE_BYTES + 4);
  start.write(magic);
  start.writeUInt16BE(format, 4);
  start.writeUInt32BE(json.length, PREAMBLE_BYTES);
  // The table is close to noise: looking for repeats takes several times as long and saves little.
  return gzipSync(Buffer.concat([start, Buffer.from(json), ...tables]), { strategy: constants.Z_RLE });
}

export function littleEndian(row: Uint16Array): Uint8Array {
  const bytes = Buffer.from(row.buffer, row.byteOffset, row.byteLength);
  return endianness() === 'LE' ? bytes : Buffer.from(bytes).swap16();
}

/** Bounds-checked access to an unpacked file. Every failure is a ConfigError. */
export class UnpackedFile {
  readonly bytes: Buffer;

  constructor(
    packed: Uint8Array,
    private readonly file: string,
  ) {
    try {
      this.bytes = gunzipSync(packed, { maxOutputLength: MAX_UNPACKED_BYTES, chunkSize: 1 << 18 });
    } catch (cause) {
      const reason =
        cause instanceof RangeError
          ? `it unpacks to more than ${MAX_UNPACKED_BYTES >> 20} MiB`
          : `it is not gzip, or is damaged (${(cause as Error).message})`;
      throw new ConfigError({ file }, reason, cause);
    }
  }

  get magic(): string {
    return this.bytes.toString('latin1', 0, 4);
  }

  get format(): number {
    return this.slice(4, 2).readUInt16BE();
  }

  fail(reason: string): never {
    throw new ConfigError({ file: this.file }, reason);
  }

  slice(start: number, length: number): Buffer {
    if (start < 0 || start + length > this.bytes.length) this.fail('the file ends too early');
    return this.bytes.subarray(start, start + length);
  }

  json<T>(bytes: Buffer, schema: z.ZodType<T>): T {
    if (bytes.length > MAX_JSON_BYTES) this.fail(`its JSON is larger than ${MAX_JSON_BYTES >> 20} MiB`);
    let value: unknown;
    try {
      value = JSON.parse(bytes.toString());
    } catch {
      this.fail('its JSON is damaged');
    }
    const result = schema.safeParse(value);
    return result.success ? result.data : this.fail(firstIssue(result.error));
  }

  /** The JSON that `pack` wrote, and all that follows it. */
  header<T>(schema: z.ZodType<T>): { header: T; rest: Buffer } {
    const length = this.slice(PREAMBLE_BYTES, 4).readUInt32BE();
    const header = this.json(this.slice(PREAMBLE_BYTES + 4, length), schema);
    return { header, rest: this.bytes.subarray(PREAMBLE_BYTES + 4 + length) };
  }

  rows(table: Buffer, partPower: number, order: 'LE' | 'BE'): Uint16Array[] {
    const partitions = 2 ** partPower;
    if (table.length % 2 !== 0) this.fail('the table of partitions ends in mid-number');
    const slots = new Uint16Array(table.length / 2);
    if (slots.length > Math.min(MAX_SLOTS, MAX_REPLICAS * partitions)) {
      this.fail(`more than ${MAX_REPLICAS} replicas, or more than ${MAX_SLOTS} partitions times replicas`);
    }
    const view = Buffer.from(slots.buffer);
    table.copy(view);
    if (order !== endianness()) view.swap16();
    return Array.from({ length: Math.ceil(slots.length / partitions) }, (_, replica) =>
      slots.subarray(replica * partitions, (replica + 1) * partitions),
    );
  }
}
