import { type ActorContext, type TracedRun, TraceQuery } from '#protocol';
import {
  byTransaction,
  findTraces,
  formatTraceFile,
  gatherTrace,
  hasTrouble,
  isFollower,
  isVisibleTo,
  MAX_TRACE_FILE_BYTES,
  parseTraceFile,
  redactRun,
  timelineOf,
} from '#tracing';
import { ConsoleError } from '../request.js';
import type { TraceFileView, TraceRow, TracesView, TraceView } from '../views.js';
import type { Routes } from './routes.js';

const LISTED = 100;
const MAX_STORIES_OF_FILE = 1000;
const MAX_RUNS_OF_STORY = 1024;

function rowOf(run: TracedRun): TraceRow {
  const { txn, machine, subject, startedAt, ms, outcome, steps } = run;
  return {
    txn,
    machine,
    subject,
    startedAt,
    ms,
    outcome,
    slow: hasTrouble(run, 'slow'),
    state: steps.at(-1)?.state ?? '',
  };
}

export function traceRoutes(context: ActorContext): Routes {
  return {
    async 'GET /api/traces'({ query }, { confinedTo }): Promise<TracesView> {
      const { data, error } = TraceQuery.safeParse({
        ...Object.fromEntries(query),
        account: confinedTo,
        limit: LISTED,
      });
      if (!data)
        throw new ConsoleError(400, `The parameter "${error.issues[0]?.path.join('.')}" is not valid.`);
      const { runs, silent } = await findTraces(context, data);
      return { rows: runs.map(rowOf), silent };
    },

    async 'GET /api/trace'(exchange, { confinedTo }): Promise<TraceView> {
      const gathered = await gatherTrace(context, exchange.required('txn'));
      const runs = gathered.runs
        .filter((run) => isVisibleTo(confinedTo, run))
        .map((run) => redactRun(confinedTo, run));
      // A device's run does not name its account, so it is shown only along with the run that led it.
      if (!runs.some(({ machine }) => confinedTo === undefined || !isFollower(machine))) {
        throw new ConsoleError(404, 'No such trace is held. A request that went well is soon forgotten.');
      }
      return { story: timelineOf(runs), file: formatTraceFile(runs), silent: gathered.silent };
    },

    async 'POST /api/trace-file'(exchange): Promise<TraceFileView> {
      const { title = '', runs } = parseTraceFile(await exchange.text(MAX_TRACE_FILE_BYTES));
      const all = [...byTransaction(runs).values()];
      const shown = all.filter(({ length }) => length <= MAX_RUNS_OF_STORY).slice(-MAX_STORIES_OF_FILE);
      return { title, stories: shown.map(timelineOf), omitted: all.length - shown.length };
    },
  };
}
