import { Command, InvalidArgumentError } from 'commander';
import {
  builtinTypes,
  type Codec,
  CodecError,
  type CodecOptions,
  loadCodec,
  maxFragments,
  maxSegmentBytes,
  type Scheme,
} from '#codec';
import { UsageError } from '#host';
import { decodeFile, encodeFile } from '../../tools/codec/index.js';
import { wholeNumber } from '../options.js';

interface EncodeOptions {
  segment: number;
  crc32?: true;
  legacyCrc?: true;
}

interface BenchOptions {
  devices: number;
  failures: number;
  maxK: number;
  segment: number;
  afr: number;
  rebuildHours: number;
  seconds: number;
  json?: true;
}

const defaultSegmentBytes = 2 ** 20;

function positiveUpTo(most: number): (text: string) => number {
  return (text) => {
    if (Number(text) > 0 && Number(text) <= most) return Number(text);
    throw new InvalidArgumentError(`It must be a number above 0, and at most ${most}.`);
  };
}

/** A bad fragment, scheme or path is the user's mistake, so it is reported without a stack. */
async function withCodec(
  scheme: Scheme,
  options: CodecOptions,
  work: (codec: Codec) => Promise<void>,
): Promise<void> {
  try {
    await work(await loadCodec(scheme, options));
  } catch (cause) {
    const expected = cause instanceof CodecError || (cause instanceof Error && 'syscall' in cause);
    throw expected ? new UsageError(cause.message, { cause }) : cause;
  }
}

function schemeCommand(name: string): Command {
  return new Command(name)
    .argument('<type>', `${builtinTypes.join(', ')}, or a plug-in module`)
    .argument('<k>', 'data fragments', wholeNumber(1, maxFragments - 1))
    .argument('<m>', 'parity fragments', wholeNumber(1, maxFragments - 1));
}

function encodeCommand(): Command {
  return schemeCommand('encode')
    .description('write a file as k+m archives, named 0, 1, 2 and so on')
    .argument('<file>', 'what to encode')
    .argument('<outdir>', 'the folder for the archives')
    .option('--segment <bytes>', 'segment size', wholeNumber(1, maxSegmentBytes), defaultSegmentBytes)
    .option('--crc32', 'add a checksum of each payload')
    .option('--legacy-crc', 'write the CRC variant of older liberasurecode releases')
    .action(
      async (type: string, k: number, m: number, file: string, folder: string, options: EncodeOptions) => {
        const style = { checksum: options.crc32 ?? false, legacyCrc: options.legacyCrc };
        await withCodec({ type, k, m }, style, (codec) => encodeFile(codec, file, folder, options.segment));
      },
    );
}

function decodeCommand(): Command {
  return schemeCommand('decode')
    .description('restore a file from enough of its archives')
    .argument('<out>', 'the file to write')
    .argument('<archive...>', 'archives, in any order')
    .action(async (type: string, k: number, m: number, out: string, archives: string[]) => {
      await withCodec({ type, k, m }, {}, (codec) => decodeFile(codec, out, archives));
    });
}

function benchCommand(): Command {
  return new Command('bench')
    .description('measure types and schemes on this CPU, and recommend one')
    .option('--devices <n>', 'devices in the store', wholeNumber(1, 65535), 8)
    .option('--failures <n>', 'devices that may be down at once', wholeNumber(1, maxFragments - 1), 2)
    .option('--max-k <n>', 'the most devices that one read may involve', wholeNumber(1, maxFragments - 1), 12)
    .option('--segment <bytes>', 'segment size', wholeNumber(1, 2 ** 24), defaultSegmentBytes)
    .option('--afr <percent>', 'devices that fail in a year', positiveUpTo(100), 2)
    .option('--rebuild-hours <hours>', 'time from a failure until it is repaired', positiveUpTo(8760), 24)
    .option('--seconds <n>', 'CPU time to spend measuring', positiveUpTo(600), 2)
    .option('--json', 'print the report as JSON')
    .action(async ({ devices, failures, maxK, segment, afr, rebuildHours, seconds, json }: BenchOptions) => {
      const { measure } = await import('../../tools/codec-bench/index.js');
      const { formatReport } = await import('../codec-format.js');
      const needs = {
        devices,
        failures,
        maxK,
        segmentBytes: segment,
        annualFailureRate: afr / 100,
        rebuildHours,
      };
      const report = await measure(needs, seconds);
      console.log(json ? JSON.stringify(report, null, 2) : formatReport(report));
    });
}

export function codecCommand(): Command {
  return new Command('codec')
    .description('encode, decode and measure erasure codes, without a store')
    .addCommand(encodeCommand())
    .addCommand(decodeCommand())
    .addCommand(benchCommand());
}
