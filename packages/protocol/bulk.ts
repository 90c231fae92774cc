// Sends the calls that carry objects' bytes: by a direct link where the mode allows it and there is one, and only
// as fast as the network takes them.
import type { DeviceId } from '#ring';
import type { Clock, Link, Runtime } from '#runtime';
import { ByteWindow } from './byte-window.js';
import type { CallName, ReplyOf, RequestOf } from './calls/index.js';
import { Dialer } from './dialer.js';
import { isFault } from './faults.js';
import { UNKNOWN_CALL } from './long-calls.js';
import type { Heartbeat } from './notices.js';
import type { CallOptions, Peer } from './peer.js';

export interface DeviceCallOptions extends Omit<CallOptions, 'link'> {
  /**
   * Says that the call carries a written fragment. That goes through the owner's JetStream queue, or in `direct` mode
   * by a link.
   */
  queued?: boolean;
  /** Says that the call is a read whose reply has at most this many bytes. It goes by a link if there is one. */
  replyBytes?: number;
  /** A call that had to wait for the network is not sent if this says no. It then fails with `gone`. */
  isWanted?: () => boolean;
}

type Windows = Record<'reads' | 'writes', ByteWindow>;

/**
 * The bytes that may be under way in each direction before the network's speed is known. All other processes share
 * this amount, as they may share a cable.
 */
const START_BYTES = 2 ** 20;
const MIN_START_BYTES = 256 * 1024;
const PING_TIMEOUT_MS = 3000;

const bytesIn = (message: unknown): number => (message as { bytes?: Uint8Array }).bytes?.length ?? 0;

export class BulkSender {
  readonly #clock: Clock;
  readonly #dialer: Dialer | undefined;
  /** The windows for each other process, by its address. */
  readonly #windows = new Map<string, Windows>();

  constructor(
    runtime: Pick<Runtime, 'clock' | 'log' | 'links'>,
    private readonly peer: Peer,
    private readonly isBeating: (address: string) => boolean,
  ) {
    this.#clock = runtime.clock;
    this.#dialer = runtime.links && new Dialer(runtime, runtime.links, peer);
  }

  hasRoomToRead(owner: Heartbeat, device: DeviceId): boolean {
    return this.#windowsOf(owner).reads.hasRoom(device);
  }

  /** A call without bytes never waits. The timeout of a call that has to wait begins when it is sent. */
  call<C extends CallName>(
    owner: Heartbeat,
    device: DeviceId,
    name: C,
    request: RequestOf<C>,
    options: DeviceCallOptions,
  ): Promise<ReplyOf<C>> {
    const { txn, timeoutMs, isBackground = false, queued, replyBytes, isWanted } = options;
    const to = queued && owner.queue ? { queue: owner.queue } : { address: owner.address };
    const send = (): Promise<ReplyOf<C>> =>
      this.peer.call(to, name, request, {
        txn,
        timeoutMs,
        isBackground,
        link: this.#linkFor(owner, options),
      });
    const bytes = replyBytes ?? bytesIn(request);
    if (bytes === 0) return send();

    const ping = (): Promise<unknown> =>
      this.peer
        .call(
          to,
          'call.running',
          { id: 0 },
          { timeoutMs: PING_TIMEOUT_MS, link: this.#linkFor(owner, options) },
        )
        .catch((error: unknown) => {
          if (!isFault(error, 'unreachable') || !error.detail.startsWith(UNKNOWN_CALL)) throw error;
        });
    const { reads, writes } = this.#windowsOf(owner);
    const call = { device, bytes, send, ping, isWanted };
    return replyBytes ? reads.run(call, bytesIn) : writes.run(call, () => bytes);
  }

  forget(address: string): void {
    this.#windows.delete(address);
    this.#dialer?.forget(address);
  }

  close(): void {
    this.#dialer?.close();
  }

  #linkFor(owner: Heartbeat, { queued, replyBytes }: DeviceCallOptions): Link | undefined {
    const isWanted = queued ? this.#dialer?.links.mode === 'direct' : replyBytes !== undefined;
    // A process that is cut off from the bus hears of no new rings or revoked users, so it must not serve on.
    return isWanted && this.isBeating(owner.address) ? this.#dialer?.linkTo(owner) : undefined;
  }

  #windowsOf({ address }: Heartbeat): Windows {
    let windows = this.#windows.get(address);
    if (!windows) {
      const share = (): number => Math.max(MIN_START_BYTES, START_BYTES / (this.#windows.size || 1));
      windows = { reads: new ByteWindow(this.#clock, share), writes: new ByteWindow(this.#clock, share) };
      this.#windows.set(address, windows);
    }
    return windows;
  }
}
