// Membership: who is on the bus, and which process owns each device, as heartbeats tell. Calls to a device are routed
// by it. No answer to a client rests on it alone, since it can be seconds out of date.
import type { DeviceId } from '#ring';
import { type Cancel, type Clock, every, type Runtime } from '#runtime';
import { BulkSender, type DeviceCallOptions } from './bulk.js';
import type { CallName, DeviceReport, ReplyOf, RequestOf } from './calls/index.js';
import type { CallMeter } from './cross-region.js';
import { isFault, StoreError } from './faults.js';
import { LONG_CALL_MS } from './long-calls.js';
import type { Heartbeat } from './notices.js';
import type { Peer } from './peer.js';
import { mergeReclaims, NO_RECLAIMS, type Reclaims } from './reclaims.js';

export interface Member {
  beat: Heartbeat;
  /** When the heartbeat came, on this process's `clock.elapsed()`. */
  heardAt: number;
}

/**
 * A device is `slow` if it lagged lately, `silent` if its process has stopped sending heartbeats, and `down` if its
 * process says so or it has none. This only orders candidates: a device that has come back is usable before anyone
 * knows.
 */
export type DeviceLiveness = 'good' | 'slow' | 'silent' | 'down';

export const HEARTBEAT_MS = 1000;
const SILENT_AFTER_MS = 3.5 * HEARTBEAT_MS;
/** With no heartbeat at all for this long, the fault lies with this process or the bus. */
const DEAF_AFTER_MS = 2 * HEARTBEAT_MS;
const FORGET_AFTER_MS = 600_000;
const SLOW_FOR_MS = 10_000;

export class Directory {
  /** All that devices have reported of reclaims. */
  reclaims: Reclaims = NO_RECLAIMS;
  readonly #members = new Map<string, Member>();
  readonly #outdated = new Map<string, Member>();
  readonly #owners = new Map<DeviceId, { member: Member; report: DeviceReport }>();
  readonly #slowUntil = new Map<DeviceId, number>();
  readonly #listeners = new Set<(beat: Heartbeat) => void>();
  readonly #subscriptions: Cancel[];
  readonly #clock: Clock;
  readonly #bulk: BulkSender;
  readonly #joinedAt: number;
  /** The latest unbroken run of heartbeats, from anyone. */
  readonly #hearing = { since: -Infinity, last: -Infinity };

