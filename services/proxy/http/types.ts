import type { AccessRecord } from '#gateway';
import type { StoreError } from '#protocol';

/** Lower-case names. A value has one character for each byte on the wire; repeated headers are joined by commas. */
export type Headers = Readonly<Record<string, string | undefined>>;

export interface HttpRequest {
  readonly txn: string;
  readonly method: string;
  /** Still percent-encoded, and never normalised: `..` and `//` are parts of names. */
  readonly path: string;
  /** Still percent-encoded, without the `?`. */
  readonly query: string;
  readonly headers: Headers;
  /** Names and values in turn, as they were sent. */
  readonly rawHeaders: readonly string[];
  /** The client's address. Behind a trusted proxy, this and `secure` are what that proxy saw. */
  readonly address: string;
  /** Whether the client's connection used TLS. */
  readonly secure: boolean;
  /** Such as `https://host:port`, as the client named it. */
  readonly origin: string;
  /** Undefined when the body is chunked, or the request has none. */
  readonly contentLength: number | undefined;
  readonly chunked: boolean;
  /** Whether the client speaks HTTP/1.0, and so cannot read a chunked reply and need not name a host. */
  readonly legacy: boolean;
  /** Its first read sends `100 Continue`. It fails with `short-body` or `body-timeout`. Read it once. */
  readonly body: AsyncIterable<Uint8Array>;
  /** For the access log, the trace and the metrics by bucket. The front end fills it in. */
  readonly access: AccessRecord;
  /**
   * Counts the request against one holder's share of the proxy's places, and throws if that is used up. A front end
   * calls it before it reads a body or streams one, since the client then decides how long the place is held.
   */
  countAgainst(holder: string): void;
}

export type ReplyHeaders = Record<string, string | number>;

export interface HttpReply {
  status: number;
  /**
   * Names are sent as they are spelled. `Content-Length` must be spelled so, and is added for a body that is not
   * streamed.
   */
  headers: ReplyHeaders;
  /**
   * A stream's first chunk is read before the status is sent, so an early failure still gets its own status.
   * A later failure, or another length than was promised, breaks the connection. A HEAD never reads it.
   */
  body?: string | Uint8Array | AsyncIterable<Uint8Array>;
  /** Why the request is refused, for its trace. */
  cause?: string;
  /** Called once, however the exchange ends. */
  close?: () => void;
}

export interface FrontEnd {
  /** A probe's requests take no place, so a busy proxy answers them too. They stay out of the log and the metrics. */
  readonly isProbe?: boolean;
  /** The API's name in the trace of a request. A request without one is not traced. */
  apiOf?(request: HttpRequest): string | undefined;
  /** The first front end that matches gets the request. */
  matches(request: HttpRequest): boolean;
  handle(request: HttpRequest): Promise<HttpReply>;
  /** The reply to a failure: of `handle`, of a stream's first chunk, or `busy` in place of `handle`. */
  refuse(request: HttpRequest, error: StoreError): HttpReply;
}

export interface HttpLimits {
  /** Requests beyond this many get a 503 at once. One user may have at most half of them. */
  maxRequests: number;
  maxConnections: number;
  /** How long a request's line and headers may take to arrive. */
  headersMs: number;
  /** How long a connection may be idle between two requests. */
  idleMs: number;
  /** How long a client may keep the proxy waiting, for each KiB that it sends or each chunk that it takes. */
  stallMs: number;
  /** How long a stopping proxy goes on taking requests, so that a balancer can notice and send them elsewhere. */
  shutdownDelayMs: number;
  /** How long the requests under way may take to finish when the proxy stops. */
  drainMs: number;
}

export const DEFAULT_HTTP_LIMITS: HttpLimits = {
  maxRequests: 1024,
  maxConnections: 8192,
  headersMs: 20_000,
  idleMs: 75_000,
  stallMs: 60_000,
  shutdownDelayMs: 0,
  drainMs: 20_000,
};
