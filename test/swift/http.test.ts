import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { pino } from 'pino';
import { describe, expect, onTestFinished, test } from 'vitest';
import { StoreError } from '#protocol';
import { systemClock, systemRandom } from '#runtime';
import { HttpServer } from '../../services/proxy/http/server.js';
import { DEFAULT_HTTP_LIMITS, type FrontEnd, type HttpLimits } from '../../services/proxy/http/types.js';
import { collect } from '../../packages/gateway/body.js';
import { eventually, MiB, seededBytes, SwiftClient } from '../support/index.js';
import { rawExchange, rawSocket, seededInts } from './support.js';

const echo: FrontEnd['handle'] = async ({ method, path, body }) => ({
  status: 200,
  headers: {},
  body: `<${method} ${path} ${await collect(body)}>`,
});

async function serve(handle = echo, limits: Partial<HttpLimits> = {}) {
  const logged: Record<string, unknown>[] = [];
  const log = pino({}, { write: (line) => logged.push(JSON.parse(line)) });
  const refuse: FrontEnd['refuse'] = (_, { status, code }) => ({ status, headers: {}, body: code });
  const server = new HttpServer(
    { clock: systemClock, random: systemRandom, log },
    [{ matches: () => true, handle, refuse }],
    { host: '127.0.0.1', port: 0 },
    { ...DEFAULT_HTTP_LIMITS, drainMs: 100, ...limits },
  );
  const port = await server.start();
  onTestFinished(() => server.stop());
  return { server, port, logged, client: new SwiftClient(`http://127.0.0.1:${port}`) };
}

function gate() {
  let open = () => {};
  const opened = new Promise<void>((resolve) => (open = resolve));
  return { open, opened };
}

const put = (headers: string, body = '') => `PUT /x HTTP/1.1\r\n${headers}\r\n\r\n${body}`;
const CHUNKED = 'Transfer-Encoding: chunked';

describe('framing', () => {
  test('pipelined requests read the same wherever the packets are cut', async () => {
    const { port } = await serve();
    const text =
      put('Content-Length: 8', 'a\r\n\r\nbcd') +
      put(CHUNKED, '2;x=y\r\nef\r\nA\r\n0\r\n\r\n12345\r\n0\r\nTrailer: 1\r\n\r\n') +
      '\r\nLICK /y?z HTTP/1.1\r\n\r\n';
    const int = seededInts('cuts');
    for (let round = 0; round < 60; round++) {
      const { socket, closed } = rawSocket(port);
      for (let at = 0; at < text.length; await nextTurn())
        socket.write(text.slice(at, (at += 1 + int(1 + round))));
      socket.end();
      expect((await closed).match(/<[^>]*>/g)).toEqual([
        '<PUT /x a\r\n\r\nbcd>',
        '<PUT /x ef0\r\n\r\n12345>',
        '<LICK /y >',
      ]);
    }
  });

  test.each([
    ['two lengths', put('Content-Length: 1\r\nContent-Length: 2', 'ab'), 400],
    ['a signed length', put('Content-Length: +1', 'a'), 400],
    ['a space before a colon', put('Content-Length : 1', 'a'), 400],
    ['a folded header', put('A: b\r\n Content-Length: 1', 'a'), 400],
    ['a bare line feed', put('A: b\nContent-Length: 1', 'a'), 400],
    ['a NUL in a header', put('A: \0'), 400],
    ['another coding', put('Transfer-Encoding: gzip, chunked'), 501],
    ['a chunk longer than it says', put(CHUNKED, '1\r\nab\r\n0\r\n\r\n'), 400],
    ['a bare line feed after a chunk size', put(CHUNKED, '1;\na\r\n0\r\n\r\n'), 400],
    [
      'chunks that are mostly padding',
      put(CHUNKED, `${`1;${'x'.repeat(8000)}\r\na\r\n`.repeat(9)}0\r\n\r\n`),
      400,
    ],
    ['a long header', put(`A: ${'b'.repeat(8192)}`), 400],
    ['too many headers', put(Array(257).fill('A: b').join('\r\n')), 400],
    ['endless headers', `GET / HTTP/1.1\r\n${'A: b\r\n'.repeat(50_000)}`, 400],
    ['a long target', `GET /${'a'.repeat(8192)} HTTP/1.1\r\n\r\n`, 414],
    ['a length beside chunks', put(`Content-Length: 99\r\n${CHUNKED}`, '0\r\n\r\n'), 200],
  ])('after %s nothing more is taken for a request', async (_, request, status) => {
    const { port } = await serve();
    const answer = await rawExchange(port, `${request}GET /next HTTP/1.1\r\n\r\n`);
    expect(answer.match(/HTTP\/1\.1 \d+ /g)).toEqual([`HTTP/1.1 ${status} `]);
  });

  test('a body cut short is never taken as whole', async () => {
    const { port } = await serve();
    for (const request of [
      put('Content-Length: 3', 'ab'),
      put(CHUNKED, '2\r\nab\r\n'),
      put(CHUNKED, '2\r\nab\r\n0\r\n'),
    ]) {
      expect(await rawExchange(port, request)).toMatch(/^HTTP\/1.1 499 .*short-body$/s);
    }
  });

  test("a header's name may hold any visible character", async () => {
    const { port } = await serve(async ({ headers }) => ({
      status: 200,
      headers: {},
      body: headers['a(/)'],
    }));
    expect(await rawExchange(port, put('A(/): seen'))).toMatch(/^HTTP\/1.1 200 .*seen$/s);
  });

  test('a header cannot smuggle a line into a reply', async () => {
    const { client } = await serve(async () => ({ status: 200, headers: { A: 'b\r\nSet-Cookie: c' } }));
    expect(await client.request('GET', '/')).toMatchObject({ status: 500, text: 'internal' });
  });
});

