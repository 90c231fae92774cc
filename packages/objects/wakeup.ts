import type { Clock } from '#runtime';

/** A condition variable for one waiter, who sleeps until it is signalled or a deadline passes. */
export class Wakeup {
  #wake: ((happened: boolean) => void) | undefined;

  constructor(private readonly clock: Clock) {}

  signal(): void {
    this.#wake?.(true);
  }

  /** Resolves to false if `deadline`, a time on `clock.elapsed()`, came before a signal. */
  wait(deadline = Infinity): Promise<boolean> {
    return new Promise((resolve) => {
      const wake = (happened: boolean): void => {
        cancel?.();
        if (this.#wake === wake) this.#wake = undefined;
        resolve(happened);
      };
      // Answers that queued up while this process was busy are read first, since that delay is not the devices' fault.
      const expire = (): void => this.clock.soon(() => wake(false));
      const cancel =
        deadline === Infinity
          ? undefined
          : this.clock.after(Math.max(1, Math.ceil(deadline - this.clock.elapsed())), expire);
      this.#wake = wake;
    });
  }
}
