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

    async auth({ credential, tokenExpires, proxy }) {
      // A token that could be traded for a new one would never expire.
      if (!credential || tokenExpires !== undefined)
        throw new StoreError('unauthorized', 'Give a user and a key');
      const { token, seconds } = proxy.auth.issueToken(credential);
      return { json: { token, account: credential.principal.account, expiresInSeconds: seconds } };
    },
  };
}
