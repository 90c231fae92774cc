// One link on one socket. Each end's first frame is a greeting: the caller's is the secret, and the answer to it
// admits the caller. Until then no frame is passed on, and none may be larger than a greeting.
import type { OnReadOpts, Socket } from 'node:net';
import {
  deferred,
  every,
  type FrameHandler,
  hold,
  type Link,
  MAX_LINK_FRAME_BYTES,
  releaseAll,
  systemClock,
  totalLength,
} from '#runtime';
import { FrameReader, LENGTH_BYTES } from './frame-reader.js';

const MAX_GREETING_BYTES = 128;
const MAX_UNSENT_BYTES = 256 * 2 ** 20;
const CHECK_MS = 1000;
/** Few enough that a call which then goes by the bus is still answered within its timeout. */
const MAX_SILENT_CHECKS = 3;

export class SocketLink implements Link {
  readonly #ending = deferred<string>();
  readonly closed = this.#ending.promise;
  readonly #reader = new FrameReader(MAX_GREETING_BYTES, (frame) => this.#receive(frame));
  readonly #socket: Socket;
  readonly #stopChecking = every(systemClock, CHECK_MS, () => this.#check());
  #isAdmitted = false;
  #silentChecks = 0;

  /** `open` may have its socket read through `onread`, which saves a copy. `greeted` refuses by throwing. */
  constructor(
    open: (onread: OnReadOpts) => Socket,
    private readonly greeted: (greeting: Buffer) => void,
    private readonly handler: FrameHandler,
  ) {
    this.#socket = open({
      buffer: () => this.#reader.nextBuffer(),
      callback: (count) => this.#read(() => this.#reader.received(count)),
    })
      .setNoDelay()
      .on('data', (chunk: Buffer) => this.#read(() => this.#reader.copyFrom(chunk)))
      .on('error', (error) => this.close(error.message))
      .on('close', () => this.close('the other end closed it'));
  }

  send(parts: readonly Uint8Array[]): void {
    const socket = this.#socket;
    if (!socket.writable) return;
    if (socket.writableLength > MAX_UNSENT_BYTES) return this.close('too much waits to be sent');
    const length = Buffer.allocUnsafe(LENGTH_BYTES);
    length.writeUInt32LE(totalLength(parts));
    const held = [length, ...parts.map(hold)];
    const written = (): void => releaseAll(held);
    socket.cork();
    held.forEach((part, at) => socket.write(part, at === parts.length ? written : undefined));
    socket.uncork();
  }

  close(reason: string): void {
    this.#stopChecking();
    this.#socket.destroy();
    this.#ending.resolve(reason);
  }

  #read(take: () => void): boolean {
    // A stranger must not be able to keep its place by sending a byte now and then.
    if (this.#isAdmitted) this.#silentChecks = 0;
    try {
      take();
    } catch (error) {
      this.close(error instanceof Error ? error.message : String(error));
    }
    return true;
  }

  #receive(frame: Buffer): void {
    if (this.#socket.destroyed) return;
    if (this.#isAdmitted) return this.handler(frame, this);
    this.greeted(frame);
    this.#isAdmitted = true;
    this.#silentChecks = 0;
    this.#reader.limit = MAX_LINK_FRAME_BYTES;
  }

  #check(): void {
    if (++this.#silentChecks > MAX_SILENT_CHECKS) this.close('the other end said nothing for 3 s');
    else if (this.#isAdmitted) this.send([]);
  }
}
