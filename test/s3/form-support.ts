import { createHmac } from 'node:crypto';

export type Fields = Record<string, string>;

const hmac = (key: string | Buffer, text: string) => createHmac('sha256', key).update(text).digest();

export const encodePolicy = (conditions: unknown[], seconds = 600) =>
  Buffer.from(JSON.stringify({ expiration: new Date(Date.now() + seconds * 1000), conditions })).toString(
    'base64',
  );

/** `fields` with a policy that allows exactly them, or what `conditions` say of them, and a signature of version 4. */
export function signedFields(
  bucket: string,
  fields: Fields,
  { conditions = [] as unknown[][], keys = 'test:tester testing', seconds = 600 } = {},
): Fields {
  const [id, secret] = keys.split(' ');
  const date = new Date().toISOString().replace(/[-:]|\.\d+/g, '');
  const scope = [date.slice(0, 8), 'us-east-1', 's3', 'aws4_request'];
  const all = {
    ...fields,
    'X-Amz-Algorithm': 'AWS4-HMAC-SHA256',
    'X-Amz-Credential': [id, ...scope].join('/'),
    'X-Amz-Date': date,
  };
  const exact = Object.entries({ bucket, ...all })
    .filter(([name]) => !conditions.some(([, variable]) => variable === `$${name}`))
    .map(([name, value]) => ({ [name]: value }));
  const Policy = encodePolicy([...exact, ...conditions], seconds);
  const key = scope.reduce<string | Buffer>(hmac, `AWS4${secret}`);
  return { ...all, Policy, 'X-Amz-Signature': hmac(key, Policy).toString('hex') };
}

/** The form as a browser sends it. A `File` is sent as a file, and a string as text. */
export async function encodeForm(parts: [string, string | File][]) {
  const form = new FormData();
  for (const [name, value] of parts) form.append(name, value);
  const encoded = new Response(form);
  const headers = { 'content-type': encoded.headers.get('content-type')! };
  return { headers, body: Buffer.from(await encoded.arrayBuffer()) };
}