describe('bodies', () => {
  test('100 Continue waits for the first read, and a refusal never sends it', async () => {
    const { open, opened } = gate();
    let arrived = false;
    const { port } = await serve(async (request) => {
      if (request.headers.refuse) throw new StoreError('forbidden', 'x');
      arrived = true;
      await opened;
      return echo(request);
    });
    const expecting = 'Content-Length: 2\r\nExpect: 100-continue';
    expect(await rawExchange(port, put(`${expecting}\r\nRefuse: 1`))).toMatch(
      /^HTTP\/1.1 403 .*Connection: close/s,
    );
    const peer = rawSocket(port);
    peer.socket.write(put(expecting));
    await eventually(() => arrived);
    expect(peer.text).toBe('');
    open();
    await eventually(() => peer.text === 'HTTP/1.1 100 Continue\r\n\r\n');
    peer.socket.end('ok');
    expect(await peer.closed).toContain('<PUT /x ok>');
  });

  test('a connection outlives a refusal only if it got the 100 Continue that it expected', async () => {
    const { port } = await serve(() => Promise.reject(new StoreError('forbidden', 'x')));
    const statuses = async (body: string) => {
      const request = put(`Content-Length: ${body.length}\r\nExpect: 100-continue`, body);
      return (await rawExchange(port, request + put('A: b'))).match(/(?<=HTTP\/1\.1 )\d+/g);
    };
    expect(await statuses('')).toEqual(['100', '403', '403']);
    expect(await statuses('sent early')).toEqual(['403']);
  });

  test('a client that sends all of a refused body before it reads still gets the answer', async () => {
    const { port } = await serve(() => Promise.reject(new StoreError('forbidden', 'x')));
    const { socket, closed } = rawSocket(port);
    socket.pause().write(put(`Content-Length: ${32 * MiB}`));
    const failure = await new Promise((resolve) => socket.write(Buffer.alloc(32 * MiB), resolve));
    socket.resume();
    expect(failure).toBeFalsy();
    expect(await closed).toMatch(/^HTTP\/1.1 403 /);
  });

  test('mid-read-failover: a stream that fails has an error status before its first byte, and a broken end after', async () => {
    let closes = 0;
    const { client, logged } = await serve(async ({ path, query }) => {
      async function* body() {
        for (let chunk = 0; chunk < Number(path.slice(1)); chunk++) yield Buffer.from('ab');
        if (query !== 'short') throw new StoreError('unavailable', 'x');
      }
      return {
        status: 200,
        headers: query === 'chunked' ? {} : { 'Content-Length': 4 },
        body: body(),
        close: () => closes++,
      };
    });
    expect(await client.request('GET', '/0')).toMatchObject({ status: 503, headers: { 'retry-after': '1' } });
    for (const path of ['/1', '/2', '/1?chunked', '/1?short', '/3?short']) {
      await expect(client.request('GET', path), path).rejects.toThrow('aborted');
    }
    expect(closes).toBe(6);
    expect(logged.filter(({ msg }) => msg === 'request cut short')).toHaveLength(5);
  });

  test('a client that stops reading holds the stream back, and is given up', async () => {
    const chunk = seededBytes(MiB);
    const state = { produced: 0, closed: false };
    async function* body() {
      for (; state.produced < 1000; state.produced++) yield chunk;
    }
    const reply = { status: 200, headers: {}, body: body(), close: () => (state.closed = true) };
    const { port } = await serve(async () => reply, { stallMs: 200 });
    const { socket } = rawSocket(port);
    socket.pause().write('GET / HTTP/1.1\r\n\r\n');
    await eventually(() => state.closed);
    socket.destroy();
    expect(state.produced).toBeLessThan(64);
  });
});

