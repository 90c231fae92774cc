import { type ChildProcess, spawn } from 'node:child_process';
import { randomBytes, randomInt } from 'node:crypto';
import { once } from 'node:events';
import fs from 'node:fs';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { forEachLimited } from '#runtime';

const CLI = fileURLToPath(new URL('../../cli/main.js', import.meta.url));
const TICKS_PER_SECOND = 100;
const WRITERS = 32;
const MAX_TRIES = 120;
const RETRY_MS = 1000;

/** Shell commands of the build with that program. They find the store's folder in $DIR, and ten free ports from $PORT on. */
export function commandsOf(cli = CLI): Record<'up' | 'status' | 'audit', string> {
  const apus = `"${process.execPath}" "${cli}"`;
  return {
    up: `${apus} up --dir "$DIR" --port "$PORT" --user test:tester:testing:.admin`,
    status: `${apus} status --dir "$DIR"`,
    audit: `${apus} audit --dir "$DIR" --json`,
  };
}

export const { up: APUS_UP, status: APUS_STATUS } = commandsOf();

function proc(pid: number | string, file: string): string {
  try {
    return fs.readFileSync(`/proc/${pid}/${file}`, 'utf8');
  } catch {
    return '';
  }
}

function treeOf(pid: number): number[] {
  const tasks = fs.existsSync(`/proc/${pid}/task`) ? fs.readdirSync(`/proc/${pid}/task`) : [];
  const children = tasks.flatMap((task) => proc(pid, `task/${task}/children`).split(' ').filter(Boolean));
  return [pid, ...children.flatMap((child) => treeOf(Number(child)))];
}

/** Fields of /proc/PID/stat from its third on: 11 and 12 are its own time, 13 and 14 that of ended children. */
function ticks(pid: number, fields: readonly number[]): number {
  const stat = proc(pid, 'stat')
    .replace(/^.*\) /s, '')
    .split(' ');
  return fields.reduce((sum, field) => sum + Number(stat[field] ?? 0), 0);
}

/** A store that speaks Swift's API, with the user test:tester, as a tree of processes. Linux only. */
export class BenchStore {
  #process!: ChildProcess;
  #url = '';
  readonly #env: NodeJS.ProcessEnv;

  /** The port is kept beside the folder, since a peer's rings may name it. */
  constructor(readonly dir: string) {
    fs.mkdirSync(dir, { recursive: true });
    if (!fs.existsSync(`${dir}.port`)) fs.writeFileSync(`${dir}.port`, String(randomInt(2000, 2500) * 10));
    this.#env = { ...process.env, DIR: dir, PORT: fs.readFileSync(`${dir}.port`, 'utf8') };
  }

  get url(): string {
    return this.#url;
  }

  async start(command: string): Promise<void> {
    const child = spawn('sh', ['-c', `exec ${command}`], {
      env: this.#env,
      stdio: ['ignore', 'pipe', 'ignore'],
    });
    this.#process = child;
    process.on('exit', () => child.kill());
    for await (const line of createInterface({ input: child.stdout })) {
      this.#url = /^ready (\S+)/.exec(line)?.[1] ?? '';
      if (this.#url) return void child.stdout.resume();
    }
    throw new Error(`it ended before it was ready: ${command}`);
  }

  async stop(): Promise<void> {
    this.#process.kill();
    await once(this.#process, 'exit');
  }

  async run(command: string): Promise<string> {
    const child = spawn('sh', ['-c', command], { env: this.#env, stdio: ['ignore', 'pipe', 'ignore'] });
    const [chunks] = await Promise.all([child.stdout.toArray(), once(child, 'exit')]);
    return chunks.join('');
  }

  /** Does nothing in a folder that an earlier run has filled. */
  async fill(objects: number, size: number): Promise<void> {
    if (fs.existsSync(`${this.dir}.filled`)) return;
    const signIn = { 'x-auth-user': 'test:tester', 'x-auth-key': 'testing' };
    const token =
      (await fetch(`${this.#url}/auth/v1.0`, { headers: signIn })).headers.get('x-auth-token') ?? '';
    const put = async (path: string, body?: Uint8Array<ArrayBuffer>, tries = MAX_TRIES): Promise<void> => {
      const reply = await fetch(`${this.#url}/v1/AUTH_test/${path}`, {
        method: 'PUT',
        headers: { 'x-auth-token': token },
        body,
      });
      await reply.arrayBuffer();
      if (!reply.ok && tries === 1) throw new Error(`PUT ${path} gave ${reply.status}`);
      if (!reply.ok) await sleep(RETRY_MS).then(() => put(path, body, tries - 1));
    };
    const body = new Uint8Array(randomBytes(size));
    await put('c');
    await forEachLimited(Array.from({ length: objects }).keys(), WRITERS, (number) =>
      put(`c/o${number}`, body),
    );
    fs.writeFileSync(`${this.dir}.filled`, '');
  }

  /** Of the store's processes, and of the commands that have been run and have ended. */
  get cpuSeconds(): number {
    const own = treeOf(this.#process.pid!).reduce((sum, pid) => sum + ticks(pid, [11, 12, 13, 14]), 0);
    return (own + ticks(process.pid, [13, 14])) / TICKS_PER_SECOND;
  }

  /** What the store's processes have read from disks, and not from the page cache. */
  get diskReadBytes(): number {
    const counts = treeOf(this.#process.pid!).map(
      (pid) => /^read_bytes: (\d+)/m.exec(proc(pid, 'io'))?.[1] ?? 0,
    );
    return counts.reduce<number>((sum, count) => sum + Number(count), 0);
  }

  /** Of every process that this one has started. */
  get residentMib(): number {
    const sizes = treeOf(process.pid)
      .slice(1)
      .map((pid) => /RssAnon:\s*(\d+)/.exec(proc(pid, 'status'))?.[1] ?? 0);
    return sizes.reduce<number>((sum, size) => sum + Number(size), 0) / 1024;
  }
}
