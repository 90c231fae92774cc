import { createHash } from 'node:crypto';
import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import type {
  ApiRequest,
  ConsumerEntry,
  ContainerEntry,
  CopySource,
  Credentials,
  Listing,
  ObjectDescription,
  ObjectEntry,
  PresignedUrl,
  VersionEntry,
  VersioningStatus,
} from '#api';
import { copyInStore } from './copy.js';
import { streamDown } from './download.js';
import { ApusError } from './errors.js';
import { type ConsumerDelivery, type Delivery, followEvents, pullEvents } from './events.js';
import { type ClientConnection, type ClientOptions, Transport } from './transport.js';
import { type Chunks, streamUp, type TransferOptions } from './upload.js';

type Settings<Request> = Omit<Request, keyof Credentials | 'container' | 'object'>;
type Abortable = Pick<TransferOptions, 'signal'>;

/** A function that opens the bytes afresh lets a failed upload be tried again; a stream can be read only once. */
export type Body = string | Uint8Array | Chunks | (() => Chunks);
export type PutOptions = Settings<ApiRequest<'upload'>> & TransferOptions;
export type GetOptions = Settings<ApiRequest<'get'>> & TransferOptions;
export type ListOptions = Pick<ApiRequest<'list'>, 'prefix' | 'delimiter' | 'marker'> & Abortable;
export type HeadOptions = Settings<ApiRequest<'head'>> & Abortable;
export type VersionListOptions = ListOptions & Pick<ApiRequest<'list-versions'>, 'versionMarker'>;
export type CopyOptions = Omit<Settings<ApiRequest<'copy'>>, 'source' | 'waitSeconds'> & TransferOptions;
export type PresignOptions = Settings<ApiRequest<'presign'>> & Abortable;
/** `from` goes only with `container`, and `store` only without it. */
export type EventOptions = Settings<ApiRequest<'events'>> &
  Partial<Pick<ApiRequest<'container-events'>, 'container' | 'from'>> &
  Abortable;
export type ConsumerOptions = Pick<ApiRequest<'create-consumer'>, 'from' | 'ackWaitSeconds'> & Abortable;
export type ConsumeOptions = ConsumerOptions & Pick<ApiRequest<'pull'>, 'batch'>;

export interface Download {
  object: ObjectDescription;
  /** It fails rather than end early. Read it to its end, or destroy it. */
  body: Readable;
}