describe('limits', () => {
  test('silent, stalled and trickling clients are dropped', async () => {
    const { port } = await serve(echo, { headersMs: 200, idleMs: 200, stallMs: 200 });
    const answerTo = (text: string, trickle = '') => {
      const { socket, closed } = rawSocket(port);
      socket.write(text);
      const timer = setInterval(() => socket.writable && socket.write(trickle), 20);
      return closed.finally(() => clearInterval(timer));
    };
    const answers = await Promise.all([
      answerTo(''),
      answerTo('GET / HTTP/1.1\r\n\r\n'),
      answerTo('GET / HTTP/1.1\r\nA: ', 'b'),
      answerTo(put('Content-Length: 9', 'a')),
      answerTo(put('Content-Length: 999999'), 'a'),
    ]);
    expect(answers.map((answer) => answer.slice(9, 12))).toEqual(['', '200', '408', '408', '408']);
  });

  test('time that the store takes never counts against an upload', async () => {
    const { client } = await serve(
      async ({ body }) => {
        let size = 0;
        for await (const { length } of body) {
          if (size === 0) await sleep(1500);
          size += length;
        }
        return { status: 201, headers: {}, body: String(size) };
      },
      { stallMs: 1000 },
    );
    expect((await client.request('PUT', '/', { body: seededBytes(8 * MiB) })).text).toBe(String(8 * MiB));
  });

  test('requests over the cap get a quick 503, and those under it finish', async () => {
    const { open, opened } = gate();
    let held = 0;
    const hold: FrontEnd['handle'] = async (request) => (held++, await opened, echo(request));
    const { client } = await serve(hold, { maxRequests: 320 });
    const replies = Promise.all(Array.from({ length: 320 }, () => client.request('GET', '/')));
    await eventually(() => held === 320);
    expect(await client.request('GET', '/')).toMatchObject({
      status: 503,
      text: 'busy',
      headers: { 'retry-after': '1' },
    });
    open();
    expect(new Set((await replies).map(({ status }) => status))).toEqual(new Set([200]));
    expect((await client.request('GET', '/')).status).toBe(200);
  });

  test('a reply that counts against nobody keeps no place while it goes unread', async () => {
    const bodies = [Buffer.alloc(64 * MiB), 'small'];
    const { client, port } = await serve(async () => ({ status: 200, headers: {}, body: bodies.shift() }), {
      maxRequests: 1,
    });
    const { socket } = rawSocket(port);
    socket.pause().write('GET / HTTP/1.1\r\n\r\n');
    await eventually(() => bodies.length === 1);
    expect((await client.request('GET', '/')).text).toBe('small');
    socket.destroy();
  });
});

test('stopping closes idle connections and lets an upload finish', async () => {
  const { server, port } = await serve(echo, { drainMs: 60_000 });
  const [idle, busy] = [rawSocket(port), rawSocket(port)];
  idle.socket.write('GET / HTTP/1.1\r\n\r\n');
  busy.socket.write(put('Content-Length: 2\r\nExpect: 100-continue'));
  await eventually(() => idle.text && busy.text);
  const stopped = server.stop();
  await idle.closed;
  busy.socket.write('ok');
  expect(await busy.closed).toMatch(/Connection: close.*<PUT \/x ok>$/s);
  await stopped;
});

test('a request leaves one log line, with its transaction and without its secrets', async () => {
  const { client, logged } = await serve();
  await client.request('PUT', '/a?temp_url_sig=SECRET', {
    body: 'abc',
    headers: { 'x-auth-token': 'SECRET' },
  });
  await eventually(() => logged.length > 0);
  expect(logged).toMatchObject([
    { txn: expect.stringMatching(/^tx\w{21}-\w{10}$/), path: '/a', status: 200, received: 3 },
  ]);
  expect(JSON.stringify(logged)).not.toContain('SECRET');
});
