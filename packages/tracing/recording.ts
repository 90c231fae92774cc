import { isFault, messageOf, type Outcome, type TracedRun, type Trouble } from '#protocol';
import type { Clock, Run, RunTrace } from '#runtime';
import { isRequest } from './rules.js';
import type { StateTally, Tally } from './tally.js';

const MAX_STEPS = 64;
const MAX_NOTES = 96;
const MAX_TEXT = 400;
const MAX_NAME = 1600;
const MAX_WORD = 128;

/** What the recordings of one machine share. */
export interface Track {
  readonly clock: Clock;
  readonly tally: Tally;
  finished(recording: Recording): void;
  troubled(recording: Recording, trouble: Trouble): void;
}

/** The end of a message says why, so a long name gives way. */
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
  /** Why it is kept already. */
  keptFor: Trouble[] | undefined;
  readonly #lane: string;
  /** A state, then when it was entered. Whole microseconds take no allocation. */
  readonly #steps: (string | number)[] = [];
  /** A time, a text, a device, and whether it is trouble. */
  #notes: (number | string | null | boolean)[] | undefined;
  #state: StateTally | undefined;
  #enteredAt = 0;
  #cause: string | null = null;
  #letDown = false;
  #omitted = 0;

  constructor(
    private readonly track: Track,
    { machine, txn, lane, subject }: Run,
  ) {
    this.machine = machine;
    this.txn = txn;
    this.subject = subject;
    this.#lane = lane;
    this.began = track.clock.elapsed();
  }

  get ms(): number {
    return (this.outcome === 'running' ? this.#micros() : this.#enteredAt) / 1000;
  }

  entered(state: string, done: boolean, cause: unknown): void {
    const at = this.#micros();
    if (this.#state) {
      this.#state.active--;
      this.#state.ms += (at - this.#enteredAt) / 1000;
    }
    const tally = this.track.tally.of(state);
    tally.entered++;
    if (!done) tally.active++;
    this.#state = done ? undefined : tally;
    this.#enteredAt = at;
    // A run that loops shows its beginning, and where it is now.
    if (this.#steps.length === 2 * MAX_STEPS) {
      this.#steps.length -= 2;
      this.#omitted++;
    }
    this.#steps.push(state, at);
    if (done) this.#finish(cause);
  }

  note(text: string, device?: string): void {
    const trouble = isRequest(this.machine);
    this.#add(clip(text), device ?? null, trouble);
    if (!trouble) return;
    this.#letDown = true;
    // A straggler may fail after the client has its answer.
    if (this.outcome === 'ok') this.#endAs('degraded');
  }

  mark(text: string, device: string): void {
    // Only a read's devices have no runs of their own to show. Half of the room is left for trouble.
    if (this.machine === 'get' && (this.#notes?.length ?? 0) < 2 * MAX_NOTES) this.#add(text, device, false);
  }

  /** `epoch` is the date at which `clock.elapsed()` was 0. */
  export(epoch: number): TracedRun {
    const { machine, ms, outcome } = this;
    const steps: TracedRun['steps'] = [];
    for (let i = 0; i < this.#steps.length; i += 2) {
      steps.push({ state: String(this.#steps[i]), at: Number(this.#steps[i + 1]) / 1000 });
    }
    const notes: TracedRun['notes'] = [];
    for (let i = 0; this.#notes && i < this.#notes.length; i += 4) {
      const [at, text, device, trouble] = this.#notes.slice(i, i + 4) as [
        number,
        string,
        string | null,
        boolean,
      ];
      notes.push({ at: at / 1000, text, device, trouble });
    }
    return {
      machine,
      txn: this.txn.slice(0, MAX_WORD),
      lane: this.#lane,
      subject: this.subject.slice(0, MAX_NAME),
      startedAt: Math.round((epoch + this.began) * 1000) / 1000,
      ms,
      outcome,
      cause: this.#cause,
      steps,
      notes,
      omitted: this.#omitted,
    };
  }

  #micros(): number {
    return Math.round((this.track.clock.elapsed() - this.began) * 1000);
  }

  #add(text: string, device: string | null, trouble: boolean): void {
    const notes = (this.#notes ??= []);
    if (notes.length < 4 * MAX_NOTES) notes.push(this.#micros(), text, device, trouble);
    else this.#omitted++;
  }

  #finish(cause: unknown): void {
    this.outcome = 'ok';
    this.track.tally.finished(this.ms);
    this.track.finished(this);
    if (cause !== undefined) this.#cause = clip(messageOf(cause));
    // "There is no such object" is a right answer.
    if (cause !== undefined && !isFault(cause, 'not-found', 'no-container')) this.#endAs('failed');
    else if (this.#letDown) this.#endAs('degraded');
  }

  #endAs(outcome: 'failed' | 'degraded'): void {
    this.outcome = outcome;
    this.track.tally[outcome]++;
    this.track.troubled(this, outcome);
  }
}
