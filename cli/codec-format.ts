// Formats the report of `apus codec bench` for people.
import Table from 'cli-table3';
import { nativeProblem } from '#codec';
import type { CodecReport } from '../tools/codec-bench/index.js';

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
