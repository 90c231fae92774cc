import type { ApiCall, ApiReplies, ApiRequest } from '#api';
import type { BusConnection } from '#bus';
import type { ProxyContext } from '../shared/context.js';
import type { NatsCall } from './call.js';
import type { ApiAnswer } from './messages.js';
import type { Sessions } from './sessions.js';

export interface ApiContext {
  proxy: ProxyContext;
  connection: BusConnection;
  sessions: Sessions;
  /** The most that one message carries of an object or a listing. */
  chunkBytes: () => number;
  /** Where HTTP clients reach the store. */
  baseUrl: string;
  /** Aborts when the proxy begins to stop, so that requests that wait for events are answered. */
  stopping: AbortSignal;
}

export type ApiHandlers = {
  [C in ApiCall]: (
    call: NatsCall,
    request: ApiRequest<C>,
    bytes: Buffer,
  ) => Promise<ApiAnswer<ApiReplies[C]>>;
};
