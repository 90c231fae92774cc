// Judges one transaction from the runs that are held of it. The verdict is what the client got, or how a job ended. It is
// `unknown` when only the devices' runs are left, since a device does its part also for a request that then fails.
import type { Outcome, TracedRun } from '#protocol';
import { byWeight, hasTrouble, isFollower, isRequest, leavesWork } from './rules.js';
import { formatMs, machineTitle } from './words.js';

export type Verdict = Outcome | 'unknown';

/** One transaction, as a row in a list. */
export interface TraceSummary {
  txn: string;
  /** The machine that did most of the work, or `request` if none ran. */
  machine: string;
  /** What the client asked for, such as `COPY`, or else the machine's name. */
  title: string;
  subject: string;
  startedAt: number;
  ms: number;
  outcome: Verdict;
  /** The status of the reply. */
  status: number | null;
  slow: boolean;
  /** The last state. */
  state: string;
}

export interface Judged {
  summary: TraceSummary;
  /** The run that has the verdict. */
  lead: TracedRun;
  /** The run that did most of the work. It is the lead, unless that is a request with a PUT or a GET in it. */
  main: TracedRun;
  /** What happened, in a sentence. */
  headline: string;
}

const lastState = ({ steps }: TracedRun): string | undefined => steps.at(-1)?.state;
const SHORTFALL = ', although not every device did its part';

function outcomeOf(lead: TracedRun): Verdict {
  if (isFollower(lead.machine)) return 'unknown';
  // The first release took these ends for successes.
  return lead.outcome === 'ok' && leavesWork(lastState(lead)) ? 'degraded' : lead.outcome;
}

/** Where a run is or has got to, such as ` in “data”`. A trace file may leave the states out. */
function placeOf({ steps, outcome }: TracedRun): string {
  const last = steps.at(-1);
  const isOverInFault =
    outcome === 'failed' && /^(failed|inDoubt|takenBack|interrupted)$/.test(last?.state ?? '');
  const step = (isOverInFault && steps.at(-2)) || last;
  return step ? ` in “${step.state}”` : '';
}

function headlineOfRun(lead: TracedRun, outcome: Verdict): string {
  const what = `The ${isRequest(lead.machine) ? machineTitle(lead.machine) : `${lead.machine} run`}`;
  const [state, took] = [lastState(lead), formatMs(lead.ms)];
  if (outcome === 'running') return `${what} is${placeOf(lead) || ' running'} after ${took}.`;
  if (outcome === 'failed') return `${what} failed${placeOf(lead)} after ${took}.`;
  if (leavesWork(state)) return `${what} ended after ${took} with work left, which is taken up again later.`;
  const shortfall = isRequest(lead.machine) ? SHORTFALL : ', but not all is well';
  return `${what} ${state ? `reached “${state}”` : 'ended'} in ${took}${outcome === 'degraded' ? shortfall : ''}.`;
}

function headlineOfRequest(lead: TracedRun, main: TracedRun, { title, status }: TraceSummary): string {
  const [what, took] = [`The ${title}`, formatMs(lead.ms)];
  const isOwnMachine = main !== lead && machineTitle(main.machine) === title;
  if (status === null) {
    const place = isOwnMachine && main.outcome === 'running' ? placeOf(main) : '';
    return `${what} is${place || ' being served'} after ${took}.`;
  }
  const end = lastState(lead);
  if (end === 'brokenOff')
    return `${what} broke off after ${took}, so the client did not get its whole reply.`;
  if (end === 'reportedFailure')
    return `${what} failed after ${took}, although its reply has the status ${status}.`;
  if (end === 'refused') return `${what} was refused with ${status} after ${took}.`;
  if (lead.outcome === 'failed') {
    const place = isOwnMachine && main.outcome === 'failed' ? placeOf(main) : '';
    return `${what} failed${place} after ${took}, and was answered with ${status}.`;
  }
  const reached = isOwnMachine && lastState(main) === 'durable' ? 'reached “durable” and ' : '';
  return `${what} ${reached}was answered with ${status} in ${took}${lead.outcome === 'degraded' ? SHORTFALL : ''}.`;
}

/** `runs` are those of one transaction, and at least one. */
export function judge(runs: readonly TracedRun[]): Judged {
  const [lead, next] = byWeight(runs);
  const main = lead.request && next && !isFollower(next.machine) ? next : lead;
  const outcome = outcomeOf(lead);
  const { txn, subject, startedAt, ms, request } = lead;
  const summary: TraceSummary = {
    txn,
    machine: main.machine,
    title: request?.method ?? (outcome === 'unknown' ? 'Write' : machineTitle(lead.machine)),
    subject,
    startedAt,
    ms,
    outcome,
    status: request?.status ?? null,
    slow: hasTrouble(lead, 'slow'),
    state: lastState(lead) ?? '',
  };
  if (outcome === 'unknown') return { summary, lead, main, headline: 'How this write ended is unknown.' };
  const headline = request ? headlineOfRequest(lead, main, summary) : headlineOfRun(lead, outcome);
  return { summary, lead, main, headline };
}
