// The HMAC signatures of temporary URLs and forms.
import { createHmac } from 'node:crypto';
import { sameSecret } from '#auth';
import type { ContainerName } from '#catalog';
import type { Metadata } from '#protocol';
import type { ProxyContext } from '../shared/context.js';
import type { SwiftTarget } from './call.js';
import { signingKeyHeaders } from './metadata.js';

export const DIGESTS = ['sha1', 'sha256', 'sha512'];
const DIGEST_BY_HEX_LENGTH: Record<number, string> = { 40: 'sha1', 64: 'sha256', 128: 'sha512' };

/** A signature is hexadecimal, or `digest:base64`. */
function parseSignature(text: string): { digest: string; bytes: Buffer } | undefined {
  const [, named, base64] = /^(\w+):([\w+/-]+)=*$/.exec(text) ?? [];
  if (named && base64)
    return DIGESTS.includes(named) ? { digest: named, bytes: Buffer.from(base64, 'base64') } : undefined;
  const digest = DIGEST_BY_HEX_LENGTH[text.length];
  return digest && /^[0-9a-f]+$/.test(text) ? { digest, bytes: Buffer.from(text, 'hex') } : undefined;
}

/** The account or the container whose key signed one of `messages`, if any did. */
export async function signedScope(
  { gateway }: ProxyContext,
  txn: string,
  { account, container }: ContainerName,
  signature: string,
  messages: string[],
): Promise<SwiftTarget | undefined> {
  const claimed = parseSignature(signature);
  if (!claimed) return undefined;
  const signs = (key: string): boolean =>
    messages.some((message) => {
      const expected = createHmac(claimed.digest, Buffer.from(key, 'latin1')).update(message).digest();
      return sameSecret(expected, claimed.bytes);
    });
  const signedBy = (level: 'account' | 'container', metadata: Metadata = {}): boolean =>
    signingKeyHeaders(level).some((header) => metadata[header] && signs(metadata[header]));

  if (signedBy('account', await gateway.settingsOf(txn, { account }))) return { account };
  const settings = await gateway.settingsOf(txn, { account, container });
  return signedBy('container', settings) ? { account, container } : undefined;
}
