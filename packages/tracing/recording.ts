import { isFault, messageOf, type Outcome, type TracedRun, type Trouble } from '#protocol';
import type { Clock, Run, RunTrace } from '#runtime';
import { isRequest } from './rules.js';
import type { StateCounters, MachineCounters } from './machine-counters.js';

const MAX_STEPS = 64;
const MAX_NOTES = 96;
const MAX_TEXT = 400;
const MAX_NAME = 1600;
const MAX_WORD = 128;

/** What the recordings of one machine report to. */
export interface RecordingSink {
  readonly clock: Clock;
  readonly counters: MachineCounters;
  finished(recording: Recording): void;
  troubled(recording: Recording, trouble: Trouble): void;
}

/** Cuts the middle out of a long message, since its end gives the reason. */
function clip(text: string): string {
  return text.length > MAX_TEXT ? `${text.slice(0, MAX_TEXT / 2)}…${text.slice(-MAX_TEXT / 2)}` : text;
}

/** One run, as it happens. It is on every request's path, so it only appends plain values. */
export class Recording implements RunTrace {
  readonly machine: string;
  readonly txn: string;
  readonly subject: string;
  readonly began: number;
  outcome: Outcome = 'running';
  /** The kinds of trouble for which the run is being kept. */
  keptFor: Trouble[] | undefined;
  readonly #lane: string;
  readonly #steps: TracedRun['steps'] = [];
  readonly #notes: TracedRun['notes'] = [];
  #state: StateCounters | undefined;
  #enteredAt = 0;
  #cause: string | null = null;
  #hadDeviceFailure = false;
  #omitted = 0;

  constructor(
    private readonly sink: RecordingSink,
    { machine, txn, lane, subject }: Run,
  ) {
    this.machine = machine;
    this.txn = txn;
    this.subject = subject;
    this.#lane = lane;
    this.began = sink.clock.elapsed();
  }

  get ms(): number {
    return this.outcome === 'running' ? this.#age() : this.#enteredAt;
  }

  entered(state: string, done: boolean, cause: unknown): void {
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
    if (done) this.#finish(cause);
  }

  note(text: string, device?: string): void {
    const trouble = isRequest(this.machine);
    this.#add(clip(text), device ?? null, trouble);
    if (!trouble) return;
    this.#hadDeviceFailure = true;
    // A straggler may fail after the client has its answer.
    if (this.outcome === 'ok') this.#endAs('degraded');
  }

  noteProgress(text: string, device: string): void {
    // Only a read's devices have no runs of their own to show. Half of the room is left for trouble.
    if (this.machine === 'get' && this.#notes.length < MAX_NOTES / 2) this.#add(text, device, false);
  }

  /** `epoch` is the date at which `clock.elapsed()` was 0. */
  export(epoch: number): TracedRun {
    const { machine, ms, outcome } = this;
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
    };
  }

  /** In milliseconds, to the microsecond. */
  #age(): number {
    return Math.round((this.sink.clock.elapsed() - this.began) * 1000) / 1000;
  }

  #add(text: string, device: string | null, trouble: boolean): void {
    if (this.#notes.length < MAX_NOTES) this.#notes.push({ at: this.#age(), text, device, trouble });
    else this.#omitted++;
  }

  #finish(cause: unknown): void {
    this.outcome = 'ok';
    this.sink.counters.finished(this.ms);
    this.sink.finished(this);
    if (cause !== undefined) this.#cause = clip(messageOf(cause));
    // "There is no such object" is a right answer.
    if (cause !== undefined && !isFault(cause, 'not-found', 'no-container')) this.#endAs('failed');
    else if (this.#hadDeviceFailure) this.#endAs('degraded');
  }

  #endAs(outcome: 'failed' | 'degraded'): void {
    this.outcome = outcome;
    this.sink.counters[outcome]++;
    this.sink.troubled(this, outcome);
  }
}
