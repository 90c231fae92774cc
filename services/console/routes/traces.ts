import { type ActorContext, TraceQuery } from '#protocol';
import {
  byTransaction,
  findTraces,
  formatTraceFile,
  gatherTrace,
  judge,
  MAX_TRACE_FILE_BYTES,
  NOT_HELD,
  parseTraceFile,
  redactRun,
  timelineOf,
  txnIn,
  visibleRuns,
} from '#tracing';
import { ConsoleError } from '../request.js';
import type { TraceFileView, TracesView, TraceView } from '../views.js';
import type { Routes } from './routes.js';

const LISTED = 100;
const MAX_STORIES_OF_FILE = 1000;
const MAX_RUNS_OF_STORY = 1024;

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
      return { rows: [...byTransaction(runs).values()].map((ofOne) => judge(ofOne).summary), silent };
    },

    async 'GET /api/trace'(exchange, { confinedTo }): Promise<TraceView> {
      const gathered = await gatherTrace(context, txnIn(exchange.required('txn')));
      const runs = visibleRuns(confinedTo, gathered.runs).map((run) => redactRun(confinedTo, run));
      if (runs.length === 0) throw new ConsoleError(404, NOT_HELD);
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
