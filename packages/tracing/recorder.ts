import { type Totals, type TracedRun, type TraceQuery, Trouble } from '#protocol';
import type { Cancel, Clock, CounterName, Run, RunTrace, Tracer } from '#runtime';
import { Recording, type RecordingSink } from './recording.js';
import { RingBuffer } from './ring-buffer.js';
import { hasTrouble, isFollower, isRequest, matches } from './rules.js';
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

class MachineHistory implements RecordingSink {
  readonly counters: MachineCounters;
  readonly live = new Set<Recording>();
  readonly recent: RingBuffer<Recording>;
  readonly kept: Record<Trouble, RingBuffer<Recording>>;

  constructor(
    readonly clock: Clock,
    readonly machine: string,
    private readonly report: (txn: string, trouble: Trouble) => void,
  ) {
    const ring = (runs: number): RingBuffer<Recording> =>
      new RingBuffer(isFollower(machine) ? runs * FOLLOWER_FACTOR : runs);
    this.counters = new MachineCounters(machine);
    this.recent = ring(RECENT_RUNS);
    this.kept = { failed: ring(KEPT_RUNS), degraded: ring(KEPT_RUNS), slow: ring(KEPT_RUNS) };
  }

  finished(recording: Recording): void {
    this.live.delete(recording);
    this.recent.add(recording);
    if (hasTrouble(recording, 'slow')) this.troubled(recording, 'slow');
  }

  troubled(recording: Recording, trouble: Trouble): void {
    this.keep(recording, trouble);
    // A read has no runs on devices.
    if (this.machine !== 'get' && !isFollower(this.machine)) this.report(recording.txn, trouble);
  }

  keep(recording: Recording, trouble: Trouble): void {
    if (recording.keptFor?.includes(trouble)) return;
    (recording.keptFor ??= []).push(trouble);
    this.kept[trouble].add(recording);
  }

  all(): Recording[] {
    return [...this.live].concat(this.recent.items, ...Trouble.options.map((each) => this.kept[each].items));
  }
}

/** Remembers the latest runs of one process, and for longer those that went wrong, in bounded memory. */
export class TraceRecorder implements Tracer {
  readonly #histories = new Map<string, MachineHistory>();
  readonly #counters = new Map<CounterName, Map<string, number>>();
  #unreported: TroubleReport = [];
  #listener: ((report: TroubleReport) => void) | undefined;
  #cancelReview: Cancel | undefined;

  constructor(private readonly clock: Clock) {}

  begin(run: Run): RunTrace {
    const history = this.#histories.get(run.machine) ?? this.#addHistory(run.machine);
    const recording = new Recording(history, run);
    if (history.live.size < MAX_LIVE_RUNS) history.live.add(recording);
    if (isRequest(run.machine)) this.#reviewSoon();
    return recording;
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
    const isSpare = ({ outcome }: Recording): number => Number(outcome === 'ok');
    return this.#export(all.sort((a, b) => isSpare(a) - isSpare(b)).slice(0, MAX_RUNS_OF_TXN));
  }

  /** Newest first. */
  find(query: TraceQuery): TracedRun[] {
    const found = this.#select((recording) => matches(recording, query));
    return this.#export(found.reverse().slice(0, query.limit));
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
    const history = new MachineHistory(this.clock, machine, (txn, trouble) => {
      if (!this.#listener || this.#unreported.length >= KEPT_RUNS * Trouble.options.length) return;
      this.#unreported.push({ txn, trouble });
      this.#reviewSoon();
    });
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
    if (this.#unreported.length > 0) this.#listener?.(this.#unreported.splice(0));
  }

  #select(wanted: (recording: Recording) => boolean): Recording[] {
    const found = [...this.#histories.values()].flatMap((history) => history.all().filter(wanted));
    return [...new Set(found)].sort((a, b) => a.began - b.began);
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