const MAX_PLAIN_BYTES = 2 ** 20;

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

  head(
    container: string,
    object: string,
    { signal, versionId }: HeadOptions = {},
  ): Promise<ObjectDescription> {
    return this.#transport.ask('head', { container, object, versionId }, signal);
  }

  /** Copies inside the store. Like `put`, it does not repeat a conditional write that may have taken effect. */
  copy(
    source: CopySource,
    { container, object }: { container: string; object: string },
    { signal, onProgress, ...settings }: CopyOptions = {},
  ): Promise<ObjectDescription> {
    const request = { ...settings, source, container, object };
    const isConditional = (settings.ifMatch ?? settings.ifNoneMatch) !== undefined;
    return this.#transport.retrying(
      () => copyInStore(this.#transport, request, { signal, onProgress }),
      signal,
      (error) => !(isConditional && error.isInDoubt),
    );
  }

  /** A URL with which anyone can make that one HTTP request as this user. It is a GET for an hour unless given. */
  presign(
    container: string,
    object: string,
    { signal, ...settings }: PresignOptions = {},
  ): Promise<PresignedUrl> {
    return this.#transport.presign({ ...settings, container, object }, signal);
  }

  /** In a container with versions, this adds a delete marker and destroys nothing. */
  async delete(container: string, object: string, { signal, ...others }: Abortable = {}): Promise<void> {
    // Reads take a `versionId` here. Ignoring one would delete the current object in that version's place.
    if ('versionId' in others && others.versionId !== undefined)
      throw new ApusError('bad-request', 400, 'delete takes no version id. Use deleteVersion.');
    await this.#remove(
      () => this.#transport.call('delete', { container, object }, signal),
      'not-found',
      signal,
    );
  }

  /** Deletes one version or delete marker for good. If it was the latest, the one before it takes its place. */
  async deleteVersion(
    container: string,
    object: string,
    versionId: string,
    { signal }: Abortable = {},
  ): Promise<void> {
    // Without an id the request would add a delete marker instead.
    if (!versionId) throw new ApusError('bad-request', 400, 'deleteVersion needs a version id.');
    await this.#remove(
      () => this.#transport.call('delete', { container, object, versionId }, signal),
      'not-found',
      signal,
    );
  }

  /** Versions and delete markers, by name and then newest first, page by page. */
  async *versions(
    container: string,
    { signal, ...query }: VersionListOptions = {},
  ): AsyncGenerator<VersionEntry | { subdir: string }, void> {
    for (let request = query; ;) {
      const { entries, next } = await this.#transport.ask('list-versions', { ...request, container }, signal);
      yield* entries;
      if (!next) return;
      request = { ...query, marker: next.marker, versionMarker: next.versionMarker };
    }
  }

  /** Undefined if the container never had versioning. */
  async versioning(container: string, { signal }: Abortable = {}): Promise<VersioningStatus | undefined> {
    return (await this.#transport.ask('versioning', { container }, signal)).status;
  }

  async setVersioning(
    container: string,
    status: VersioningStatus,
    { signal }: Abortable = {},
  ): Promise<void> {
    await this.#transport.ask('set-versioning', { container, status }, signal);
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
    await this.#transport.ask('create-container', { container, policy }, signal);
  }

  deleteContainer(container: string, { signal }: Abortable = {}): Promise<void> {
    return this.#remove(
      () => this.#transport.call('delete-container', { container }, signal),
      'no-container',
      signal,
    );
  }

  /**
   * The events of the account, or of one `container`, from the cursor `after` or from the oldest that is kept, and then
   * new ones for ever.
   */
  events({ signal, after, store, container, from }: EventOptions = {}): AsyncGenerator<Delivery, never> {
    return followEvents(this.#transport, { after, store, container, from }, signal);
  }

  /** Succeeds too when it exists. It then keeps its position, and takes only the `ackWaitSeconds`. */
  async createConsumer(
    container: string,
    consumer: string,
    { signal, ...settings }: ConsumerOptions = {},
  ): Promise<void> {
    await this.#transport.ask('create-consumer', { ...settings, container, consumer }, signal);
  }

  /** Works for a durable consumer, which is made if need be. Each event goes to one of its workers. */
  async *consume(
    container: string,
    consumer: string,
    { batch, ...options }: ConsumeOptions = {},
  ): AsyncGenerator<ConsumerDelivery, never> {
    await this.createConsumer(container, consumer, options);
    return yield* pullEvents(this.#transport, { container, consumer, batch }, options.signal);
  }

  /** The container's consumers that this user may use. */
  async consumers(container: string, { signal }: Abortable = {}): Promise<ConsumerEntry[]> {
    return (await this.#transport.ask('consumers', { container }, signal)).consumers;
  }

  deleteConsumer(container: string, consumer: string, { signal }: Abortable = {}): Promise<void> {
    // The consumer's record goes first, so even an attempt that failed plainly may have removed it.
    return this.#remove(
      () => this.#transport.call('delete-consumer', { container, consumer }, signal),
      'no-consumer',
      signal,
      () => true,
    );
  }

  /** After an attempt that may have taken effect, "it is not there" is the success that was wanted. */
  async #remove(
    attempt: () => Promise<unknown>,
    missing: string,
    signal: AbortSignal | undefined,
    isInDoubt = (error: ApusError): boolean => error.isInDoubt,
  ): Promise<void> {
    let wasInDoubt = false;
    const note = (error: ApusError): boolean => {
      wasInDoubt ||= isInDoubt(error);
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
