import { scopeOf, STORE_SCOPE } from '#api';
import { isResellerAdmin, TOKEN_LIFE_SECONDS } from '#auth';
import { readEvents } from '#events';
import { messageOf, StoreError } from '#protocol';
import { containerHandlers } from './containers.js';
import { objectHandlers } from './objects.js';
import type { ApiContext, ApiHandlers } from './types.js';

export function apiHandlers(api: ApiContext): ApiHandlers {
  return {
    ...objectHandlers(api),
    ...containerHandlers(api),

    async auth({ user, principal, proxy }) {
      if (!user || !principal) throw new StoreError('unauthorized', 'Give a user and a key');
      return {
        json: {
          token: proxy.auth.issueToken(user),
          account: principal.account,
          expiresInSeconds: TOKEN_LIFE_SECONDS,
        },
      };
    },

    async events(call, { after, store }) {
      const { account } = call;
      if (store && !isResellerAdmin(call.principal))
        throw new StoreError('forbidden', "The store's events are for reseller admins");
      await call.authorize('apus:ReadEvents', { account });
      const page = readEvents(
        api.connection,
        store ? STORE_SCOPE : scopeOf(account),
        after,
        api.chunkBytes(),
      );
      return {
        json: await page.catch((error: unknown) => {
          throw new StoreError('unreachable', `The stream of events (${messageOf(error)})`, error);
        }),
      };
    },
  };
}
