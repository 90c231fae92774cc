// Direct links carry the bus's frames between two processes, without the hop through a NATS server.
// They are only ever a shortcut: whatever goes by a link can go by the bus.
import type { Cancel } from './clock.js';

/** `bus` uses no links, `mixed` uses them for reads, and `direct` for written fragments too. */
export const TRANSFER_MODES = ['bus', 'mixed', 'direct'] as const;
export type TransferMode = (typeof TRANSFER_MODES)[number];

/** The protocol's largest entry, with room for the head of its frame. */
export const MAX_LINK_FRAME_BYTES = 73 * 2 ** 20;

/** Where a process takes links, as its heartbeats announce it. */
export interface LinkOffer {
  /** A Unix socket, for processes on that host. */
  socket?: { host: string; path: string };
  tls?: { host: string; port: number };
}

/** Frames arrive whole, once and in order, until it closes. A link whose other end falls silent closes itself. */
export interface Link {
  /** Gives the reason. Frames that were under way may or may not have arrived. */
  readonly closed: Promise<string>;
  /** The parts need to be held only during the call. A closed link drops them. */
  send(parts: readonly Uint8Array[]): void;
  close(reason: string): void;
}

/** `frame` is the handler's, to keep or to `release`. */
export type FrameHandler = (frame: Buffer, link: Link) => void;

export interface Links {
  readonly mode: Exclude<TransferMode, 'bus'>;
  /** Undefined if this process takes no links. */
  readonly offer: LinkOffer | undefined;
  /** What others must know to be admitted here. It is new at every start. */
  readonly secret: string;
  /** Admits links from now on. Cancelling closes them. */
  accept(handler: FrameHandler): Cancel;
  /** Whether the offer has a way in for this process. */
  canReach(offer: LinkOffer): boolean;
  /** Resolves once the other process has admitted this one. */
  dial(offer: LinkOffer, secret: string, handler: FrameHandler): Promise<Link>;
}
