// Compares the codec with ISA-L (bare kernels) and PyECLib (whole fragments). See docs/internals/codec.md.
import { deepStrictEqual } from 'node:assert';
import { execFileSync, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { mkdtempSync, rmSync } from 'node:fs';
import { createRequire } from 'node:module';
import { cpus, tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { Command } from 'commander';
import { builtinTypes, createCodec, headerBytes, kernelName, type MatrixCode, type Scheme } from '#codec';
import { bestOf, cpuTrial, type Trial } from '../tools/codec-bench/timing.js';
import { describeCode } from '../packages/codec/create.js';
import { express, Field, matrixOf, range } from '../packages/codec/field.js';
import { findKernel } from '../packages/codec/kernels.js';

type Isal = (
  library: string,
  coefficients: Buffer,
  k: number,
  rows: number,
) => (...payloads: Buffer[]) => void;

const options = new Command('codec')
  .option('--isal <library...>', 'builds of libisal.so to compare kernels with', [])
  .option('--python <path>', 'a Python that has PyECLib, to compare whole fragments with')
  .option('--types <type...>', 'the types to compare with PyECLib', [...builtinTypes])
  .option('--bytes <n>', 'segment size', Number, 2 ** 20)
  .option('--rounds <n>', 'turns for each contestant, of which the best counts', Number, 5)
  .option('--no-checksum', 'leave out payload CRCs on both sides, as Swift does')
  .option('--reuse', 'give Apus one workspace for all calls, instead of new buffers')
  .parse()
  .opts<{
    isal: string[];
    python?: string;
    types: string[];
    bytes: number;
    rounds: number;
    checksum: boolean;
    reuse?: true;
  }>();

const seconds = 0.04;
const operations = ['encode', 'decode'] as const;
const shapes = [
  { k: 4, m: 2 },
  { k: 10, m: 4 },
];
const source = (name: string): string => fileURLToPath(new URL(`../../bench/codec/${name}`, import.meta.url));

async function race(label: string, rounds: number, oursThenPeers: Trial[]): Promise<void> {
  const [time, ...peerTimes] = await bestOf(rounds, oursThenPeers);
  const speed = (perCall: number): string => `${(options.bytes / perCall / 1e9).toFixed(1).padStart(5)} GB/s`;
  const columns = peerTimes.map((peer) => `${speed(peer)} ${(peer / time!).toFixed(2).padStart(6)}x`);
  console.log([label.padEnd(36), speed(time!), ...columns].join('  |  '));
}

function buildIsalAddon(): Isal {
  const folder = mkdtempSync(join(tmpdir(), 'apus-isal-'));
  try {
    const addon = join(folder, 'isal.node');
    const headers = resolve(process.execPath, '../../include/node');
    execFileSync('g++', [
      '-O2',
      '-std=c++17',
      '-shared',
      '-fPIC',
      `-I${headers}`,
      source('isal.cc'),
      '-o',
      addon,
    ]);
    return createRequire(import.meta.url)(addon) as Isal;
  } finally {
    rmSync(folder, { recursive: true });
  }
}

/** Random payloads on cache-line boundaries, which suits every contestant. */
function alignedPayloads(scheme: Scheme): Buffer[] {
  return createCodec(scheme)
    .encode(randomBytes(options.bytes))
    .map((fragment) => fragment.subarray(headerBytes));
}

async function compareKernels(): Promise<void> {
  const isal = buildIsalAddon();
  const field = Field.of(8);
  console.log(['\nKernel: Apus', ...options.isal].join('  |  '));
  for (const { k, m } of shapes) {
    const scheme = { type: 'isa_l_rs_cauchy', k, m };
    const generator = [
      ...matrixOf(k, k, (r, j) => Number(r === j)),
      ...(describeCode(scheme) as MatrixCode).parity,
    ];
    for (const operation of operations) {
      const [from, to] = operation === 'encode' ? [range(k), range(m, k)] : [range(k, m), range(m)];
      const pick = <T>(all: readonly T[], indexes: number[]): T[] => indexes.map((index) => all[index]!);
      const matrix = express(field, pick(generator, from), pick(generator, to))!;
      const payloads = alignedPayloads(scheme);
      const [inputs, outputs] = [pick(payloads, from), pick(payloads, to)];
      const transform = findKernel().prepare(field, matrix);
      const ours = (): void => transform.apply(inputs, outputs);
      const peers = options.isal.map((library) => {
        const run = isal(library, Buffer.from(matrix.flat()), k, m);
        return (): void => run(...inputs, ...outputs);
      });
      const expected = Buffer.concat(outputs);
      for (const run of [ours, ...peers]) {
        for (const output of outputs) output.fill(0);
        run();
        deepStrictEqual(Buffer.concat(outputs), expected);
      }
      // Nothing is allocated here, so turns can be short enough to find quiet moments.
      const trials = [ours, ...peers].map((run) => cpuTrial(run, seconds / 20));
      await race(`${k}+${m} ${operation}`, options.rounds * 20, trials);
    }
  }
}

async function compareFragments(python: string): Promise<void> {
  // Left to its defaults, PyECLib at times loses most of its speed to page faults. Race it at its best.
  const env = { ...process.env, MALLOC_TRIM_THRESHOLD_: '268435456', MALLOC_MMAP_THRESHOLD_: '16777216' };
  const peer = spawn(python, [source('pyeclib_peer.py')], { env, stdio: ['pipe', 'pipe', 'inherit'] });
  const answers = createInterface(peer.stdout)[Symbol.asyncIterator]();
  const ask = async (job: object): Promise<number> => {
    peer.stdin.write(`${JSON.stringify(job)}\n`);
    const answer = await answers.next();
    if (answer.done) throw new Error('PyECLib did not answer');
    return Number(answer.value);
  };
  const { bytes, checksum } = options;
  const segment = randomBytes(bytes);
  const buffers = options.reuse ? 'a reused workspace' : 'new buffers';
  console.log(`\nWhole fragments, payload CRC ${checksum ? 'on' : 'off'}: Apus with ${buffers}  |  PyECLib`);
  for (const type of options.types) {
    for (const shape of type.startsWith('flat_xor') ? [{ k: 10, m: 5 }] : shapes) {
      const codec = createCodec({ type, ...shape }, { checksum });
      const lost = codec.tolerance;
      const left = codec.encode(segment).slice(lost);
      deepStrictEqual(codec.decode(left), segment);
      const workspace = options.reuse && Buffer.alloc(codec.workspaceSize(bytes));
      const work = {
        encode: () => codec.encode(segment, workspace),
        decode: () => codec.decode(left, workspace),
      };
      for (const operation of operations) {
        const job = { type, ...shape, bytes, checksum, lost, operation, seconds };
        await race(`${type} ${shape.k}+${shape.m} ${operation}`, options.rounds, [
          cpuTrial(work[operation], seconds),
          () => ask(job),
        ]);
      }
    }
  }
  peer.stdin.end();
}

console.log(`${cpus()[0]?.model}, kernel ${kernelName()}, ${options.bytes}-byte segments, per CPU second`);
if (options.isal.length > 0) await compareKernels();
if (options.python) await compareFragments(options.python);
if (options.isal.length === 0 && !options.python) console.log('Name a peer with --isal or --python.');
