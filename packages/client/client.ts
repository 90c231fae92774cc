import { createHash } from 'node:crypto';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { setTimeout as sleep } from 'node:timers/promises';
import type {
  ApiRequest,
  ContainerEntry,
  Credentials,
  Listing,
  ObjectDescription,
  ObjectEntry,
  StoreEvent,
} from '#api';
import { streamDown } from './download.js';
import { ApusError } from './errors.js';
import { type ClientConnection, type ClientOptions, Transport } from './transport.js';
import { type Chunks, streamUp, type TransferOptions } from './upload.js';

type Settings<Request> = Omit<Request, keyof Credentials | 'container' | 'object'>;
type Abortable = Pick<TransferOptions, 'signal'>;

/** A function that opens the bytes afresh lets a failed upload be tried again; a stream can be read only once. */
export type Body = string | Uint8Array | Chunks | (() => Chunks);
export type PutOptions = Settings<ApiRequest<'upload'>> & TransferOptions;
export type GetOptions = Settings<ApiRequest<'get'>> & TransferOptions;
export type ListOptions = Pick<ApiRequest<'list'>, 'prefix' | 'delimiter' | 'marker'> & Abortable;
export type EventOptions = Settings<ApiRequest<'events'>> & Abortable;

export interface Download {
  object: ObjectDescription;
  /** It fails rather than end early. Read it to its end, or destroy it. */
  body: Readable;
}

/** `missed` comes where events may have been lost. Keep `cursor`, and pass it as `after` to go on from here. */
export type Delivery = { cursor: string; event: StoreEvent } | { missed: true };

const MAX_PLAIN_BYTES = 2 ** 20;
const EVENT_POLL_MS = 500;

/** Apus over a NATS connection of yours. Every method fails with an ApusError, or with its signal's reason. */
export class ApusClient {
  readonly #transport: Transport;

  constructor(connection: ClientConnection, options: ClientOptions) {
    this.#transport = new Transport(connection, options);
  }

  /** A conditional PUT that may have taken effect is not repeated: it would then fail its own condition. */
  put(
    container: string,
    object: string,
    body: Body,
    { signal, onProgress, size, ...settings }: PutOptions = {},
  ): Promise<ObjectDescription> {
    const transport = this.#transport;
    const request = { ...settings, container, object };
    const bytes =
      typeof body === 'string' ? Buffer.from(body) : body instanceof Uint8Array ? body : undefined;
    let isSpent = false;
    const open = (): Chunks => {
      if (bytes) return [bytes];
      if (typeof body === 'function') return body();
      isSpent = true;
      return body as Chunks;
    };
    const attempt = async (): Promise<ObjectDescription> => {
      const plainLimit = Math.min(MAX_PLAIN_BYTES, (transport.connection.info?.max_payload ?? 0) / 2);
      if (!bytes || bytes.length > plainLimit || bytes.length !== (size ?? bytes.length)) {
        return streamUp(transport, { ...request, size: size ?? bytes?.length }, open, { signal, onProgress });
      }
      const etag = request.etag ?? createHash('md5').update(bytes).digest('hex');
      const { json } = await transport.call('put', { ...request, etag }, signal, bytes);
      onProgress?.(bytes.length, bytes.length);
      return json;
    };
    const isConditional = (settings.ifMatch ?? settings.ifNoneMatch) !== undefined;
    return transport.retrying(attempt, signal, (error) => !isSpent && !(isConditional && error.isInDoubt));
  }

  async get(
    container: string,
    object: string,
    { signal, onProgress, ...range }: GetOptions = {},
  ): Promise<Download> {
    const transport = this.#transport;
    const request = { ...range, container, object };
    const first = await transport.retrying(() => transport.call('get', request, signal), signal);
    const body = Readable.from(streamDown(transport, request, first, { signal, onProgress }), {
      objectMode: false,
    });
    const { session } = first.json;
    // A generator that was never started runs no clean-up.
    if (session) body.once('close', () => body.readableDidRead || transport.closeSession(session));
    return { object: first.json.object, body };
  }

  /** The whole object or range, in memory. */
  async getBytes(container: string, object: string, options?: GetOptions): Promise<Buffer> {
    return buffer((await this.get(container, object, options)).body);
  }

  async head(container: string, object: string, { signal }: Abortable = {}): Promise<ObjectDescription> {
    return (
      await this.#transport.retrying(
        () => this.#transport.call('head', { container, object }, signal),
        signal,
      )
    ).json;
  }

  delete(container: string, object: string, { signal }: Abortable = {}): Promise<void> {
    return this.#remove(
      () => this.#transport.call('delete', { container, object }, signal),
      'not-found',
      signal,
    );
  }

  /** In UTF-8 byte order, page by page. */
  list(
    container: string,
    { signal, ...query }: ListOptions = {},
  ): AsyncGenerator<ObjectEntry | { subdir: string }, void> {
    return this.#pages(
      (marker = query.marker) => this.#transport.call('list', { ...query, container, marker }, signal),
      signal,
    );
  }

  containers({ signal, ...query }: ListOptions = {}): AsyncGenerator<
    ContainerEntry | { subdir: string },
    void
  > {
    return this.#pages(
      (marker = query.marker) => this.#transport.call('containers', { ...query, marker }, signal),
      signal,
    );
  }

  /** Succeeds too when it exists, unless with another policy than the one named. */
  async createContainer(
    container: string,
    { policy, signal }: { policy?: string } & Abortable = {},
  ): Promise<void> {
    await this.#transport.retrying(
      () => this.#transport.call('create-container', { container, policy }, signal),
      signal,
    );
  }

  deleteContainer(container: string, { signal }: Abortable = {}): Promise<void> {
    return this.#remove(
      () => this.#transport.call('delete-container', { container }, signal),
      'no-container',
      signal,
    );
  }

  /** The account's events from the cursor `after`, or from the oldest that is kept, and then new ones for ever. */
  async *events({ signal, after, store }: EventOptions = {}): AsyncGenerator<Delivery, never> {
    for (;;) {
      const { json } = await this.#transport.retrying(
        () => this.#transport.call('events', { after, store }, signal),
        signal,
      );
      if (json.missed) yield { missed: true };
      yield* json.events;
      after = json.cursor;
      if (json.events.length === 0)
        await sleep(EVENT_POLL_MS, undefined, { signal }).catch(() => signal?.throwIfAborted());
    }
  }

  /** After an attempt that may have taken effect, "it is not there" is the success that was wanted. */
  async #remove(
    attempt: () => Promise<unknown>,
    missing: string,
    signal: AbortSignal | undefined,
  ): Promise<void> {
    let wasInDoubt = false;
    const note = (error: ApusError): boolean => {
      wasInDoubt ||= error.isInDoubt;
      return true;
    };
    await this.#transport.retrying(attempt, signal, note).catch((error: unknown) => {
      if (!(wasInDoubt && error instanceof ApusError && error.code === missing)) throw error;
    });
  }

  async *#pages<Entry>(
    fetch: (marker?: string) => Promise<{ json: Listing<Entry> }>,
    signal: AbortSignal | undefined,
  ): AsyncGenerator<Entry | { subdir: string }, void> {
    let marker: string | undefined;
    do {
      const { json } = await this.#transport.retrying(() => fetch(marker), signal);
      yield* json.entries;
      marker = json.next;
    } while (marker !== undefined);
  }
}
