import { type ApiCall, type ApiReplies, type ApiRequest, scopeOf, STORE_SCOPE } from '#api';
import { isResellerAdmin, TOKEN_LIFE_SECONDS } from '#auth';
import type { BusConnection } from '#bus';
import { readEvents } from '#events';
import { messageOf, StoreError } from '#protocol';
import type { Backend } from '../shared/backend.js';
import { containerHandlers } from './containers.js';
import type { ApiAnswer, Visit } from './exchange.js';
import { objectHandlers } from './objects.js';
import type { Sessions } from './sessions.js';

export interface ApiWorld {
  backend: Backend;
  connection: BusConnection;
  sessions: Sessions;
  /** The most that one message carries of an object or a listing. */
  chunkBytes: () => number;
}

export type ApiHandlers = {
  [C in ApiCall]: (visit: Visit, request: ApiRequest<C>, bytes: Buffer) => Promise<ApiAnswer<ApiReplies[C]>>;
};

export function apiHandlers(world: ApiWorld): ApiHandlers {
  return {
    ...objectHandlers(world),
    ...containerHandlers(world),

    async auth({ user, principal, backend }) {
      if (!user || !principal) throw new StoreError('unauthorized', 'Give a user and a key');
      return {
        json: {
          token: backend.auth.issueToken(user),
          account: principal.account,
          expiresInSeconds: TOKEN_LIFE_SECONDS,
        },
      };
    },

    async events(visit, { after, store }) {
      const { account } = visit;
      if (store && !isResellerAdmin(visit.principal))
        throw new StoreError('forbidden', "The store's events are for reseller admins");
      await visit.permit('read', { account });
      const page = readEvents(
        world.connection,
        store ? STORE_SCOPE : scopeOf(account),
        after,
        world.chunkBytes(),
      );
      return {
        json: await page.catch((error: unknown) => {
          throw new StoreError('unreachable', `The stream of events (${messageOf(error)})`, error);
        }),
      };
    },
  };
}
