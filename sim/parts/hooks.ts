import type { Cancel } from '#runtime';

export type Hook<Subject, Verdict> = (subject: Subject) => Verdict | undefined | void;

/** Lets tests and faults watch a step and decide its fate. The first verdict counts. */
export class Hooks<Subject, Verdict> {
  readonly #hooks = new Set<Hook<Subject, Verdict>>();

  add(hook: Hook<Subject, Verdict>): Cancel {
    this.#hooks.add(hook);
    return () => this.#hooks.delete(hook);
  }

  ask(subject: Subject): Verdict | undefined {
    for (const hook of this.#hooks) {
      const verdict = hook(subject);
      if (verdict) return verdict;
    }
    return undefined;
  }
}
