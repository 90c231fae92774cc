import { once } from 'node:events';
import fs from 'node:fs';
import net from 'node:net';
import path from 'node:path';
import tls from 'node:tls';
import { pino } from 'pino';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { RealLinks } from '#bus';
import { MAX_LINK_FRAME_BYTES, release } from '#runtime';
import { eventually, makeCertificate, md5, MiB, Relay, seededBytes, tempFolder } from '../support/index.js';

const log = pino({ level: 'silent' });
const ignore = () => undefined;
const linksOn = (host: string) => new RealLinks('direct', log, host);
const lengthOf = (bytes: number) => Buffer.from(Uint32Array.of(bytes).buffer);

function scratch() {
  const folder = tempFolder();
  onTestFinished(() => fs.rmSync(folder, { recursive: true }));
  return folder;
}

/** Links on host `here`, which send every frame back. */
async function echoing() {
  const links = linksOn('here');
  const heard: number[] = [];
  const stop = links.accept((frame, link) => {
    heard.push(frame.length);
    link.send([frame]);
    release(frame);
  });
  const socket = path.join(scratch(), 'links', 'socket');
  onTestFinished(() => (stop(), links.close()));
  await links.listenOnSocket(socket);
  await links.listenOnAddress('127.0.0.1', 0);
  return { secret: links.secret, offer: links.offer!, socket, heard };
}

describe.each([
  ['a Unix socket', 'here'],
  ['TLS', 'elsewhere'],
])('a link over %s', (_, host) => {
  test('carries frames of any size whole and in order', async () => {
    const { offer, secret } = await echoing();
    const frames = [1, 16_379, 3, 16_384, 70_000, 2, 5 * MiB, 9].map((size) => seededBytes(size, size));
    const back: string[] = [];
    const link = await linksOn(host).dial(offer, secret, (frame) => back.push(md5(frame)));
    for (const frame of frames) link.send([frame.subarray(0, 1), frame.subarray(1)]);
    await eventually(() => back.length === frames.length);
    expect(back).toEqual(frames.map(md5));
  });

  test('refuses another secret, and goes on admitting the right one', async () => {
    const { offer, secret } = await echoing();
    await expect(linksOn(host).dial(offer, linksOn(host).secret, ignore)).rejects.toThrow();
    await expect(linksOn(host).dial(offer, secret, ignore)).resolves.toBeDefined();
  });

  test('ends at a frame over the limit, which is not passed on', async () => {
    const { offer, secret, heard } = await echoing();
    const link = await linksOn(host).dial(offer, secret, ignore);
    link.send([Buffer.alloc(MAX_LINK_FRAME_BYTES + 1)]);
    await link.closed;
    expect(heard).toEqual([]);
  });
});

test.each([
  ['a frame behind a wrong greeting', [lengthOf(2), Buffer.from('hi'), lengthOf(1), Buffer.from('x')]],
  ['a large greeting', [lengthOf(MiB), Buffer.alloc(MiB)]],
  ['nothing', []],
])('a stranger who sends %s is thrown out, and is told nothing', async (_, parts) => {
  const { socket, heard } = await echoing();
  const stranger = net.connect(socket).on('error', ignore);
  stranger.on('data', (told) => heard.push(told.length)).write(Buffer.concat(parts));
  await eventually(() => stranger.closed);
  expect(heard).toEqual([]);
});

test('a TLS server with a certificate in place of the secret is sent nothing', async () => {
  // Operators set this for a NATS server with a certificate of its own making.
  vi.stubEnv('NODE_TLS_REJECT_UNAUTHORIZED', '0');
  onTestFinished(() => void vi.unstubAllEnvs());
  const { cert, key } = makeCertificate(scratch());
  const told: Buffer[] = [];
  const server = tls.createServer({ cert: fs.readFileSync(cert), key: fs.readFileSync(key) }, (socket) =>
    socket.on('data', (data) => told.push(data)).on('error', ignore),
  );
  onTestFinished(() => void server.close());
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const offer = { tls: { host: '127.0.0.1', port: (server.address() as net.AddressInfo).port } };
  await expect(linksOn('elsewhere').dial(offer, 'secret', ignore)).rejects.toThrow('certificate');
  expect(told).toEqual([]);
});

test('a link whose other end falls silent closes itself', async () => {
  const { offer, secret } = await echoing();
  const relay = await new Relay(offer.tls!).listen();
  onTestFinished(() => relay.close());
  const link = await linksOn('elsewhere').dial({ tls: { ...offer.tls!, port: relay.port } }, secret, ignore);
  relay.bytesPerSecond = 1;
  // Whichever end notices first, the other then sees the socket close.
  expect(await link.closed).toMatch(/said nothing|closed it/);
});

test("a socket's folder is private, and one that is not is neither listened in nor dialled", async () => {
  const { offer, secret, socket } = await echoing();
  expect(fs.statSync(path.dirname(socket)).mode & 0o777).toBe(0o700);
  fs.chmodSync(path.dirname(socket), 0o755);
  const refusal = 'not a folder that only this user can open';
  await expect(linksOn('here').dial({ socket: offer.socket }, secret, ignore)).rejects.toThrow(refusal);
  await expect(linksOn('here').listenOnSocket(`${socket}-2`)).rejects.toThrow(refusal);
});

test('a path that is too long for a socket is refused, and not cut short', async () => {
  const folder = scratch();
  await expect(linksOn('here').listenOnSocket(path.join(folder, 'x'.repeat(108)))).rejects.toThrow('longer');
  expect(fs.readdirSync(folder)).toEqual([]);
});
