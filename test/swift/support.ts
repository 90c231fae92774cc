import { createHmac } from 'node:crypto';
import net from 'node:net';
import { md5, type SwiftClient } from '../support/index.js';

/** Numbers from 0 up to, but without, the argument; the same ones for the same seed. */
export function seededInts(seed: string) {
  let drawn = 0;
  return (below: number) => parseInt(md5(`${seed}/${drawn++}`).slice(0, 12), 16) % below;
}

/** A socket whose input gathers in `text`, one character for each byte. */
export function rawSocket(port: number) {
  const socket = net.connect({ port, host: '127.0.0.1', noDelay: true });
  const closed = new Promise<string>((resolve) => socket.on('close', () => resolve(peer.text)));
  const peer = { socket, text: '', closed };
  socket.on('data', (chunk) => (peer.text += chunk.toString('latin1'))).on('error', () => undefined);
  return peer;
}

/** Sends exactly these bytes, and gives all that comes back until the server closes. */
export function rawExchange(port: number, request: string | Buffer) {
  const { socket, closed } = rawSocket(port);
  socket.end(request);
  return closed;
}

/** Requests that name what they should answer with, and fail with the body if they do not. */
export function checked(client: () => SwiftClient) {
  return async (
    status: number,
    method: string,
    path: string,
    headers: Record<string, string | number> = {},
    body?: string | Uint8Array | AsyncIterable<Uint8Array>,
  ) => {
    const length =
      typeof body === 'string' || body instanceof Uint8Array
        ? { 'content-length': Buffer.byteLength(body) }
        : {};
    const reply = await client().request(method, path, { headers: { ...length, ...headers }, body });
    if (reply.status !== status)
      throw new Error(`${method} ${path}: ${reply.status}, not ${status}: ${reply.text}`);
    return reply;
  };
}

/** A temporary URL for `container/object` in AUTH_test, which lasts ten minutes. */
export function tempUrl(key: string, method: string, name: string) {
  const [path, expires] = [`/v1/AUTH_test/${name}`, Math.floor(Date.now() / 1000) + 600];
  const signature = createHmac('sha256', key).update([method, expires, path].join('\n')).digest('hex');
  return `${path}?temp_url_sig=${signature}&temp_url_expires=${expires}`;
}
