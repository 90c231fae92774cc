import { type Totals, type TracedRun, type TraceQuery, Trouble } from '#protocol';
import type {
  Cancel,
  Clock,
  CounterName,
  RequestDescription,
  RequestTrace,
  Run,
  RunTrace,
  Tracer,
} from '#runtime';
import { Recording, type RecordingSink } from './recording.js';
import { RequestRecording } from './request-recording.js';
import { RingBuffer } from './ring-buffer.js';
import { hasTrouble, isFollower, isRequest, search } from './rules.js';
import { MachineCounters } from './machine-counters.js';

export type TroubleReport = { txn: string; trouble: Trouble }[];

/** How many of its latest runs each machine keeps. */
const RECENT_RUNS = 512;
/** How many runs each machine keeps for each kind of trouble, so that many slow requests never push out a failed one. */
const KEPT_RUNS = 128;
/** A request has a run on each of its devices, so the devices' machine keeps this many times more runs. */
const FOLLOWER_FACTOR = 16;
const MAX_LIVE_RUNS = 65_536;
const MAX_RUNS_OF_TXN = 512;
/** It leaves room for every class and outcome of each bucket that has a label. */
const MAX_COUNTER_LABELS = 2048;
/** How often slow requests are reported. It is well within the time for which a busy storage process remembers a run. */
const REVIEW_MS = 250;
const MAX_CLOCK_READS = 50_000;

/** A run, with the request that it serves and the runs which that holds. */
function withKin(recording: Recording): Recording[] {
  const request = recording.parent ?? recording;
  return request instanceof RequestRecording ? [request, ...request.parts, recording] : [recording];
}

class MachineHistory implements RecordingSink {
  readonly counters: MachineCounters;
  readonly live = new Set<Recording>();
  readonly recent: RingBuffer<Recording>;
  /** Anyone can cause refusals in any number, so they have room of their own, and never push out a fault of the store. */
  readonly kept: Record<Trouble | 'refused', RingBuffer<Recording>>;

  constructor(
    readonly clock: Clock,
    readonly machine: string,
    private readonly report: (txn: string, trouble: Trouble) => void,
    /** The requests under way, by transaction id. All histories share it. */
    private readonly requests: Map<string, RequestRecording>,
  ) {
    const ring = (runs: number): RingBuffer<Recording> =>
      new RingBuffer(isFollower(machine) ? runs * FOLLOWER_FACTOR : runs);
    this.counters = new MachineCounters(machine);
    this.recent = ring(RECENT_RUNS);
    this.kept = {
      failed: ring(KEPT_RUNS),
      refused: ring(KEPT_RUNS),
      degraded: ring(KEPT_RUNS),
      slow: ring(KEPT_RUNS),
    };
  }

  finished(recording: Recording): void {
    this.live.delete(recording);
    if (this.machine === 'request') this.requests.delete(recording.txn);
    this.recent.add(recording);
    if (hasTrouble(recording, 'slow')) this.troubled(recording, 'slow');
  }

  troubled(recording: Recording, trouble: Trouble): void {
    this.keep(recording, trouble);
    // Only a write has runs on devices.
    const writes =
      recording instanceof RequestRecording
        ? recording.writes
        : this.machine !== 'get' && !isFollower(this.machine);
    if (writes) this.report(recording.txn, trouble);
  }

  keep(recording: Recording, trouble: Trouble): void {
    if (recording.keptFor?.includes(trouble)) return;
    (recording.keptFor ??= []).push(trouble);
    const isRefusal = trouble === 'failed' && recording instanceof RequestRecording && recording.isRefused;
    this.kept[isRefusal ? 'refused' : trouble].add(recording);
  }

  all(): Recording[] {
    return [...this.live].concat(this.recent.items, ...Object.values(this.kept).map(({ items }) => items));
  }
}

/** Remembers the latest runs of one process, and for longer those that went wrong, in bounded memory. */
export class TraceRecorder implements Tracer {
  readonly #histories = new Map<string, MachineHistory>();
  readonly #counters = new Map<CounterName, Map<string, number>>();
  readonly #requests = new Map<string, RequestRecording>();
  readonly #unreported = new Map<string, Trouble>();
  #listener: ((report: TroubleReport) => void) | undefined;
  #cancelReview: Cancel | undefined;

  constructor(private readonly clock: Clock) {}

  begin(run: Run): RunTrace {
    const history = this.#histories.get(run.machine) ?? this.#addHistory(run.machine);
    const recording = new Recording(history, run);
    if (history.live.size < MAX_LIVE_RUNS) history.live.add(recording);
    if (!isRequest(run.machine)) return recording;
    this.#requests.get(run.txn)?.add(recording);
    this.#reviewSoon();
    return recording;
  }

