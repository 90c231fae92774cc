import { TOKEN_LIFE_SECONDS } from '#auth';
import { StoreError } from '#protocol';
import { containerHandlers } from './containers.js';
import { copyHandler } from './copy.js';
import { eventHandlers } from './events.js';
import { objectHandlers } from './objects.js';
import { presignHandler } from './presign.js';
import type { ApiContext, ApiHandlers } from './types.js';

export function apiHandlers(api: ApiContext): ApiHandlers {
  return {
    ...objectHandlers(api),
    ...containerHandlers(api),
    ...eventHandlers(api),
    copy: copyHandler(api),
    presign: presignHandler(api),

    async auth({ user, principal, tokenExpires, proxy }) {
      // A token that could be traded for a new one would never expire.
      if (!user || !principal || tokenExpires !== undefined)
        throw new StoreError('unauthorized', 'Give a user and a key');
      return {
        json: {
          token: proxy.auth.issueToken(user),
          account: principal.account,
          expiresInSeconds: TOKEN_LIFE_SECONDS,
        },
      };
    },
  };
}
