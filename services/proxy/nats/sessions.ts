import { isDeepStrictEqual } from 'node:util';
import { API_PREFIX, type SessionRequest } from '#api';
import { type CredentialRef, refOf } from '#auth';
import { StoreError } from '#protocol';
import type { Runtime } from '#runtime';
import type { NatsCall } from './call.js';
import type { ApiAnswer } from './messages.js';

const MAX_SESSIONS = 256;
const IDLE_MS = 60_000;

/** A transfer that takes several requests. */
export interface TransferSession {
  handle(request: SessionRequest, bytes: Buffer): Promise<ApiAnswer>;
  /** Whether the session has done its work, and is kept only to answer a repeat. */
  readonly isOver: boolean;
  /** Resolves at the end of the transfer, with the error if it has failed. It never rejects. */
  readonly ended: Promise<unknown>;
  close(): void;
}

const ownerOf = ({ credential }: NatsCall): CredentialRef | undefined => credential && refOf(credential);

/** This proxy's transfers, each on a subject of its own. */
export class Sessions {
  readonly prefix: string;
  readonly #open = new Map<string, { session: TransferSession; opener: NatsCall; usedAt: number }>();

  constructor(
    private readonly runtime: Pick<Runtime, 'clock' | 'random'>,
    address: string,
  ) {
    this.prefix = `${API_PREFIX}.session.${address}`;
  }

  get active(): number {
    return [...this.#open.values()].filter(({ session }) => !session.isOver).length;
  }

  /** Gives the session's subject. If there is no room, the session is closed and this throws `busy`. */
  add(call: NatsCall, session: TransferSession): string {
    for (const [subject, other] of this.#open) {
      if (this.#open.size >= MAX_SESSIONS && other.session.isOver) this.#close(subject);
    }
    if (this.#open.size >= MAX_SESSIONS) {
      session.close();
      throw new StoreError('busy', `${MAX_SESSIONS} transfers are under way`);
    }
    const subject = `${this.prefix}.${this.runtime.random.hex(16)}`;
    this.#open.set(subject, { session, opener: call, usedAt: this.runtime.clock.elapsed() });
    call.transferEnded = session.ended;
    return subject;
  }

  async handle(subject: string, call: NatsCall, request: SessionRequest, bytes: Buffer): Promise<ApiAnswer> {
    const found = this.#open.get(subject);
    if (!found) throw new StoreError('unreachable', 'The session has ended; begin the transfer again');
    // The transfer was authorized for one key, so another key of the same user cannot take it over.
    if (!isDeepStrictEqual(ownerOf(found.opener), ownerOf(call)))
      throw new StoreError('forbidden', "The session is another user's or another key's");
    call.transfer = found.opener.access;
    found.usedAt = this.runtime.clock.elapsed();
    if (request.do !== 'close') return found.session.handle(request, bytes);
    this.#close(subject);
    return { json: {} };
  }

  closeIdle(idleMs = IDLE_MS): void {
    for (const [subject, { usedAt }] of this.#open)
      if (this.runtime.clock.elapsed() - usedAt >= idleMs) this.#close(subject);
  }

  closeRevoked(): void {
    for (const [subject, { opener }] of this.#open) if (opener.isRevoked) this.#close(subject);
  }

  #close(subject: string): void {
    this.#open.get(subject)?.session.close();
    this.#open.delete(subject);
  }
}
