import fs from 'node:fs';
import path from 'node:path';
import { connect } from 'nats';
import { onTestFinished } from 'vitest';
import { parseFrame } from '../../packages/protocol/frame.js';
import {
  eventually,
  freePorts,
  Relay,
  removeLinkSockets,
  runApus,
  spawnApus,
  startNats,
  SwiftClient,
  tempFolder,
} from '../support/index.js';

interface PairOptions {
  transfer: string;
  /** The six devices are spread over this many storage processes. `storage` and `link` are the first one's. */
  hosts?: number;
  /** More arguments for the storage process. */
  storageArgs?: string[];
}

/**
 * A storage process and a proxy under `apus run`, for one test. Each reaches NATS through a relay of its own, and
 * a third relay has taken the place of the storage process's Unix socket.
 */
export async function startPair({ transfer, hosts = 1, storageArgs = [] }: PairOptions) {
  const [nats, dir] = [await startNats(), tempFolder()];
  onTestFinished(() => nats.stop().then(() => fs.rmSync(dir, { recursive: true, force: true })));
  const names = ['a', 'b', 'c', 'd', 'e', 'f'];
  await runApus(['init', '--dir', dir, ...names.map((name, at) => `r1z${at}-127.0.0.1:6200/${name}`)]);
  await runApus(['user', 'add', 'test:tester:testing:.admin', '--dir', dir]);
  for (const name of names) fs.mkdirSync(path.join(dir, name));

  async function run(...args: string[]) {
    const { hostname: host, port } = new URL(nats.url);
    const bus = await new Relay({ host, port: Number(port) }).listen();
    const servers = `127.0.0.1:${bus.port}`;
    const process = spawnApus(['run', ...args, '--dir', dir, '--nats', servers], { APUS_TRANSFER: transfer });
    onTestFinished(() => process.stop('SIGKILL').then(() => bus.close()));
    return { bus, process: await process.printed('ready') };
  }

  function runStorage(host: number) {
    const own = names.filter((_, at) => at % hosts === host).map((name) => path.join(dir, name));
    onTestFinished(() => removeLinkSockets(own));
    const devices = own.flatMap((folder) => ['--device', folder]);
    return run('storage', '--no-mount-check', ...devices, ...storageArgs);
  }

  const storage = await runStorage(0);
  const offer = await offerOn(nats.url);
  await Promise.all(Array.from({ length: hosts - 1 }, (_, at) => runStorage(at + 1)));
  const socket = offer?.socket?.path;
  const link = new Relay({ path: `${socket}-behind` });
  if (socket) {
    fs.renameSync(socket, `${socket}-behind`);
    await link.listen({ path: socket });
    onTestFinished(() => (link.close(), fs.rmSync(`${socket}-behind`)));
  }

  const port = await freePorts();
  const proxy = await run('proxy', '--port', String(port));
  const client = new SwiftClient(`http://127.0.0.1:${port}`);
  client.token = await client.signIn('test:tester', 'testing');
  await eventually(async () => (await client.request('PUT', 'c')).status < 300, 'a container');
  return { storage, proxy, link, offer, client };
}

/** What the only process on the bus says of its links. */
async function offerOn(servers: string) {
  const connection = await connect({ servers });
  try {
    const beats = connection.subscribe('apus.notice.member.alive')[Symbol.asyncIterator]();
    const [beat] = parseFrame(Buffer.from((await beats.next()).value.data)).entries;
    return (beat!.body as { link?: { socket?: { path: string }; tls?: object } }).link;
  } finally {
    await connection.close();
  }
}
