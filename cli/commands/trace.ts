import fs from 'node:fs/promises';
import { type Command, Option } from 'commander';
import { UsageError } from '#host';
import { awaitEveryProcess, withStore } from '#host/store';
import { formatTable, printable } from '#host/terminal';
import { isFault, type TracedRun, Trouble } from '#protocol';
import {
  byTransaction,
  findTraces,
  formatMs,
  formatTraceFile,
  type Gathered,
  gatherTrace,
  machineTitle,
  MAX_TRACE_FILE_BYTES,
  parseTraceFile,
  plural,
  type TraceTimeline,
  timelineOf,
} from '#tracing';
import { type DirOption, storeCommand } from '../options.js';

type TraceOptions = DirOption & { only?: Trouble; name?: string; file?: string; json?: boolean };

const LISTED = 30;
const MAX_TXN_LENGTH = 128;

function formatStory({ txn, machine, subject, startedAt, sentences, lanes, events }: TraceTimeline): string {
  const rows = events.map(({ at, lane, state, text }) => {
    const { name, host } = lanes[lane]!;
    return [`+${formatMs(at)}`, name, host || '-', [state, text].filter(Boolean).join(': ')];
  });
  const title = [`${machineTitle(machine)} ${subject}`, `${txn}, ${new Date(startedAt).toISOString()}`];
  return [
    title.map(printable).join('\n'),
    sentences.map(printable).join('\n'),
    formatTable(['TIME', 'LANE', 'HOST', 'EVENT'], rows),
  ].join('\n\n');
}

function formatList(stories: readonly TraceTimeline[]): string {
  const rows = stories.map(({ txn, startedAt, machine, outcome, ms, subject }) => {
    return [txn, new Date(startedAt).toISOString(), machineTitle(machine), outcome, formatMs(ms), subject];
  });
  return formatTable(['TRANSACTION', 'STARTED', 'MACHINE', 'OUTCOME', 'TOOK', 'NAME'], rows);
}

async function fromFile(file: string, txn: string | undefined): Promise<TracedRun[]> {
  if ((await fs.stat(file)).size > MAX_TRACE_FILE_BYTES) {
    throw new UsageError(`${file} is larger than a trace may be (${MAX_TRACE_FILE_BYTES} bytes).`);
  }
  try {
    return parseTraceFile(await fs.readFile(file)).runs.filter((run) => txn === undefined || run.txn === txn);
  } catch (error) {
    throw isFault(error) ? new UsageError(`${file}: ${error.detail}.`) : error;
  }
}

async function fromStore(txn: string | undefined, { dir, only, name }: TraceOptions): Promise<TracedRun[]> {
  const { runs, silent } = await withStore(dir, async ({ context }): Promise<Gathered> => {
    await awaitEveryProcess(context);
    return txn === undefined
      ? findTraces(context, { only, text: name, limit: LISTED })
      : gatherTrace(context, txn);
  });
  if (silent > 0) console.error(`warning: ${plural(silent, 'process', 'processes')} did not answer.`);
  return runs;
}

async function trace(txn: string | undefined, options: TraceOptions): Promise<void> {
  if ((txn?.length ?? 0) > MAX_TXN_LENGTH) throw new UsageError('That is too long for a transaction id.');
  const runs = await (options.file ? fromFile(options.file, txn) : fromStore(txn, options));
  if (runs.length === 0) {
    if (txn === undefined && !options.json) return console.log('No request matches.');
    throw new UsageError(
      'No such trace is held. Processes remember their latest PUTs, GETs, repairs and audits, ' +
        'and for longer those that failed or were slow.',
    );
  }
  if (options.json) return void process.stdout.write(formatTraceFile(runs));
  const stories = [...byTransaction(runs).values()].map(timelineOf);
  const isOne = stories.length === 1 && (txn !== undefined || options.file);
  console.log(isOne ? formatStory(stories[0]!) : formatList(stories));
}

export function traceCommand(): Command {
  return storeCommand('trace', 'show what happened to a request, or without an id list the latest ones')
    .argument('[id]', "a transaction id, from a reply's X-Trans-Id or the log")
    .addOption(
      new Option('--only <trouble>', 'list only such requests').choices(Trouble.options).conflicts('file'),
    )
    .addOption(new Option('--name <text>', 'list only those whose name holds this text').conflicts('file'))
    .option('--file <file>', 'read a saved trace, and not the store')
    .option('--json', 'print a trace file, which the console can open')
    .action(trace);
}