  beginRequest(txn: string, api: string, describe: () => RequestDescription): RequestTrace {
    const history = this.#histories.get('request') ?? this.#addHistory('request');
    const recording = new RequestRecording(history, txn, api, describe);
    if (history.live.size < MAX_LIVE_RUNS) {
      history.live.add(recording);
      this.#requests.set(txn, recording);
    }
    this.#reviewSoon();
    return recording;
  }

  notesOf(txn: string): RunTrace | undefined {
    const request = this.#requests.get(txn);
    if (request) request.writes = true;
    return request;
  }

  count(name: CounterName, label: string, amount = 1): void {
    const values = this.#counters.get(name) ?? new Map<string, number>();
    this.#counters.set(name, values);
    const before = values.get(label);
    if (before !== undefined || values.size < MAX_COUNTER_LABELS) values.set(label, (before ?? 0) + amount);
  }

  /** Tells of work that went wrong or is taking long, a few times a second at most. */
  onTrouble(listener: (report: TroubleReport) => void): Cancel {
    this.#listener = listener;
    return () => {
      this.#listener = undefined;
      this.#cancelReview?.();
      this.#cancelReview = undefined;
    };
  }

  /** Keeps the devices' sides of work that another process has reported. */
  keep(report: TroubleReport): void {
    const troubles = new Map(report.map(({ txn, trouble }) => [txn, trouble]));
    for (const history of this.#histories.values()) {
      if (!isFollower(history.machine)) continue;
      for (const recording of history.all()) {
        const trouble = troubles.get(recording.txn);
        if (trouble) history.keep(recording, trouble);
      }
    }
  }

  /** All that it remembers, oldest first. */
  runs(): TracedRun[] {
    return this.#export(this.#select(() => true));
  }

  runsOf(txn: string): TracedRun[] {
    const all = this.#select((recording) => recording.txn === txn);
    const isSpare = ({ outcome, machine }: Recording): number =>
      Number(outcome === 'ok' && machine !== 'request');
    return this.#export(all.sort((a, b) => isSpare(a) - isSpare(b)).slice(0, MAX_RUNS_OF_TXN));
  }

  /** A few runs of each transaction that matches, newest transaction first. */
  find(query: TraceQuery): TracedRun[] {
    const leaders = this.#select(({ machine }) => !isFollower(machine));
    return this.#export(search(leaders, query));
  }

  totals(): Pick<Totals, 'machines' | 'counters'> {
    return {
      machines: [...this.#histories.values()].map(({ counters }) => counters.totals()),
      counters: [...this.#counters].flatMap(([name, values]) =>
        [...values].map(([label, value]) => ({ name, label, value })),
      ),
    };
  }

  #addHistory(machine: string): MachineHistory {
    const report = (txn: string, trouble: Trouble): void => {
      if (!this.#listener || this.#unreported.size >= KEPT_RUNS * Trouble.options.length) return;
      this.#unreported.set(txn, trouble);
      this.#reviewSoon();
    };
    const history = new MachineHistory(this.clock, machine, report, this.#requests);
    this.#histories.set(machine, history);
    return history;
  }

  #reviewSoon(): void {
    if (this.#listener) this.#cancelReview ??= this.clock.after(REVIEW_MS, () => this.#review());
  }

  /** A request is reported as soon as it is slow: by its end, its quick devices may have forgotten it. */
  #review(): void {
    const requests = [...this.#histories.values()].filter(({ machine }) => isRequest(machine));
    for (const history of requests) {
      for (const recording of history.live) {
        if (!recording.keptFor && hasTrouble(recording, 'slow')) history.troubled(recording, 'slow');
      }
    }
    this.#cancelReview = undefined;
    if (requests.some(({ live }) => live.size > 0)) this.#reviewSoon();
    const report = [...this.#unreported].map(([txn, trouble]) => ({ txn, trouble }));
    this.#unreported.clear();
    if (report.length > 0) this.#listener?.(report);
  }

  #select(wanted: (recording: Recording) => boolean): Recording[] {
    const found = [...this.#histories.values()].flatMap((history) => history.all().filter(wanted));
    return [...new Set(found.flatMap(withKin))].sort((a, b) => a.began - b.began);
  }

  #export(recordings: readonly Recording[]): TracedRun[] {
    if (recordings.length === 0) return [];
    const { clock } = this;
    // The wall clock gives whole milliseconds. Reading it just as it ticks lines up the runs of different processes far
    // more finely.
    const before = clock.now();
    for (let reads = 0; reads < MAX_CLOCK_READS && clock.now() === before; reads++);
    const epoch = clock.now() - clock.elapsed();
    return recordings.map((recording) => recording.export(epoch));
  }
}
