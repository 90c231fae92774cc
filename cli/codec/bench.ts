import { randomBytes } from 'node:crypto';
import { cpus } from 'node:os';
import Table from 'cli-table3';
import { kernelName, nativeProblem } from '#codec';
import { assess, assumptions, candidates, type Measured, type Needs, recommend } from './advice.js';
import { bestOf, cpuTrial } from './timing.js';

export interface CodecReport {
  version: 1;
  cpu: string;
  kernel: string;
  needs: Needs;
  results: Measured[];
  recommended: Measured;
  assumptions: string[];
}

export async function measure(needs: Needs, seconds: number): Promise<CodecReport> {
  const rounds = 4;
  const codecs = candidates(needs);
  const segment = randomBytes(needs.segmentBytes);
  const turn = seconds / (rounds * codecs.length * 2);
  const workspace = Buffer.alloc(Math.max(...codecs.map((codec) => codec.workspaceSize(segment.length))));
  const trials = codecs.flatMap((codec) => [
    cpuTrial(() => codec.encode(segment, workspace), turn),
    () => {
      const left = codec.encode(segment).slice(codec.tolerance);
      return cpuTrial(() => codec.decode(left, workspace), turn)();
    },
  ]);
  const speeds = (await bestOf(rounds, trials)).map((time) => Math.round(segment.length / time));
  const results = codecs.map((codec, i) => ({
    ...assess(codec, needs),
    encodeBytesPerSecond: speeds[2 * i]!,
    decodeBytesPerSecond: speeds[2 * i + 1]!,
  }));
  return {
    version: 1,
    cpu: cpus()[0]?.model ?? 'unknown CPU',
    kernel: kernelName(),
    needs,
    results,
    recommended: recommend(results),
    assumptions: assumptions(needs),
  };
}

export function formatReport({ cpu, kernel, needs, results, recommended, assumptions }: CodecReport): string {
  const { devices, failures } = needs;
  const table = new Table({
    head: [
      'Type',
      'Scheme',
      'Survives',
      `Writes,\n${failures} down`,
      'Overhead',
      'Encode\nGB/s',
      'Decode\nGB/s',
      'Reads per\nrebuild',
      'Loss per\nyear',
    ],
    style: { head: [], border: [], compact: true },
  });
  for (const result of results) {
    table.push([
      result.type,
      `${result.k}+${result.m}`,
      result.tolerance,
      result.writable ? 'yes' : 'no',
      `${result.overhead.toFixed(2)}x`,
      (result.encodeBytesPerSecond / 1e9).toFixed(1),
      (result.decodeBytesPerSecond / 1e9).toFixed(1),
      result.rebuildReads.toFixed(1),
      result.annualLossProbability.toExponential(0),
    ]);
  }
  const { type, k, m, writable } = recommended;
  return [
    `${cpu}, kernel ${kernel}${nativeProblem ? `, because ${nativeProblem}` : ''}`,
    table.toString(),
    `Recommended for ${devices} devices with ${failures} down: ${type} ${k}+${m}`,
    writable
      ? 'It has the least overhead of those that can still be read and written then.'
      : 'It can still be read then, but writing would need one more device.',
    `  apus up --devices ${devices} --scheme ${k}+${m} --ec-type ${type}`,
    '',
    'Assumptions',
    ...assumptions.map((line) => `  ${line}`),
  ].join('\n');
}
