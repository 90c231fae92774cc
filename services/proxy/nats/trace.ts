// The trace of a request to the NATS API. A transfer has one trace, however many requests it takes.
import type { AccessRecord } from '#gateway';
import { MAX_OBJECT_NAME_BYTES } from '#objects';
import { type ActorContext, isFault, StoreError } from '#protocol';
import type { RequestDescription, RequestTrace } from '#runtime';
import type { NatsCall } from './call.js';

/** Other calls go by their own names. */
const METHODS: Record<string, string> = { upload: 'PUT', containers: 'LIST' };

/** A name is not yet checked, and its trace is kept for long. */
const cut = (name = ''): string => name.slice(0, MAX_OBJECT_NAME_BYTES);

/** The fields that most requests have. */
export interface Asked {
  account?: string;
  container?: string;
  object?: string;
  waitSeconds?: number;
}

export class NatsTrace {
  /** It holds the request's names and nothing else, since a request may hold a key. */
  #asked: Asked | undefined;
  readonly #trace: RequestTrace | undefined;

  constructor(
    private readonly context: ActorContext,
    private readonly txn: string,
    private readonly name: string,
    private readonly access: AccessRecord,
  ) {
    if (name !== 'session') this.#trace = this.#begin();
  }

  /** Notes what the request names, once it has been read. */
  read({ account, container, object, waitSeconds }: Asked): void {
    this.#asked = { account, container, object, waitSeconds };
  }

  end(call: NatsCall | undefined, fault: StoreError | undefined): void {
    if (!fault && call?.transferEnded)
      return void call.transferEnded.then((error) => this.#end(this.#trace, error));
    // A request within a transfer has a trace of its own only if it was refused before its transfer was found.
    this.#end(this.#trace ?? (fault && !call?.transfer ? this.#begin() : undefined), fault);
  }

  #begin(): RequestTrace | undefined {
    return this.context.tracer.beginRequest?.(this.txn, 'NATS', () => this.#facts());
  }

  #end(trace: RequestTrace | undefined, error: unknown): void {
    if (error === undefined) return trace?.end(200);
    const { status, message } = isFault(error) ? error : new StoreError('internal', this.txn, error);
    trace?.end(status, { status, cause: message });
  }

  #facts(): RequestDescription {
    const { name, access } = this;
    const { account = access.principal?.account, container, object, waitSeconds } = this.#asked ?? {};
    const names = [container, object].filter(Boolean).map(cut);
    return {
      method: METHODS[name] ?? name.toUpperCase(),
      action: access.action,
      subject: account ? [cut(account), ...names].join('/') : `/${names.join('/')}`,
      waits: name !== 'copy' && !!waitSeconds,
    };
  }
}
