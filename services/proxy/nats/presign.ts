// Presigned URLs. They are signed with the key that the caller came with, so each use is authorized as that key, at
// that time.
import { expiryOfKey, presignV4 } from '#auth';
import { StoreError } from '#protocol';
import { authorizedName } from './objects.js';
import type { ApiContext, ApiHandlers } from './types.js';

const DEFAULT_SECONDS = 3600;

export function presignHandler({ proxy, baseUrl }: ApiContext): ApiHandlers['presign'] {
  return async (call, request) => {
    const { credential, tokenExpires = Infinity } = call;
    if (!credential) throw new StoreError('unauthorized', 'Give a token, or a user and a key');
    const { method = 'GET' } = request;
    const name = await authorizedName(call, method === 'PUT' ? 's3:PutObject' : 's3:GetObject', request);
    const now = Math.floor(proxy.clock.now() / 1000);
    // A URL that outlived the token would give its holder more than the token does.
    const tokenSeconds = tokenExpires - now;
    const keySeconds = credential.key ? Math.ceil(expiryOfKey(credential.key) / 1000) - now : Infinity;
    const { expiresInSeconds: seconds = Math.min(DEFAULT_SECONDS, tokenSeconds, keySeconds) } = request;
    if (seconds > keySeconds)
      throw new StoreError(
        'bad-request',
        `A URL cannot outlive the access key, which has ${keySeconds} s left`,
      );
    if (seconds > tokenSeconds) {
      const why = `A URL cannot outlive the token, which has ${tokenSeconds} s left. Give the user and key instead`;
      throw new StoreError('bad-request', why);
    }
    const url = presignV4({ baseUrl, method, name, credential, signedAt: now * 1000, seconds });
    return { json: { url, expires: new Date((now + seconds) * 1000).toISOString() } };
  };
}
