import { grouped } from '#runtime';

/** `grouped` for each key: callers who want the same work done share a run that began after their call. */
export class SharedRuns {
  readonly #groups = new Map<string, { run: () => Promise<void>; callers: number }>();

  async run(key: string, work: () => Promise<void>): Promise<void> {
    const group = this.#groups.get(key) ?? { run: grouped(work), callers: 0 };
    this.#groups.set(key, group);
    group.callers++;
    try {
      await group.run();
    } finally {
      group.callers--;
      if (group.callers === 0) this.#groups.delete(key);
    }
  }
}
