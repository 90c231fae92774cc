// What the bus costs, by message size, window, route and server settings.
//   node dist/bench/bus.js [MiB for each case]
// Linux only: it reads the server's CPU time from /proc.
import { spawn } from 'node:child_process';
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { createInterface } from 'node:readline';
import Table from 'cli-table3';
import { pino } from 'pino';
import '#codec'; // It tunes the allocator, as it does in every actor.
import { forEachLimited } from '#runtime';
import { NatsBus } from '#bus';
import { findNatsServer } from '../packages/host/nats/find-server.js';

const KIB = 1024;
const MIB = 2 ** 20;
const TICKS_PER_SECOND = 100;
const TUNED = { GOGC: 'off', GOMEMLIMIT: '96MiB' };

interface Sender {
  /** Resolves when the receiver has answered. */
  send(bytes: Uint8Array): Promise<unknown>;
  close(): Promise<unknown>;
}

async function busClient(url: string, queued: boolean): Promise<Sender> {
  const open = (): Promise<NatsBus> => NatsBus.connect({ servers: [url] }, pino({ level: 'silent' }));
  const [sender, receiver] = [await open(), await open()];
  const waiting: (() => void)[] = [];
  sender.subscribe('credit', () => waiting.shift()?.());
  const answer = (): void => receiver.publish('credit', []);
  receiver.subscribe('data', answer);
  const stop = await receiver.consume('bench', answer);
  return {
    async send(bytes) {
      const credit = new Promise<void>((resolve) => waiting.push(resolve));
      if (queued) await sender.enqueue('bench', [bytes]);
      else sender.publish('data', [bytes]);
      await credit;
    },
    close() {
      stop();
      return Promise.all([sender.close(), receiver.close()]);
    },
  };
}

const routes = {
  core: (url: string) => busClient(url, false),
  JetStream: (url: string) => busClient(url, true),
};

async function startServer(env: object): Promise<{ url: string; cpuSeconds(): number; stop(): void }> {
  const folder = mkdtempSync(`${tmpdir()}/apus-bench-`);
  writeFileSync(
    `${folder}/conf`,
    `listen: "127.0.0.1:-1"\nmax_payload: 8MB\njetstream { store_dir: "${folder}" }`,
  );
  const server = spawn(await findNatsServer(), ['-c', `${folder}/conf`], { env: { ...env } });
  let address = '';
  for await (const line of createInterface(server.stderr)) {
    address = /client connections on (\S+)/.exec(line)?.[1] ?? address;
    if (line.includes('Server is ready')) break;
  }
  return {
    url: `nats://${address}`,
    cpuSeconds() {
      const [user, system] = readFileSync(`/proc/${server.pid}/stat`, 'latin1').split(' ').slice(13, 15);
      return (Number(user) + Number(system)) / TICKS_PER_SECOND;
    },
    stop() {
      server.kill('SIGKILL');
      rmSync(folder, { recursive: true });
    },
  };
}

type Case = [route: keyof typeof routes, size: number, window: number, tuned?: boolean];

const cases: Case[] = [
  ...[KIB, 64 * KIB, 256 * KIB, 1536 * KIB, 4 * MIB].flatMap((size): Case[] => [
    ['core', size, 4],
    ['JetStream', size, 4],
  ]),
  ...[1, 2, 8].map((window): Case => ['JetStream', 1536 * KIB, window]),
  ['core', 1536 * KIB, 4, false],
  ['JetStream', 1536 * KIB, 4, false],
];

const totalBytes = Number(process.argv[2] ?? 1024) * MIB;
const table = new Table({
  head: ['route', 'KiB', 'window', 'server heap', 'MiB/s', 'clients s/GiB', 'server s/GiB', 'CPU ms each'],
  style: { head: [], border: [], compact: true },
});
for (const [route, size, window, tuned = true] of cases) {
  const server = await startServer(tuned ? TUNED : {});
  const sender = await routes[route](server.url);
  const bytes = Buffer.alloc(size, 1);
  const run = (count: number): Promise<void> =>
    forEachLimited(Array<null>(count).fill(null), window, async () => void (await sender.send(bytes)));
  const count = Math.min(20_000, Math.ceil(totalBytes / size));
  await run(Math.ceil(count / 4));

  const [start, ownBefore, serverBefore] = [performance.now(), process.cpuUsage(), server.cpuSeconds()];
  await run(count);
  const { user, system } = process.cpuUsage(ownBefore);
  const [own, theirs, gib] = [
    (user + system) / 1e6,
    server.cpuSeconds() - serverBefore,
    (count * size) / 2 ** 30,
  ];
  const figures = [
    (gib * 1024e3) / (performance.now() - start),
    own / gib,
    theirs / gib,
    ((own + theirs) * 1000) / count,
  ];
  table.push([
    route,
    size / KIB,
    window,
    tuned ? 'budget' : 'default',
    ...figures.map((figure) => Number(figure.toPrecision(3))),
  ]);
  await sender.close();
  server.stop();
}
console.log(table.toString());
