// Lays out the runs of one transaction for people: a lane for each run or device, the events in order, and a few
// sentences on what happened and why.
import { faults, type TracedRun } from '#protocol';
import { isFollower } from './rules.js';
import { judge, type TraceSummary } from './verdict.js';
import { formatMs, plural, splitLane } from './words.js';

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
export interface TraceTimeline extends TraceSummary {
  /** What a request was for, by the name that policies use. */
  action: string | null;
  /** The lane of the run that did most of the work. */
  mainLane: number;
  /** Some run has not ended, if only that of a straggling device. */
  unfinished: boolean;
  /** What happened, and then why. */
  sentences: string[];
  lanes: TimelineLane[];
  events: TimelineEvent[];
}

const MAX_BLAMED = 4;
const MAX_REASONS = 3;
const ONLY_DEVICES =
  "Only the devices' side of it is left: the process that led it has restarted, does not answer, or has forgotten it. " +
  "A client's request has its status in the access log.";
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

/** Why a transaction went as it did, apart from what single devices did. */
function reasons(lead: TracedRun, main: TracedRun): string[] {
  if (isFollower(lead.machine)) return [ONLY_DEVICES];
  const notes = lead.notes.filter(({ device, trouble }) => trouble && device === null);
  const all = [
    lead.cause,
    // A request can succeed, or fail for another reason, after one of its runs has failed.
    main.outcome === 'failed' && lead.outcome === 'degraded' ? main.cause : null,
    ...(lead.outcome === 'ok'
      ? []
      : notes.map(({ text }) => text.replace(/^failed: /, 'A step failed: ')).reverse()),
  ];
  return [...new Set(all.filter((text) => text !== null))].slice(0, MAX_REASONS).map(sentence);
}

function blame(lanes: readonly TimelineLane[]): string[] {
  const troubled = lanes.filter(({ host, problem }) => host && problem);
  // A device has a lane for each object that it took.
  const culprits = [...new Map(troubled.map((lane) => [`${lane.host}/${lane.name}`, lane])).values()];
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
    const problem =
      outcome === 'failed' ? withoutDeviceId(run.lane, cause ? `failed: ${cause}` : 'failed') : null;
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
  const { summary, lead, main, headline } = judge(runs);
  const leaders = runs
    .filter(({ machine }) => !isFollower(machine))
    .sort((a, b) => Number(!a.request) - Number(!b.request) || a.startedAt - b.startedAt);
  const followers = runs.filter(({ machine }) => isFollower(machine)).sort((a, b) => byName(a.lane, b.lane));
  const ordered = [...leaders, ...followers];
  const startedAt = runs.reduce((first, run) => Math.min(first, run.startedAt), Infinity);
  const { lanes, events } = layOut(ordered, startedAt);
  const ms = runs.reduce(
    (end, run) => Math.max(end, run.startedAt - startedAt + run.ms),
    events.at(-1)?.at ?? 0,
  );
  const omitted = runs.reduce((sum, run) => sum + run.omitted, 0);
  const sentences = [
    headline,
    ...reasons(lead, main),
    ...blame(lanes),
    ...(summary.slow && !main.request && main.ms > lead.ms / 2 ? whereTimeWent(main, lanes) : []),
    ...(omitted > 0 ? [`${plural(omitted, 'further event')} went unrecorded.`] : []),
  ];
  return {
    ...summary,
    startedAt,
    ms,
    action: lead.request?.action ?? null,
    mainLane: ordered.indexOf(main),
    unfinished: runs.some((run) => run.outcome === 'running'),
    sentences,
    lanes,
    events,
  };
}
