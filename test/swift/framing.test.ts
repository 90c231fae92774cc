// Our HTTP server and node:http read the same seeded streams. Where two servers find different requests in one
// stream, a request can be smuggled past whichever of them stands in front.
import { once } from 'node:events';
import http from 'node:http';
import type { AddressInfo } from 'node:net';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { pino } from 'pino';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { systemClock, systemRandom } from '#runtime';
import { HttpServer } from '../../services/proxy/http/server.js';
import { DEFAULT_HTTP_LIMITS, type FrontEnd, type HttpRequest } from '../../services/proxy/http/types.js';
import { rawSocket, seededInts } from './support.js';

type Draw = (below: number) => number;
type Side = 'ours' | 'node';
type Request = { line: string; body: string; whole: boolean; lax?: boolean };

const SEEDS = Number(process.env.APUS_TEST_FRAMING_SEEDS ?? 400);
const ports = { ours: 0, node: 0 };
/** The requests that each server has begun on the current connection. */
const begun: Record<Side, Request[]> = { ours: [], node: [] };

/** Swift's clients need these of us: any method, blanks in a target, and any bytes in metadata. */
function takesLiberties({ method, path, rawHeaders }: HttpRequest) {
  try {
    for (let at = 0; at < rawHeaders.length; at += 2) {
      http.validateHeaderName(rawHeaders[at]!);
      http.validateHeaderValue(rawHeaders[at]!, rawHeaders[at + 1]!);
    }
    return !http.METHODS.includes(method) || path.includes(' ');
  } catch {
    return true;
  }
}

const frontEnd: FrontEnd = {
  matches: () => true,
  async handle(request) {
    const seen = { line: `${request.method} ${request.path}`, body: '', whole: false };
    begun.ours.push(Object.assign(seen, { lax: takesLiberties(request) }));
    for await (const chunk of request.body) seen.body += Buffer.from(chunk).toString('latin1');
    seen.whole = true;
    return { status: 200, headers: {} };
  },
  refuse: (_, { status }) => ({ status, headers: {} }),
};
const ours = new HttpServer(
  { clock: systemClock, random: systemRandom, log: pino({ level: 'silent' }) },
  [frontEnd],
  { host: '127.0.0.1', port: 0 },
  DEFAULT_HTTP_LIMITS,
);

const reference = http.createServer({ requireHostHeader: false }, (request, response) => {
  const seen = { line: `${request.method} ${request.url}`, body: '', whole: false };
  begun.node.push(seen);
  request.setEncoding('latin1').on('data', (text) => (seen.body += text));
  request.on('error', () => undefined);
  request.on('end', () => {
    seen.whole = true;
    response.end();
  });
});
// By default it hangs up at once, before it has handed over the requests that came ahead of the bad one.
reference.on('clientError', (_, socket) => setImmediate(() => socket.destroy()));

beforeAll(async () => {
  ports.ours = await ours.start();
  await once(reference.listen(0, '127.0.0.1'), 'listening');
  ports.node = (reference.address() as AddressInfo).port;
});
afterAll(() => Promise.all([ours.stop(), once(reference.close(), 'close')]));

async function requestsFound(side: Side, pieces: string[]) {
  const requests: Request[] = (begun[side] = []);
  const { socket, closed } = rawSocket(ports[side]);
  await once(socket, 'connect');
  for (const piece of pieces) {
    socket.write(piece, 'latin1');
    await nextTurn();
  }
  socket.end();
  await closed;
  return requests.filter(({ whole }) => whole).map(({ line, body }) => `${line} ${JSON.stringify(body)}`);
}

const pick = <T>(draw: Draw, items: readonly T[]) => items[draw(items.length)]!;
const SMUGGLED = 'GET /smuggled HTTP/1.1\r\n\r\n';
const CHUNKED = 'Transfer-Encoding: chunked';
const CONTENT = ['', 'a', 'hello', '\r\n', '\r\n\r\n', '0\r\n\r\n', '\0\xff', 'x'.repeat(17), SMUGGLED];

