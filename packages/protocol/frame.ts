// The format of one message on the bus or on a direct link.
import { crc32 } from 'node:zlib';
import { z } from 'zod';
import { hold, totalLength } from '#runtime';
import { compiled } from './compiled.js';
import { messageOf, StoreError } from './faults.js';
import { pack, unpackAll } from './msgpack.js';
import { Count, Token } from './records.js';

/**
 * A frame is several calls and replies for one receiver:
 *
 *     u8 protocol version | u8 0 | u32 length of the head | u32 CRC-32 of the head | head | raw bytes
 *
 * The head is a run of msgpack values: the sender's address, then the entries. The raw bytes of the
 * entries follow in the same order; their own checksums travel inside the entries.
 */
export const PROTOCOL_VERSION = 1;
export const WHOLE_FRAME = 0;
/** The most bytes that one call or reply may have. */
export const MAX_ENTRY_BYTES = 72 * 2 ** 20;
const PREFIX_BYTES = 10;
const NO_BYTES = Buffer.alloc(0);

export interface Entry {
  kind: 'call' | 'reply' | 'fault' | 'notice';
  id: number;
  /** The call's or notice's name, or the fault's code. */
  name: string;
  txn: string;
  body: unknown;
}

export interface PackedEntry {
  head: Uint8Array;
  raw: Uint8Array;
}

const EntryHead = z.tuple([
  z.enum(['call', 'reply', 'fault', 'notice']),
  Count,
  z.string(),
  z.string().max(128),
  z.unknown(),
  Count.nullable(),
]);

export function packEntry({ kind, id, name, txn, body }: Entry): PackedEntry {
  const raw = (body as { bytes?: unknown }).bytes;
  if (!(raw instanceof Uint8Array)) return { head: pack([kind, id, name, txn, body, null]), raw: NO_BYTES };
  return {
    head: pack([kind, id, name, txn, { ...(body as object), bytes: undefined }, raw.length]),
    raw,
  };
}

export function packFrame(from: string, entries: readonly PackedEntry[]): Uint8Array[] {
  const heads = [pack(from), ...entries.map((entry) => entry.head)];
  const front = Buffer.allocUnsafe(PREFIX_BYTES + totalLength(heads));
  let at = PREFIX_BYTES;
  for (const head of heads) {
    front.set(head, at);
    at += head.length;
  }
  front[0] = PROTOCOL_VERSION;
  front[1] = WHOLE_FRAME;
  front.writeUInt32LE(at - PREFIX_BYTES, 2);
  front.writeUInt32LE(crc32(front.subarray(PREFIX_BYTES)), 6);
  return [front, ...entries.map((entry) => entry.raw).filter((raw) => raw.length > 0)];
}

/** Each entry's `bytes` points into `data` and keeps it from being reused, so the receiver must `release` them. */
export function parseFrame(data: Buffer): { from: string; entries: Entry[] } {
  try {
    if (data.length < PREFIX_BYTES) throw new Error('it is too short');
    if (data[0] !== PROTOCOL_VERSION)
      throw new Error(`it has protocol version ${data[0]}, not ${PROTOCOL_VERSION}`);
    if (data[1] !== WHOLE_FRAME) throw new Error('it is of an unknown kind');
    let at = PREFIX_BYTES + data.readUInt32LE(2);
    // Decoded values point into the head, and outlive the message's buffer.
    const head = Buffer.from(data.subarray(PREFIX_BYTES, at));
    if (crc32(head) !== data.readUInt32LE(6)) throw new Error('its checksum is wrong');
    const [from, ...values] = unpackAll(head);
    const entries = values.map((value): Entry => {
      const [kind, id, name, txn, body, rawLength] = compiled(EntryHead).parse(value);
      if (rawLength !== null) {
        (body as { bytes?: Buffer }).bytes = rawLength ? hold(data.subarray(at, at + rawLength)) : NO_BYTES;
        at += rawLength;
      }
      return { kind, id, name, txn, body };
    });
    if (at !== data.length) throw new Error('its length is wrong');
    return { from: Token.parse(from), entries };
  } catch (error) {
    throw new StoreError('bad-message', messageOf(error), error);
  }
}
