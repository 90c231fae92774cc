import type { Caller } from '#protocol';

/** Clients that make fewer calls than this in a second do not suffer from repair. */
const PRESSED_CALLS_PER_TICK = 100;

type AnyHandler = (request: never, caller: Caller) => unknown;

/** Tells whether clients keep this process busy, so that background work can give way. */
export class ClientLoad {
  #calls = 0;
  #callsBefore = 0;

  get pressed(): boolean {
    return Math.max(this.#calls, this.#callsBefore) >= PRESSED_CALLS_PER_TICK;
  }

  /** Wraps the handlers, so that the calls that clients make to them are counted. */
  counting<H extends Record<string, AnyHandler>>(handlers: H): H {
    const counted = Object.entries(handlers).map(([name, handler]): [string, AnyHandler] => [
      name,
      (request, caller) => {
        if (!caller.isBackground) this.#calls++;
        return handler(request, caller);
      },
    ]);
    return Object.fromEntries(counted) as H;
  }

  /** Call it once a second. */
  tick(): void {
    this.#callsBefore = this.#calls;
    this.#calls = 0;
  }
}
