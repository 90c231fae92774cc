import { setTimeout as sleep } from 'node:timers/promises';
import { ErrorCode, headers } from 'nats';
import {
  API_PREFIX,
  type ApiCall,
  type ApiReplies,
  type ApiRequest,
  ERROR_CODE_HEADER,
  type Failure,
  headerJson,
  REPLY_HEADER,
  REQUEST_HEADER,
  type SessionRequest,
} from '#api';
import { ApusError } from './errors.js';

/** `user` and `key` are `ACCOUNT:USER` and its key, or the id and the secret of an access key. */
export type ClientOptions = ({ user: string; key: string } | { token: string }) & {
  /** The account to act on. It is the user's own unless given. */
  account?: string;
  /** How long to wait for the answer to each message. It is 30 s unless given. */
  timeoutMs?: number;
  /** How many times a request is repeated after a transient failure. It is 5 unless given. */
  retries?: number;
};

interface Message {
  data: Uint8Array;
  headers?: { has(name: string): boolean; get(name: string): string };
  json<Json>(): Json;
}

/** What the client needs of a connection. Those of `nats` 2 and of `@nats-io/transport-node` both have it. */
export interface ClientConnection {
  readonly info?: { max_payload: number };
  request(subject: string, data: Uint8Array | undefined, options: { timeout: number }): Promise<Message>;
}

export interface Reply<Json> {
  json: Json;
  bytes: Uint8Array;
}

const FIRST_PAUSE_MS = 200;
const DEFAULT_TIMEOUT_MS = 30_000;
/** A proxy does not know when a client has left, and holds an event for it until this wait is over. */
const WAIT_MS = 5000;

/** `nats` 2 tells its errors apart by `code`, and its successor by `name`. */
function failureOf(error: unknown): unknown {
  const { code, name, cause } = error as Error & { code?: string; cause?: Error };
  if (code === ErrorCode.NoResponders || cause?.name === 'NoResponders')
    return new ApusError('unreachable', 503, 'No Apus proxy answers on this bus.', error);
  if (code === ErrorCode.Timeout || name === 'TimeoutError')
    return new ApusError('timeout', 503, 'No answer came in time.', error);
  return error;
}

export function abortable<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return work;
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    signal.addEventListener('abort', abort);
    void work.then(resolve, reject).finally(() => signal.removeEventListener('abort', abort));
    if (signal.aborted) abort();
  });
}

function parseReply<Json>(message: Message): Reply<Json> {
  if (message.headers?.has(ERROR_CODE_HEADER)) {
    const { error } = message.json<Failure>();
    throw new ApusError(error.code, error.status, error.message);
  }
  const inHeader = message.headers?.get(REPLY_HEADER);
  return { json: inHeader ? (JSON.parse(inHeader) as Json) : message.json<Json>(), bytes: message.data };
}

/** Sends requests with the user's token, signs in again when that has expired, and retries with growing pauses. */
export class Transport {
  #token: Promise<string> | undefined;

  constructor(
    readonly connection: ClientConnection,
    private readonly options: ClientOptions,
  ) {}

  /** How long a proxy may be asked to wait before it answers. */
  get waitSeconds(): number {
    return Math.min(WAIT_MS, (this.options.timeoutMs ?? DEFAULT_TIMEOUT_MS) / 2) / 1000;
  }

  call<C extends ApiCall>(
    call: C,
    request: ApiRequest<C>,
    signal?: AbortSignal,
    bytes?: Uint8Array,
  ): Promise<Reply<ApiReplies[C]>> {
    return this.#signed(`${API_PREFIX}.${call}`, request, signal, bytes);
  }

  /** A call that is safe to repeat, tried again after each passing failure. */
  async ask<C extends ApiCall>(
    call: C,
    request: ApiRequest<C>,
    signal?: AbortSignal,
  ): Promise<ApiReplies[C]> {
    return (await this.retrying(() => this.call(call, request, signal), signal)).json;
  }

  /** Sends the user's key if the client has it, because a URL may not outlive the token that asked for it. */
  async presign(request: ApiRequest<'presign'>, signal?: AbortSignal): Promise<ApiReplies['presign']> {
    if ('token' in this.options) return this.ask('presign', request, signal);
    const { user, key, account } = this.options;
    const send = (): Promise<Reply<ApiReplies['presign']>> =>
      abortable(this.#send(`${API_PREFIX}.presign`, { ...request, user, key, account }), signal);
    return (await this.retrying(send, signal)).json;
  }

  inSession<Json>(
    session: string,
    request: SessionRequest,
    signal?: AbortSignal,
    bytes?: Uint8Array,
  ): Promise<Reply<Json>> {
    return this.#signed(session, request, signal, bytes);
  }

  /** Best effort: a proxy closes an idle session by itself. */
  closeSession(session: string): void {
    this.inSession(session, { do: 'close' }).catch(() => undefined);
  }

  /** Runs `attempt` again after each passing failure that `mayRepeat` allows. */
  async retrying<T>(
    attempt: () => Promise<T>,
    signal?: AbortSignal,
    mayRepeat: (error: ApusError) => boolean = () => true,
  ): Promise<T> {
    for (let failures = 0; ; failures++) {
      try {
        return await attempt();
      } catch (error) {
        const isPassing = error instanceof ApusError && error.isPassing && mayRepeat(error);
        if (!isPassing || failures >= (this.options.retries ?? 5)) throw error;
      }
      const pause = FIRST_PAUSE_MS * 2 ** Math.min(failures, 5) * (1 + Math.random() / 2);
      await sleep(pause, undefined, { signal }).catch(() => signal?.throwIfAborted());
    }
  }

  async #signed<Json>(
    subject: string,
    request: object,
    signal?: AbortSignal,
    bytes?: Uint8Array,
  ): Promise<Reply<Json>> {
    for (let signedInAgain = false; ; signedInAgain = true) {
      signal?.throwIfAborted();
      const signingIn = (this.#token ??= this.#signIn().catch((error: unknown) => {
        this.#token = undefined;
        throw error;
      }));
      const token = await abortable(signingIn, signal);
      try {
        return await abortable(
          this.#send<Json>(subject, { ...request, token, account: this.options.account }, bytes),
          signal,
        );
      } catch (error) {
        if (!(error instanceof ApusError) || error.code !== 'unauthorized' || signedInAgain) throw error;
        if (this.#token === signingIn) this.#token = undefined;
      }
    }
  }

  async #signIn(): Promise<string> {
    if ('token' in this.options) return this.options.token;
    const { user, key } = this.options;
    return (await this.#send<ApiReplies['auth']>(`${API_PREFIX}.auth`, { user, key })).json.token;
  }

  async #send<Json>(subject: string, request: object, bytes?: Uint8Array): Promise<Reply<Json>> {
    const fields = headers();
    fields.set(REQUEST_HEADER, headerJson(request));
    const options = { headers: fields, timeout: this.options.timeoutMs ?? DEFAULT_TIMEOUT_MS };
    const message = await this.connection.request(subject, bytes, options).catch((error: unknown) => {
      throw failureOf(error);
    });
    return parseReply(message);
  }
}
