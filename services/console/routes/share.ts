// Shares an object by a presigned URL of the S3 API. It is signed with the key that the user signed in with, so each
// use is authorized as that key, at that time.
import { expiryOfKey, isStorageAccount, MAX_PRESIGNED_SECONDS, presignV4 } from '#auth';
import { describeContent, type Gateway } from '#gateway';
import type { ActorContext } from '#protocol';
import type { ConsoleAuth } from '../auth.js';
import type { ShareView } from '../object-views.js';
import { ConsoleError } from '../request.js';
import { callerOf, objectOf } from './object-names.js';
import type { Routes } from './routes.js';

const MAX_ADDRESS_LENGTH = 300;

/** The console never connects to this address. It is only signed, and written into the link. */
function originOf(typed: string): string {
  const text = typed.trim();
  const url = text.length <= MAX_ADDRESS_LENGTH && URL.canParse(text) ? new URL(text) : undefined;
  if (url && /^https?:$/.test(url.protocol) && url.href === `${url.origin}/`) return url.origin;
  throw new ConsoleError(400, "Write the store's address like https://s3.example.com, without a path.");
}

export function shareRoutes({ clock }: ActorContext, gateway: Gateway, access: ConsoleAuth): Routes {
  return {
    async 'POST /api/share'(exchange, viewer): Promise<ShareView> {
      const name = objectOf(exchange, viewer);
      const baseUrl = originOf(exchange.required('address'));
      const wanted = Number(exchange.required('seconds'));
      if (!Number.isInteger(wanted) || wanted < 1 || wanted > MAX_PRESIGNED_SECONDS)
        throw new ConsoleError(400, 'A link lasts from one second to seven days.');
      if (!isStorageAccount(name.account))
        throw new ConsoleError(400, 'The S3 API does not serve this account, so there can be no link to it.');
      await describeContent(callerOf(gateway, exchange, viewer), name);

      const credential = access.credentialOf(viewer);
      const now = Math.floor(clock.now() / 1000);
      const keyExpires = credential.key ? Math.ceil(expiryOfKey(credential.key) / 1000) : Infinity;
      // A link that outlived a token of the API would give its holder more than the token does.
      const expires = Math.min(now + wanted, keyExpires, viewer.tokenExpires ?? Infinity);
      const url = presignV4({
        baseUrl,
        method: 'GET',
        name,
        credential,
        signedAt: now * 1000,
        seconds: expires - now,
      });
      return { url, expires: expires * 1000 };
    },
  };
}
