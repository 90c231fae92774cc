import { type ChildProcess, execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, realpathSync } from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { killWithParent } from '../../packages/host/supervisor/kill-with-parent.js';
import { eventually } from './wait.js';

export const APUS = fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url));

export const tempFolder = () => realpathSync(mkdtempSync(path.join(tmpdir(), 'apus-test-')));

/** A process of a test. It cannot outlive the test run. */
export class TestProcess {
  readonly child: ChildProcess;
  readonly closed: Promise<unknown>;
  stdout = '';
  stderr = '';

  constructor(program: string, args: readonly string[], env: NodeJS.ProcessEnv = {}) {
    this.child = spawn(program, args, { env: { ...process.env, ...env } });
    this.child.stdout!.setEncoding('utf8').on('data', (text) => (this.stdout += text));
    this.child.stderr!.setEncoding('utf8').on('data', (text) => (this.stderr += text));
    this.closed = once(this.child, 'close');
    killWithParent(this.child);
  }

  get pid() {
    return this.child.pid!;
  }

  get output() {
    return this.stdout + this.stderr;
  }

  get running() {
    return this.child.exitCode === null && this.child.signalCode === null;
  }

  /** Waits for the text, and fails if the process ends without printing it. */
  async printed(text: string) {
    await eventually(() => this.output.includes(text) || !this.running, `output ${JSON.stringify(text)}`);
    if (!this.running) await this.closed;
    if (!this.output.includes(text)) throw new Error(`it ended without "${text}":\n${this.output}`);
    return this;
  }

  async ended() {
    await this.closed;
    return { code: this.child.exitCode, stdout: this.stdout, stderr: this.stderr };
  }

  stop(signal: NodeJS.Signals = 'SIGTERM') {
    this.child.kill(signal);
    return this.ended();
  }
}

/** Starts the built `apus` command. */
export const spawnApus = (args: readonly string[], env?: NodeJS.ProcessEnv) =>
  new TestProcess(process.execPath, [APUS, ...args], env);

/** Runs the built `apus` command to its end, whatever its exit status. */
export const runApus = (args: readonly string[], env?: NodeJS.ProcessEnv) => spawnApus(args, env).ended();

function processTable() {
  const lines = execFileSync('ps', ['-A', '-o', 'pid=,ppid=,stat=,comm='], { encoding: 'utf8' }).trim();
  return lines
    .split('\n')
    .map((line) => line.trim().split(/\s+/))
    .filter(([, , state]) => !state!.startsWith('Z'))
    .map(([pid, parent, , name]) => ({ pid: Number(pid), parent: Number(parent), name: name! }));
}

export const isAlive = (pid: number) => processTable().some((row) => row.pid === pid);

/** The processes below `pid`. */
export function descendants(pid: number, table = processTable()): ReturnType<typeof processTable> {
  return table.filter((row) => row.parent === pid).flatMap((row) => [row, ...descendants(row.pid, table)]);
}
