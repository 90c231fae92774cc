// How the NATS API's requests and replies are put into messages.
import { Match, type Msg } from 'nats';
import type { z } from 'zod';
import { ERROR_CODE_HEADER, type Failure, headerJson, REPLY_HEADER, REQUEST_HEADER } from '#api';
import { ACTOR_INBOX, type BusConnection, bytesOf } from '#bus';
import { StoreError } from '#protocol';
import { releaseAll } from '#runtime';

const MAX_JSON_BYTES = 32 * 1024;
const NO_BYTES = Buffer.alloc(0);

/** With `bytes` the JSON goes into a header; otherwise it is the body. */
export interface ApiAnswer<Json = object> {
  json: Json;
  bytes?: Uint8Array[];
}

const isInbox = (subject: string): boolean =>
  /^(_INBOX|_R_)(\.[^\s.*>]+)+$/.test(subject) && /^[!-~]{1,512}$/.test(subject);

/**
 * The sender chooses where a reply goes. A reply to anything but an application's inbox would lend it the
 * proxy's rights. A request from another NATS account has a subject under `_R_`, which the server made for its one
 * reply and lets no client choose.
 */
export function inboxOf({ reply = '' }: Msg): string | undefined {
  return isInbox(reply) && !reply.startsWith(`${ACTOR_INBOX}.`) ? reply : undefined;
}

/**
 * Tells a client that has the actors' inbox prefix why it is not served, or it would wait out every timeout. This fixed
 * text is all that goes there, and nobody can guess the inbox of a real actor.
 */
export function refuseActorInbox(connection: BusConnection, { reply = '' }: Msg): void {
  if (!isInbox(reply)) return;
  const why = `The inbox prefix ${ACTOR_INBOX} is the store's own; connect with another`;
  refuse(connection, reply, new StoreError('bad-request', why));
}

function requestHeaderOf(message: Msg): string | undefined {
  try {
    return message.headers?.values(REQUEST_HEADER, Match.IgnoreCase)[0];
  } catch {
    // The package parses headers when they are first read.
    throw new StoreError('bad-request', 'A header of the message is not "Name: value"');
  }
}

export function readRequest<T>(schema: z.ZodType<T>, message: Msg): { request: T; bytes: Buffer } {
  const [inHeader, data] = [requestHeaderOf(message), bytesOf(message)];
  const text = inHeader ?? data.toString('utf8', 0, MAX_JSON_BYTES + 1);
  if (Buffer.byteLength(text) > MAX_JSON_BYTES) {
    throw new StoreError(
      'bad-request',
      `A request's JSON has at most ${MAX_JSON_BYTES} bytes; send an object's bytes with a ${REQUEST_HEADER} header`,
    );
  }
  let json: unknown;
  try {
    json = JSON.parse(text || '{}');
  } catch {
    // The parser's message would quote the text, which may hold a key.
    throw new StoreError('bad-request', `Expected JSON in the ${REQUEST_HEADER} header, or else as the body`);
  }
  const { data: request, error } = schema.safeParse(json);
  if (error)
    throw new StoreError(
      'bad-request',
      `${error.issues[0]?.path.join('.') || 'The request'}: ${error.issues[0]?.message}`,
    );
  return { request, bytes: inHeader === undefined ? NO_BYTES : data };
}

export function respond(connection: BusConnection, inbox: string, { json, bytes }: ApiAnswer): void {
  if (!bytes) return connection.publish(inbox, [Buffer.from(JSON.stringify(json))]);
  connection.publish(inbox, bytes, { headers: { [REPLY_HEADER]: headerJson(json) } });
  releaseAll(bytes);
}

export function refuse(
  connection: BusConnection,
  inbox: string,
  { code, status, message }: StoreError,
): void {
  const failure: Failure = { error: { code, status, message } };
  const headers = { 'Nats-Service-Error': code, [ERROR_CODE_HEADER]: String(status) };
  connection.publish(inbox, [Buffer.from(JSON.stringify(failure))], { headers });
}
