// Holds log lines until their sink takes them. What does not fit, or cannot be written, is dropped and counted, and the
// count is logged as soon as a write succeeds.
import { sleep, systemClock, within } from '#runtime/light';
import type { LogSink } from './sinks.js';

export const MAX_BUFFERED_CHARACTERS = 4 * 2 ** 20;
/** Lines that come close together share a write. */
const GATHER_MS = 50;
const RETRY_MS = 1000;

export class LogBuffer {
  #lines: string[] = [];
  /** The size of the lines that wait and of those that are being written. */
  #characters = 0;
  #dropped = 0;
  #lastFailed = false;
  #draining: Promise<void> | undefined;
  readonly #closing = new AbortController();

  /** `notice` makes the line that tells of dropped ones. */
  constructor(
    private readonly sink: LogSink,
    private readonly notice: (dropped: number) => string,
  ) {}

  write(line: string): void {
    if (this.#characters + line.length > MAX_BUFFERED_CHARACTERS) this.#dropped++;
    else {
      this.#lines.push(line);
      this.#characters += line.length;
    }
    this.#draining ??= this.#drain();
  }

  /** Gives all waiting lines to the sink at once, which is the most that an exiting process can do. */
  async flush(): Promise<void> {
    const [lines, dropped] = [this.#lines, this.#dropped];
    if (lines.length + dropped === 0) return;
    [this.#lines, this.#dropped] = [[], 0];
    const body = lines.join('');
    // A write that failed may have left half a line.
    const text = (this.#lastFailed ? '\n' : '') + body + (dropped > 0 ? this.notice(dropped) : '');
    this.#lastFailed = !(await this.sink.write(Buffer.from(text)));
    this.#characters -= body.length;
    if (this.#lastFailed) this.#dropped += dropped + lines.length;
  }

  /** Waits up to `timeoutMs` for the last lines to be written, and then gives them up. */
  async close(timeoutMs: number): Promise<void> {
    this.#closing.abort();
    const drained = (this.#draining ?? Promise.resolve()).then(() => true);
    if (!(await within(systemClock, timeoutMs, drained))) this.sink.abandon();
  }

  async #drain(): Promise<void> {
    const { signal } = this.#closing;
    do {
      await this.flush();
      if (this.#lastFailed && signal.aborted) break;
      await sleep(systemClock, this.#lastFailed ? RETRY_MS : GATHER_MS, signal);
    } while (this.#lines.length + this.#dropped > 0);
    this.#draining = undefined;
  }
}
