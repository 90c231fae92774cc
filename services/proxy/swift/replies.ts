import { STATUS_CODES } from 'node:http';
import { KeyError } from '#encryption';
import { faults, isFault, type Metadata, type StoreError } from '#protocol';
import { ShareExceeded } from '../http/places.js';
import type { HttpReply, ReplyHeaders } from '../http/types.js';

const TEXT = 'text/plain; charset=UTF-8';

/** Swift's own words, where clients may read them in a report. */
const REASONS: Record<number, string> = {
  413: 'Request Entity Too Large',
  416: 'Requested Range Not Satisfiable',
  499: 'Client Disconnect',
  500: 'Internal Error',
};

export function statusLine(status: number): string {
  return `${status} ${REASONS[status] ?? STATUS_CODES[status]}`;
}

/** A refusal that Swift words in a way of its own. */
export class SwiftError extends Error {
  constructor(
    readonly status: number,
    message: string,
    readonly headers: ReplyHeaders = {},
  ) {
    super(message);
  }
}

/** What the client or the world caused, as opposed to a bug. */
export type Failure = SwiftError | StoreError;

export function isFailure(error: unknown): error is Failure {
  return error instanceof SwiftError || isFault(error);
}

/** For a `catch` that reports failures rather than stop at them. */
export function asFailure(error: unknown): Failure {
  if (isFailure(error)) return error;
  throw error;
}

export function messageFor(failure: Failure): string {
  if (failure instanceof SwiftError || failure instanceof ShareExceeded) return failure.message;
  // Whoever may read the object may learn the name of its key, and the operator will need it.
  if (failure instanceof KeyError) return failure.message;
  // The details of these faults are complete sentences, which clients compare with Swift's.
  if (failure.code === 'bad-request' || failure.code === 'too-large') return failure.detail;
  // The details of missing objects and of the store's failures may name devices, or a container that the client
  // must not know of.
  return failure.status === 404 || failure.status >= 500 ? faults[failure.code].why : failure.message;
}

export function textReply(status: number, body: string, headers: ReplyHeaders = {}): HttpReply {
  return { status, headers: { 'Content-Type': TEXT, ...headers }, body };
}

export function emptyReply(status: number, headers: ReplyHeaders = {}): HttpReply {
  return { status, headers: { 'Content-Type': 'text/html; charset=UTF-8', ...headers } };
}

export function failureReply(failure: Failure): HttpReply {
  const body = messageFor(failure);
  const headers = failure instanceof SwiftError ? failure.headers : {};
  // Swift labels its refusals as HTML. A refusal that could be taken for markup goes as text.
  const reply = body.includes('<')
    ? textReply(failure.status, body, headers)
    : emptyReply(failure.status, headers);
  return { ...reply, body, cause: body };
}

/** Clients of Swift have come to rely on its `Title-Case`. */
export function titleCase(name: string): string {
  return name.replace(/(?<![A-Za-z\x80-\xff])[a-z]/g, (letter) => letter.toUpperCase());
}

export function showHeaders(
  into: ReplyHeaders,
  stored: Metadata,
  shown: (name: string) => boolean,
): ReplyHeaders {
  for (const name in stored) if (shown(name)) into[titleCase(name)] = stored[name] ?? '';
  return into;
}
