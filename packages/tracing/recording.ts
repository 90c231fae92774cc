import { faults, isFault, messageOf, type Outcome, type TracedRun, type Trouble } from '#protocol';
import type { Clock, NoteKind, Run, RunTrace } from '#runtime';
import { leavesWork } from './rules.js';
import type { StateCounters, MachineCounters } from './machine-counters.js';

const MAX_STEPS = 64;
const MAX_NOTES = 96;
const MAX_TEXT = 400;
const MAX_NAME = 1600;
const MAX_WORD = 128;
/** What comes before this ending is a whole sentence, and says more. */
const NOT_VALID = `: ${faults['bad-request'].why}`;

/** What the recordings of one machine report to. */
export interface RecordingSink {
  readonly clock: Clock;
  readonly counters: MachineCounters;
  finished(recording: Recording): void;
  troubled(recording: Recording, trouble: Trouble): void;
}

/** The run of a request, as the runs that serve it see it. */
export interface RunParent extends Recording {
  heed(part: Recording, trouble: Trouble): void;
}

/** Cuts the middle out of a long message, since its end gives the reason. */
function clip(text: string): string {
  return text.length > MAX_TEXT ? `${text.slice(0, MAX_TEXT / 2)}…${text.slice(-MAX_TEXT / 2)}` : text;
}

/** "There is no such object" is a right answer. */
const isFailure = (cause: unknown): boolean =>
  cause !== undefined && !isFault(cause, 'not-found', 'no-container');

/** One run, as it happens. It is on every request's path, so it only appends plain values. */
export class Recording implements RunTrace {
  readonly machine: string;
  readonly txn: string;
  readonly began: number;
  outcome: Outcome = 'running';
  /** The kinds of trouble for which the run is being kept. */
  keptFor: Trouble[] | undefined;
  /** The request that it serves. */
  parent: RunParent | undefined;
  /** Whether a device, or the store as a whole, has not done its part. */
  wasLetDown = false;
  readonly #subject: string;
  readonly #lane: string;
  readonly #steps: TracedRun['steps'] = [];
  readonly #notes: TracedRun['notes'] = [];
  #state: StateCounters | undefined;
  #enteredAt = 0;
  #cause: string | null = null;
  #omitted = 0;

  constructor(
    private readonly sink: RecordingSink,
    { machine, txn, lane, subject }: Run,
  ) {
    this.machine = machine;
    this.txn = txn;
    this.#subject = subject;
    this.#lane = lane;
    this.began = sink.clock.elapsed();
  }

  get subject(): string {
    return this.#subject;
  }

  get request(): TracedRun['request'] {
    return undefined;
  }

  get ms(): number {
    return this.outcome === 'running' ? this.#age() : this.#enteredAt;
  }

  entered(state: string, done: boolean, cause: unknown, hasFailed = done && isFailure(cause)): void {
    const at = this.#age();
    if (this.#state) {
      this.#state.active--;
      this.#state.ms += at - this.#enteredAt;
    }
    const counters = this.sink.counters.of(state);
    counters.entered++;
    if (!done) counters.active++;
    this.#state = done ? undefined : counters;
    this.#enteredAt = at;
    // A run that loops shows its beginning, and where it is now.
    if (this.#steps.length === MAX_STEPS) {
      this.#steps.pop();
      this.#omitted++;
    }
    this.#steps.push({ state, at });
    if (done) this.#finish(state, cause, hasFailed);
  }

  note(text: string, device?: string, kind: NoteKind = 'trouble'): void {
    this.#add(clip(text), device ?? null, kind !== 'work');
    if (kind === 'shortfall' || (kind === 'trouble' && device !== undefined)) this.letDown();
  }

  noteProgress(text: string, device: string): void {
    // A PUT's devices have runs of their own to show, and a repair makes too many lookups.
    if (this.machine === 'get' || this.machine === 'request') this.#add(text, device, false);
  }

  noteDamage(text: string, device: string): void {
    if (this.machine === 'get') this.note(text, device);
  }

  letDown(): void {
    if (this.wasLetDown) return;
    this.wasLetDown = true;
    // A straggler may fail after the client has its answer.
    if (this.outcome === 'ok') this.#endAs('degraded');
    else this.parent?.heed(this, 'degraded');
  }

  /** `epoch` is the date at which `clock.elapsed()` was 0. */
  export(epoch: number): TracedRun {
    const { machine, ms, outcome, request } = this;
    return {
      machine,
      txn: this.txn.slice(0, MAX_WORD),
      lane: this.#lane,
      subject: this.subject.slice(0, MAX_NAME),
      startedAt: Math.round((epoch + this.began) * 1000) / 1000,
      ms,
      outcome,
      cause: this.#cause,
      steps: [...this.#steps],
      notes: [...this.#notes],
      omitted: this.#omitted,
      ...(request && { request }),
    };
  }

  /** In milliseconds, to the microsecond. */
  #age(): number {
    return Math.round((this.sink.clock.elapsed() - this.began) * 1000) / 1000;
  }

  #add(text: string, device: string | null, trouble: boolean): void {
    // Half of the room is left for trouble.
    if (this.#notes.length < (trouble ? MAX_NOTES : MAX_NOTES / 2))
      this.#notes.push({ at: this.#age(), text, device, trouble });
    else this.#omitted++;
  }

  #finish(state: string, cause: unknown, hasFailed: boolean): void {
    this.outcome = 'ok';
    this.sink.counters.finished(this.ms);
    this.sink.finished(this);
    if (cause !== undefined) this.#cause = clip(messageOf(cause).replace(NOT_VALID, ''));
    if (isFault(cause) && cause.status >= 500) this.wasLetDown = true;
    if (hasFailed) this.#endAs('failed');
    else if (this.wasLetDown || leavesWork(state)) this.#endAs('degraded');
  }

  #endAs(outcome: 'failed' | 'degraded'): void {
    this.outcome = outcome;
    this.sink.counters[outcome]++;
    this.sink.troubled(this, outcome);
    this.parent?.heed(this, outcome);
  }
}
