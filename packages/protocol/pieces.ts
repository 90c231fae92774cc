// Splits a frame that is too large for one NATS message, and puts it together again at the receiver.
import { type Clock, totalLength } from '#runtime';
import { StoreError } from './faults.js';
import { MAX_ENTRY_BYTES, PROTOCOL_VERSION } from './frame.js';

/**
 * A frame over the server's `max_payload` travels as numbered pieces:
 *
 *     u8 protocol version | u8 1 | 8-byte frame id | u32 piece number | u32 number of pieces | bytes
 */
const PIECE = 1;
const PREFIX_BYTES = 18;
const MAX_WAITING_BYTES = 2 * MAX_ENTRY_BYTES;
const MAX_WAITING_FRAMES = 1024;
const ABANDON_AFTER_MS = 15_000;

export function splitFrame(
  parts: readonly Uint8Array[],
  maxPayload: number,
  id: () => string,
): (readonly Uint8Array[])[] {
  if (totalLength(parts) <= maxPayload) return [parts];
  const whole = Buffer.concat(parts);
  const room = maxPayload - PREFIX_BYTES;
  const count = Math.ceil(whole.length / room);
  const frameId = id();
  return Array.from({ length: count }, (_, number) => {
    const prefix = Buffer.alloc(PREFIX_BYTES);
    prefix.set([PROTOCOL_VERSION, PIECE]);
    prefix.write(frameId, 2, 8, 'hex');
    prefix.writeUInt32LE(number, 10);
    prefix.writeUInt32LE(count, 14);
    return [prefix, whole.subarray(number * room, (number + 1) * room)];
  });
}

interface Waiting {
  pieces: Map<number, Buffer>;
  bytes: number;
  since: number;
}

export class Reassembler {
  readonly #waiting = new Map<string, Waiting>();
  #bytes = 0;

  constructor(private readonly clock: Clock) {}

  /** The whole frame that this message is or completes, if any. */
  accept(message: Buffer): Buffer | undefined {
    if (message[0] !== PROTOCOL_VERSION || message[1] !== PIECE) return message;
    if (message.length <= PREFIX_BYTES || message.readUInt32LE(10) >= message.readUInt32LE(14)) {
      throw new StoreError('bad-message', 'a piece of a frame is malformed');
    }
    this.#forgetAbandoned();
    const id = message.toString('hex', 2, 10);
    const number = message.readUInt32LE(10);
    const frame: Waiting = this.#waiting.get(id) ?? {
      pieces: new Map(),
      bytes: 0,
      since: this.clock.elapsed(),
    };
    if (frame.pieces.has(number)) return undefined;
    this.#waiting.set(id, frame);
    frame.pieces.set(number, message.subarray(PREFIX_BYTES));
    frame.bytes += message.length;
    this.#bytes += message.length;
    if (frame.pieces.size < message.readUInt32LE(14)) return undefined;
    this.#forget(id, frame);
    return Buffer.concat([...frame.pieces].sort(([a], [b]) => a - b).map(([, piece]) => piece));
  }

  #forgetAbandoned(): void {
    for (const [id, frame] of this.#waiting) {
      const crowded = this.#bytes > MAX_WAITING_BYTES || this.#waiting.size > MAX_WAITING_FRAMES;
      if (!crowded && this.clock.elapsed() - frame.since < ABANDON_AFTER_MS) return;
      this.#forget(id, frame);
    }
  }

  #forget(id: string, frame: Waiting): void {
    this.#waiting.delete(id);
    this.#bytes -= frame.bytes;
  }
}
