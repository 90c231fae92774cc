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
  MAX_TRACE_FILE_BYTES,
  NOT_HELD,
  outcomeWord,
  parseTraceFile,
  plural,
  type TraceTimeline,
  timelineOf,
  txnIn,
} from '#tracing';
import { type DirOption, storeCommand } from '../options.js';

type TraceOptions = DirOption & { only?: Trouble; name?: string; file?: string; json?: boolean };

const LISTED = 30;
const MAX_TXN_LENGTH = 128;

function formatStory(story: TraceTimeline): string {
  const { txn, title, subject, startedAt, sentences, lanes, events } = story;
  const rows = events.map(({ at, lane, state, text }) => {
    const { name, host } = lanes[lane]!;
    return [`+${formatMs(at)}`, name, host || '-', [state, text].filter(Boolean).join(': ')];
  });
  const heading = [
    `${title} ${subject}`,
    `${txn}, ${new Date(startedAt).toISOString()}, ${outcomeWord(story)}`,
  ];
  return [
    heading.map(printable).join('\n'),
    sentences.map(printable).join('\n'),
    formatTable(['TIME', 'LANE', 'HOST', 'EVENT'], rows),
  ].join('\n\n');
}

function formatList(stories: readonly TraceTimeline[]): string {
  const rows = stories.map((story) => {
    const { txn, startedAt, title, status, ms, subject } = story;
    const outcome = [outcomeWord(story), String(status ?? '-')];
    return [txn, new Date(startedAt).toISOString(), title, ...outcome, formatMs(ms), subject];
  });
  return formatTable(['TRANSACTION', 'STARTED', 'MACHINE', 'OUTCOME', 'STATUS', 'TOOK', 'NAME'], rows);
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

async function trace(id: string | undefined, options: TraceOptions): Promise<void> {
  const txn = id && txnIn(id);
  if ((txn?.length ?? 0) > MAX_TXN_LENGTH) throw new UsageError('That is too long for a transaction id.');
  const runs = await (options.file ? fromFile(options.file, txn) : fromStore(txn, options));
  if (runs.length === 0) {
    if (txn === undefined && !options.json) return console.log('No request matches.');
    throw new UsageError(NOT_HELD);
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
    .addOption(
      new Option('--name <text>', 'list only those whose name holds this text, in any case').conflicts(
        'file',
      ),
    )
    .option('--file <file>', 'read a saved trace, and not the store')
    .option('--json', 'print a trace file, which the console can open')
    .action(trace);
}