function chunked(draw: Draw, parts: string[]) {
  const sizeOf = (part: string) => {
    const digits = '0'.repeat(draw(3)) + part.length.toString(16);
    return (draw(2) ? digits : digits.toUpperCase()) + pick(draw, ['', '', ';a', ';a=b;c', ';a="b;\\"c"']);
  };
  const chunks = parts.filter(Boolean).map((part) => `${sizeOf(part)}\r\n${part}\r\n`);
  return `${chunks.join('')}${sizeOf('')}\r\n${pick(draw, ['', '', 'A: b\r\n', 'A: b\r\nC:\r\n'])}\r\n`;
}

/** Well-formed requests, one behind the other, and what a server must find in them. */
function pipeline(draw: Draw) {
  const requests = Array.from({ length: 1 + draw(4) }, (_, number) => {
    const parts = Array.from({ length: draw(4) }, () => pick(draw, CONTENT));
    const content = parts.join('');
    const line = `${pick(draw, ['PUT', 'POST', 'GET', 'DELETE'])} /${number}`;
    const [framing, body] = draw(2)
      ? [pick(draw, [CHUNKED, 'transfer-encoding:Chunked']), chunked(draw, parts)]
      : [`${pick(draw, ['Content-Length: ', 'content-length:\t0'])}${content.length}`, content];
    const other = pick(draw, [
      'Host: a',
      'Connection: keep-alive',
      'Connection: x-closed',
      'A: Content-Length: 3',
    ]);
    const headers = draw(2) ? [framing, other] : [other, framing];
    const text = `${'\r\n'.repeat(draw(8) ? 0 : 1 + draw(3))}${line} HTTP/1.1\r\n${headers.join('\r\n')}\r\n\r\n${body}`;
    return { text, expected: `${line} ${JSON.stringify(content)}` };
  });
  return {
    text: requests.map(({ text }) => text).join(''),
    expected: requests.map(({ expected }) => expected),
  };
}

function cutUp(draw: Draw, text: string) {
  const [pieces, longest] = [[] as string[], pick(draw, [8, 40, 1000])];
  for (let at = 0; at < text.length;) pieces.push(text.slice(at, (at += 1 + draw(longest))));
  return pieces;
}

test('both find the same requests in well-formed streams, however they are cut', async () => {
  for (let seed = 0; seed < SEEDS / 2; seed++) {
    const draw = seededInts(`well-formed ${seed}`);
    const { text, expected } = pipeline(draw);
    const pieces = cutUp(draw, text);
    const both = await Promise.all([requestsFound('ours', pieces), requestsFound('node', pieces)]);
    expect(both, JSON.stringify(pieces)).toEqual([expected, expected]);
  }
});

test('a cut at any one byte changes nothing', async () => {
  const text = `\r\n\r\nPUT /0 HTTP/1.1\r\n${CHUNKED}\r\n\r\n2;a=b\r\n\r\n\r\n0\r\nA: b\r\n\r\nPUT /1 HTTP/1.1\r\nContent-Length: 1\r\n\r\nx`;
  const expected = await requestsFound('node', [text]);
  expect(expected).toHaveLength(2);
  for (let at = 1; at < text.length; at++)
    expect(await requestsFound('ours', [text.slice(0, at), text.slice(at)]), `at ${at}`).toEqual(expected);
});

const put = (headers: string, body = '', version = '1.1') =>
  `PUT /x HTTP/${version}\r\n${headers}\r\n\r\n${body}`;
const END = '0\r\n\r\n';

