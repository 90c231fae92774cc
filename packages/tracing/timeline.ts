// Lays out the runs of one transaction for people: a lane for each run or device, the events in order, and a few
// sentences on what happened and why.
import assert from 'node:assert';
import { faults, type Outcome, type TracedRun } from '#protocol';
import { hasTrouble, isFollower } from './rules.js';
import { formatMs, machineTitle, plural, splitLane } from './words.js';

/** All times are milliseconds from the start of the transaction. */
export interface TimeSpan {
  state: string;
  from: number;
  to: number;
}

export interface TimelineLane {
  name: string;
  host: string;
  /** Null for a device that is known only from what others noted about it. */
  machine: string | null;
  subject: string;
  spans: TimeSpan[];
  /** What went wrong here first. */
  problem: string | null;
}

export interface TimelineEvent {
  at: number;
  /** An index into the lanes. */
  lane: number;
  /** The state that was entered; null for a note. */
  state: string | null;
  text: string | null;
  trouble: boolean;
}

/** One transaction, laid out for people. */
export interface TraceTimeline {
  txn: string;
  machine: string;
  subject: string;
  startedAt: number;
  ms: number;
  outcome: Outcome;
  slow: boolean;
  /** Some run has not ended, if only that of a straggling device. */
  unfinished: boolean;
  /** What happened, and then why. */
  sentences: string[];
  lanes: TimelineLane[];
  events: TimelineEvent[];
}

const MAX_BLAMED = 4;
const SEVERITY: Record<Outcome, number> = { failed: 3, degraded: 2, running: 1, ok: 0 };
const byName = new Intl.Collator('en', { numeric: true }).compare;

function spansOf({ steps, ms }: TracedRun, offset: number): TimeSpan[] {
  return steps.map(({ state, at }, index) => ({
    state,
    from: offset + at,
    to: offset + Math.max(at, steps[index + 1]?.at ?? ms),
  }));
}

const lengthOf = ({ from, to }: TimeSpan): number => to - from;
const longest = (spans: readonly TimeSpan[]): TimeSpan | undefined =>
  spans.toSorted((a, b) => lengthOf(b) - lengthOf(a))[0];
const sentence = (text: string): string => (/[.!?]$/.test(text) ? text : `${text}.`);

/** A device's own lane need not repeat its id: `ID (detail): why` becomes `detail. why`. */
function withoutDeviceId(device: string | null, text: string): string {
  const id = `${device} (`;
  const at = device ? text.indexOf(id) : -1;
  if (at < 0) return text;
  // Why a device is down says all that the fault's own sentence would.
  const rest = text.slice(at + id.length).replace(`): ${faults['device-down'].why}`, '.');
  return text.slice(0, at) + rest.replace('): ', '. ');
}

function verdict(lead: TracedRun): string {
  const what = `The ${lead.machine === 'put' || lead.machine === 'get' ? machineTitle(lead.machine) : `${lead.machine} run`}`;
  const [last, before] = lead.steps.map(({ state }) => `“${state}”`).reverse();
  const took = formatMs(lead.ms);
  if (lead.outcome === 'running') return `${what} is in ${last} after ${took}.`;
  if (lead.outcome === 'failed') return `${what} failed in ${before ?? last} after ${took}.`;
  return `${what} reached ${last} in ${took}${lead.outcome === 'degraded' ? ', although not every device did its part' : ''}.`;
}

function blame(lanes: readonly TimelineLane[]): string[] {
  const culprits = lanes.filter(({ host, problem }) => host && problem);
  const named = culprits
    .slice(0, MAX_BLAMED)
    .map(({ name, host, problem }) => sentence(`Device ${name} on ${host} ${problem}`));
  const others = culprits.length - named.length;
  return others > 0 ? [...named, `${plural(others, 'more device')} had trouble too.`] : named;
}

/** The states in which a device waits for its disk. In the others it waits for its sender. */
const DISK_STATES = ['sealing', 'committing'];