  constructor(
    private readonly peer: Peer,
    runtime: Pick<Runtime, 'clock' | 'log' | 'links'>,
    private readonly meter?: CallMeter,
  ) {
    this.#clock = runtime.clock;
    this.#bulk = new BulkSender(runtime, peer, (address) => this.#isBeating(address));
    this.#joinedAt = this.#clock.elapsed();
    this.#subscriptions = [
      peer.listen('member.alive', (beat) => this.#heard(beat), { repeats: true }),
      peer.listen('member.left', ({ address }) => this.#forget(address)),
      peer.level.onChange(() => {
        for (const [address, member] of this.#members) if (peer.isOutdated(address)) this.#shutOut(member);
      }),
    ];
    peer.announce('member.who', {});
  }

  /** The processes whose heartbeats are arriving. */
  members(role?: string): Member[] {
    return [...this.#members.values()].filter(
      (member) => !this.#isSilent(member) && (role === undefined || member.beat.roles.includes(role)),
    );
  }

  /** The processes that are running but cannot read the store's feature level. They are no members, and own no device. */
  outdated(): Member[] {
    return [...this.#outdated.values()].filter((member) => !this.#isSilent(member));
  }

  /** Tells of each heartbeat, once this directory has taken it in. */
  onBeat(listener: (beat: Heartbeat) => void): Cancel {
    this.#listeners.add(listener);
    return () => this.#listeners.delete(listener);
  }

  /** The latest report about a device, however old, with the process that sent it. */
  owner(device: DeviceId): { member: Member; report: DeviceReport } | undefined {
    return this.#owners.get(device);
  }

  liveness(device: DeviceId): DeviceLiveness {
    const owner = this.#owners.get(device);
    if (!owner) return 'down';
    if (this.#isSilent(owner.member)) return 'silent';
    if ((this.#slowUntil.get(device) ?? 0) > this.#clock.elapsed()) return 'slow';
    return owner.report.state === 'down' ? 'down' : 'good';
  }

  /**
   * Whether the device is silent although this process has heard the bus all the while. Only then may a quorum do
   * without it.
   */
  isGone(device: DeviceId): boolean {
    return this.liveness(device) === 'silent' && this.hearingMs() > SILENT_AFTER_MS;
  }

  /** For how long this process has heard the bus without a break. A pause of the process is such a break. */
  hearingMs(): number {
    const now = this.#clock.elapsed();
    const { since, last } = this.#hearing;
    return now - last <= DEAF_AFTER_MS ? now - since : 0;
  }

  /** Whether this process is so new that it may just not have heard of the device's owner yet. */
  isUnintroduced(device: DeviceId): boolean {
    return !this.#owners.has(device) && this.#clock.elapsed() - this.#joinedAt < DEAF_AFTER_MS;
  }

  /** Marks a device as slow, until it answers a call or `SLOW_FOR_MS` have passed. */
  suspect(device: DeviceId): void {
    this.#slowUntil.set(device, this.#clock.elapsed() + SLOW_FOR_MS);
  }

  /** Whether a call with `replyBytes` would be sent at once. */
  hasRoomToRead(device: DeviceId): boolean {
    const beat = this.#owners.get(device)?.member.beat;
    return !!beat && this.#bulk.hasRoomToRead(beat, device);
  }

  /** Calls a device's owner. Background work reaches its own process without the bus. */
  async call<C extends CallName>(
    device: DeviceId,
    name: C,
    request: RequestOf<C>,
    options: DeviceCallOptions = {},
  ): Promise<ReplyOf<C>> {
    const beat = this.#owners.get(device)?.member.beat;
    if (!beat) throw new StoreError('unreachable', `device ${device}`);
    try {
      const staysHere = beat.address === this.peer.address && options.isBackground;
      const call = staysHere
        ? this.peer.callSelf(name, request, options)
        : this.#bulk.call(beat, device, name, request, options);
      const isLong = (options.timeoutMs ?? 0) >= LONG_CALL_MS;
      const reply = await (isLong ? this.#whileBeating(device, beat.address, call) : call);
      this.#slowUntil.delete(device);
      this.meter?.(device, name, request, reply);
      return reply;
    } catch (error) {
      if (isFault(error, 'timeout', 'unreachable')) this.suspect(device);
      else if (isFault(error, 'device-down')) this.#slowUntil.delete(device);
      throw error;
    }
  }

  close(): void {
    for (const cancel of this.#subscriptions) cancel();
    this.#bulk.close();
  }

  #isBeating(address: string): boolean {
    const member = this.#members.get(address);
    return !!member && !this.#isSilent(member);
  }

  #whileBeating<T>(device: DeviceId, address: string, call: Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      let missed = 0;
      const stop = every(this.#clock, HEARTBEAT_MS, () => {
        missed = this.#isBeating(address) ? 0 : missed + 1;
        // After a pause of this process everyone seems silent, until their heartbeats have been read.
        if (missed < 2) return;
        stop();
        reject(new StoreError('unreachable', `device ${device}`));
      });
      void call.then(resolve, reject).finally(stop);
    });
  }

  #isSilent(member: Member): boolean {
    return this.#clock.elapsed() - member.heardAt > SILENT_AFTER_MS;
  }

  #heard(beat: Heartbeat): void {
    const member = { beat, heardAt: this.#clock.elapsed() };
    if (member.heardAt - this.#hearing.last > DEAF_AFTER_MS) this.#hearing.since = member.heardAt;
    this.#hearing.last = member.heardAt;
    if (this.peer.isOutdated(beat.address)) return this.#shutOut(member);
    const before = this.#members.get(beat.address);
    if (before) this.#disown(before);
    else this.#forgetReplaced(member);
    this.#members.set(beat.address, member);
    for (const report of beat.devices) {
      const { reclaimed, excused, floor } = report;
      if (reclaimed) this.reclaims = mergeReclaims(this.reclaims, { reclaimed, excused, floor });
      // A disk moved to another host is still configured, and down, on the old one.
      const rival = this.#owners.get(report.id);
      const rivalServes = rival && rival.report.state !== 'down' && !this.#isSilent(rival.member);
      if (report.state !== 'down' || !rivalServes) this.#owners.set(report.id, { member, report });
    }
    for (const listener of this.#listeners) listener(beat);
  }

  #shutOut(member: Member): void {
    this.#forget(member.beat.address);
    for (const [address, other] of this.#outdated) if (this.#isSilent(other)) this.#outdated.delete(address);
    this.#outdated.set(member.beat.address, member);
  }

  /** A restarted storage process keeps its queue, which tells whose place it takes. */
  #forgetReplaced({ beat, heardAt }: Member): void {
    for (const [address, other] of this.#members) {
      const replaced = beat.queue !== null && other.beat.queue === beat.queue;
      if (replaced || heardAt - other.heardAt > FORGET_AFTER_MS) this.#forget(address);
    }
  }

  #forget(address: string): void {
    const member = this.#members.get(address);
    this.#members.delete(address);
    this.#outdated.delete(address);
    this.#bulk.forget(address);
    if (member) this.#disown(member);
  }

  #disown(member: Member): void {
    for (const { id } of member.beat.devices)
      if (this.#owners.get(id)?.member === member) this.#owners.delete(id);
  }
}
