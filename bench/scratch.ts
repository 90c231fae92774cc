import { spawn } from 'node:child_process';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { createInterface } from 'node:readline';
import { findNatsServer } from '../packages/host/nats/find-server.js';

/** A temporary folder and a NATS server with JetStream. Both go when this process ends. */
export async function startScratch(): Promise<{ folder: string; url: string }> {
  const folder = mkdtempSync(`${tmpdir()}/apus-bench-`);
  const args = ['--addr', '127.0.0.1', '--port', '-1', '--jetstream', '--store_dir', folder];
  const server = spawn(await findNatsServer(), args);
  for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));
  process.on('exit', () => {
    server.kill('SIGKILL');
    rmSync(folder, { recursive: true, force: true });
  });
  for await (const line of createInterface({ input: server.stderr })) {
    const address = /client connections on (\S+)/.exec(line)?.[1];
    if (address) return { folder, url: `nats://${address}` };
  }
  throw new Error('the NATS server did not start');
}