function whereTimeWent(lead: TracedRun, lanes: readonly TimelineLane[]): string[] {
  const most = longest(spansOf(lead, 0));
  if (!most) return [];
  const [slowest] = lanes
    .filter(({ machine }) => machine && isFollower(machine))
    .flatMap((lane) =>
      lane.spans.filter(({ state }) => DISK_STATES.includes(state)).map((span) => ({ lane, span })),
    )
    .sort((a, b) => lengthOf(b.span) - lengthOf(a.span));
  const sentences = [`The longest part was “${most.state}”, at ${formatMs(lengthOf(most))}.`];
  if (slowest && lengthOf(slowest.span) > lead.ms / 4) {
    const { lane, span } = slowest;
    sentences.push(
      `Device ${lane.name} on ${lane.host} spent ${formatMs(lengthOf(span))} in “${span.state}”.`,
    );
  } else if (['data', 'streaming'].includes(most.state)) {
    sentences.push('That is the body on its way, at the pace of the client or of the slowest device.');
  }
  return sentences;
}

function layOut(runs: readonly TracedRun[], start: number): Pick<TraceTimeline, 'lanes' | 'events'> {
  const lanes = runs.map((run): TimelineLane => {
    const { machine, subject, cause, outcome } = run;
    const problem = outcome === 'failed' ? withoutDeviceId(run.lane, `failed: ${cause}`) : null;
    return { ...splitLane(run.lane), machine, subject, spans: spansOf(run, run.startedAt - start), problem };
  });
  const laneOf = new Map(runs.map(({ lane }, index) => [lane, index]));
  const noted = runs.flatMap(({ notes }) => notes.flatMap(({ device }) => device ?? []));
  for (const device of noted.sort(byName)) {
    if (laneOf.has(device)) continue;
    laneOf.set(device, lanes.length);
    lanes.push({ ...splitLane(device), machine: null, subject: '', spans: [], problem: null });
  }

  const events = runs.flatMap((run, lane): TimelineEvent[] => {
    const offset = run.startedAt - start;
    const entries = run.steps.map(({ at, state }, index) => {
      const text = index === run.steps.length - 1 && run.cause ? withoutDeviceId(run.lane, run.cause) : null;
      return { at: offset + at, lane, state, text, trouble: text !== null && run.outcome === 'failed' };
    });
    const notes = run.notes.map(({ at, text, device, trouble }) => {
      return {
        at: offset + at,
        lane: laneOf.get(device ?? '') ?? lane,
        state: null,
        text: withoutDeviceId(device, text),
        trouble,
      };
    });
    return [...notes, ...entries];
  });
  events.sort((a, b) => a.at - b.at);
  for (const { lane, text, trouble } of events) if (trouble) lanes[lane]!.problem ??= text;
  return { lanes, events };
}

/** `runs` are those of one transaction, and at least one. */
export function timelineOf(runs: readonly TracedRun[]): TraceTimeline {
  const leaders = runs
    .filter(({ machine }) => !isFollower(machine))
    .sort((a, b) => a.startedAt - b.startedAt);
  const followers = runs.filter(({ machine }) => isFollower(machine)).sort((a, b) => byName(a.lane, b.lane));
  const [lead] = (leaders.length > 0 ? leaders : followers).toSorted(
    (a, b) => SEVERITY[b.outcome] - SEVERITY[a.outcome] || b.ms - a.ms,
  );
  assert(lead, 'a timeline is made of at least one run');
  const startedAt = runs.reduce((first, run) => Math.min(first, run.startedAt), Infinity);
  const { lanes, events } = layOut([...leaders, ...followers], startedAt);
  const ms = runs.reduce(
    (end, run) => Math.max(end, run.startedAt - startedAt + run.ms),
    events.at(-1)?.at ?? 0,
  );
  const slow = hasTrouble(lead, 'slow');
  const omitted = runs.reduce((sum, run) => sum + run.omitted, 0);
  const sentences = [
    verdict(lead),
    ...(lead.cause ? [sentence(lead.cause)] : []),
    ...blame(lanes),
    ...(slow ? whereTimeWent(lead, lanes) : []),
    ...(omitted > 0 ? [`${plural(omitted, 'further event')} went unrecorded.`] : []),
  ];
  const { txn, machine, subject, outcome } = lead;
  const unfinished = runs.some((run) => run.outcome === 'running');
  return { txn, machine, subject, startedAt, ms, outcome, slow, unfinished, sentences, lanes, events };
}
