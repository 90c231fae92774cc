// Bounds the bytes that are on their way between this process and one other, in one direction, to what has lately
// arrived in half a second. So the queue for a slow network forms here, where no timeout runs, and not in a socket
// or a NATS server, where it would hold up heartbeats and get this process dropped as a slow consumer.
import assert from 'node:assert';
import type { DeviceId } from '#ring';
import type { Clock } from '#runtime';
import { isFault, StoreError } from './faults.js';

/** A call with bytes in its request or in its reply. */
export interface BulkCall<Reply = unknown> {
  device: DeviceId;
  /** The most bytes that the call can carry. */
  bytes: number;
  send(): Promise<Reply>;
  /** Resolves when a small call has gone the same way and back. */
  ping(): Promise<unknown>;
  /** Is asked when the call's turn comes after a wait. If it says no, the call is not sent. */
  isWanted?: () => boolean;
}

interface Waiter {
  call: BulkCall;
  admit(): void;
  refuse(fault: StoreError): void;
}

interface SentCall {
  call: BulkCall;
  sentAt: number;
}

const TARGET_DELAY_MS = 500;
const MAX_BYTES = 16 * 2 ** 20;
const MAX_WAITING = 65_536;
/** A call that has been out for this long, while others wait, may be held up by its disk and not by the network. */
const PING_AFTER_MS = 250;
/** A device that sits on this much is sent no more until it answers. */
const STUCK_BYTES = 2 ** 20;
/** A process that has answered no call and no ping for this long is hung. It is less than any call's timeout. */
const HUNG_AFTER_MS = 4000;

export class ByteWindow {
  /** The calls that are believed to be on the network, oldest first. */
  readonly #onNetwork = new Set<SentCall>();
  /** The bytes of unanswered calls that a ping has overtaken. They count against their device alone. */
  readonly #atDevice = new Map<DeviceId, number>();
  #waiting: Waiter[] = [];
  #networkBytes = 0;
  /** The bytes that have arrived, fading over `TARGET_DELAY_MS`. */
  #arrived = { bytes: 0, at: -Infinity };
  #heardAt = -Infinity;
  #isCheckDue = false;

  /** `minBytes` may be under way while nothing is known of the network. */
  constructor(
    private readonly clock: Clock,
    private readonly minBytes: () => number,
  ) {}

  /** Whether a call would be sent at once. Any that still wait then are for devices that are stuck. */
  hasRoom(device: DeviceId): boolean {
    return this.#networkBytes < this.#size() && !this.#isStuck(device);
  }

  /** Sends the call when its turn comes. `bytesMoved` gives what it really carried. */
  run<Reply>(call: BulkCall<Reply>, bytesMoved: (reply: Reply) => number): Promise<Reply> {
    if (this.hasRoom(call.device)) return this.#send(call, bytesMoved);
    return new Promise((resolve, refuse) => {
      if (this.#waiting.length >= MAX_WAITING) throw new StoreError('busy', `device ${call.device}`);
      this.#waiting.push({ call, refuse, admit: () => resolve(this.#send(call, bytesMoved)) });
      this.#admit();
    });
  }

  async #send<Reply>(call: BulkCall<Reply>, bytesMoved: (reply: Reply) => number): Promise<Reply> {
    const sent = { call, sentAt: this.clock.elapsed() };
    this.#onNetwork.add(sent);
    this.#networkBytes += call.bytes;
    try {
      const reply = await call.send();
      this.#heardAt = this.clock.elapsed();
      this.#arrived = { bytes: this.#arrivedLately() + bytesMoved(reply), at: this.#heardAt };
      return reply;
    } catch (error) {
      if (isFault(error, 'timeout')) this.#refuseBehind(sent, error);
      throw error;
    } finally {
      if (this.#onNetwork.delete(sent)) this.#networkBytes -= call.bytes;
      else this.#countAtDevice(call.device, -call.bytes);
      assert(this.#networkBytes >= 0, 'The bytes of a call leave the window only once.');
      this.#admit();
    }
  }

  #arrivedLately(): number {
    return this.#arrived.bytes * Math.exp((this.#arrived.at - this.clock.elapsed()) / TARGET_DELAY_MS);
  }

  #size(): number {
    return Math.min(this.minBytes() + this.#arrivedLately(), MAX_BYTES);
  }

  #isStuck(device: DeviceId): boolean {
    return (this.#atDevice.get(device) ?? 0) >= STUCK_BYTES;
  }

  #countAtDevice(device: DeviceId, change: number): void {
    this.#atDevice.set(device, (this.#atDevice.get(device) ?? 0) + change);
  }

  /** Sends waiting calls in order of arrival, but skips those for a device that is stuck. */
  #admit(): void {
    if (this.#waiting.length === 0) return;
    const size = this.#size();
    for (let at = 0; at < this.#waiting.length && this.#networkBytes < size; at++) {
      const waiter = this.#waiting[at]!;
      const isWanted = waiter.call.isWanted?.() ?? true;
      if (isWanted && this.#isStuck(waiter.call.device)) continue;
      this.#waiting.splice(at--, 1);
      if (isWanted) waiter.admit();
      else waiter.refuse(new StoreError('gone', 'a call that is no longer wanted'));
    }
    if (this.#waiting.length === 0 || this.#isCheckDue) return;
    this.#isCheckDue = true;
    this.clock.after(PING_AFTER_MS, () => void this.#check());
  }

  /** Messages keep their order, so a call that is still unanswered when a later ping is back is not on the network. */
  async #check(): Promise<void> {
    const old = [...this.#onNetwork].filter(({ sentAt }) => this.clock.elapsed() - sentAt >= PING_AFTER_MS);
    const isOvertaken = await old[0]?.call.ping().then(
      () => true,
      () => false,
    );
    if (isOvertaken) {
      this.#heardAt = this.clock.elapsed();
      for (const sent of old) {
        if (!this.#onNetwork.delete(sent)) continue;
        this.#networkBytes -= sent.call.bytes;
        this.#countAtDevice(sent.call.device, sent.call.bytes);
      }
    }
    this.#isCheckDue = false;
    this.#admit();
  }

  /** Calls that wait for a hung device or process share its timeout, so that they do not each sit out their own. */
  #refuseBehind({ call: { device }, sentAt }: SentCall, fault: StoreError): void {
    const isProcessHung = this.clock.elapsed() - Math.max(this.#heardAt, sentAt) >= HUNG_AFTER_MS;
    const isDeviceHung = this.#isStuck(device);
    this.#waiting = this.#waiting.filter((waiter) => {
      const isHopeless = isProcessHung || (isDeviceHung && waiter.call.device === device);
      if (isHopeless) waiter.refuse(fault);
      return !isHopeless;
    });
  }
}
