// The front end that comes before all others, and refuses a request without a usable Host header (RFC 9112, 3.2).
// The host can name the bucket, and it goes into the URLs that replies hold.
import type { FrontEnd, HttpReply } from './types.js';

function refusal(status: number, body: string): HttpReply {
  return { status, headers: { 'Content-Type': 'text/plain' }, body, cause: body };
}

export const hostCheck: FrontEnd = {
  apiOf: () => 'HTTP',
  matches: ({ headers: { host }, legacy }) =>
    host === undefined ? !legacy : !/^[^\t "#,/<>?@\\]+$/.test(host),
  handle: async () => refusal(400, 'The request needs a Host header that reads HOST or HOST:PORT.'),
  refuse: (_, { status, message }) => refusal(status, message),
};