const TRICKS = [
  ...['+1', '-1', '0x1', '1 1', '1,1', '1, 2', '1.0', '1e0', '', '\v1', '1\f', '1\xa0', '9'.repeat(20)].map(
    (length) => put(`Content-Length: ${length}`, 'a'),
  ),
  put('Content-Length: 1\r\nContent-Length: 2', 'ab'),
  put('Content-Length: 0\r\nContent-Length: 26', SMUGGLED),
  ...[
    'xchunked',
    'chunked, identity',
    'chunked, chunked',
    'identity',
    '"chunked"',
    '\vchunked',
    'chunked\f',
  ].map((coding) => put(`Transfer-Encoding: ${coding}`, END)),
  ...[' :', '\t:', '\r:', '\0:', ':\r\n', '\n:'].map((colon) =>
    put(`Transfer-Encoding${colon} chunked`, END),
  ),
  ...['\xa0', '\x85', '"', '('].flatMap((odd) => [
    put(`Transfer-Encoding${odd}: chunked`, SMUGGLED),
    put(`${odd}Content-Length: 26`, SMUGGLED),
  ]),
  put(` ${CHUNKED}`, END),
  put(`A: b\n${CHUNKED}`, END),
  put(`A: b\r${CHUNKED}`, END),
  put(`${CHUNKED}\r\n${CHUNKED}`, END),
  put(`${CHUNKED}\r\nTransfer-Encoding: x`, END),
  put(CHUNKED, END, '1.0'),
  put('Connection: close'),
  put('Connection: a, Close'),
  put('Connection: keep-alive\r\nConnection: close'),
  put('A: b', '', '1.0'),
  put('Connection: not-keep-alive', '', '1.0'),
  ...[
    '0x1',
    '+1',
    '-1',
    ' 1',
    '1 1',
    '',
    'g',
    '1\r',
    '1;\n',
    '1;a\rb',
    '1;a\0',
    '1;a="',
    '1;a="\r\n"',
    `1${'0'.repeat(16)}1`,
  ].map((size) => put(CHUNKED, `${size}\r\na\r\n${END}`)),
  ...['1\na\r\n', '1\r\na\n', '1\r\na\r', '1\r\nab\r\n', '1\r\naXX', '2\r\na\r\n'].map((chunk) =>
    put(CHUNKED, chunk + END),
  ),
  ...[
    '\n',
    'no colon\r\n\r\n',
    'A: b\n\r\n',
    ' A: b\r\n\r\n',
    'A: \0\r\n\r\n',
    SMUGGLED,
    'Content-Length: 1\r\n\r\n',
    `${CHUNKED}\r\n\r\n`,
  ].map((trailer) => put(CHUNKED, `0\r\n${trailer}`)),
];

/** Ours may stop sooner than node:http, but all that it finds, node:http must find too. */
async function expectNothingSmuggled(pieces: string[], excused = () => false) {
  const [mine, theirs] = await Promise.all([requestsFound('ours', pieces), requestsFound('node', pieces)]);
  if (!excused()) expect.soft(mine, JSON.stringify(pieces.join(''))).toEqual(theirs.slice(0, mine.length));
  return mine;
}

test('no known trick gives ours a request that node:http does not see', async () => {
  for (const trick of TRICKS) {
    const text = `GET /first HTTP/1.1\r\n\r\n${trick}GET /next HTTP/1.1\r\n\r\n`;
    expect((await expectNothingSmuggled(cutUp(seededInts(trick), text)))[0]).toBe('GET /first ""');
  }
});

test('nor does seeded damage to a well-formed stream', async () => {
  const noise = ['', '\r', '\n', '\r\n', ' ', '\t', '\0', '\v', '\x7f', ':', ';', '0', '1', 'f', '-'];
  let refused = 0;
  for (let seed = 0; seed < SEEDS; seed++) {
    const draw = seededInts(`damaged ${seed}`);
    const { text, expected } = pipeline(draw);
    const at = draw(text.length);
    const damaged = text.slice(0, at) + pick(draw, noise) + text.slice(at + draw(3));
    // Like Swift, we also take blanks in a chunk's size line.
    const excused = () => begun.ours.some(({ lax }) => lax) || /\n[\da-f]+(;[^\r]*)?[ \t]/i.test(damaged);
    if ((await expectNothingSmuggled(cutUp(draw, damaged), excused)).length < expected.length) refused++;
  }
  expect(refused).toBeGreaterThan(SEEDS / 4);
});
