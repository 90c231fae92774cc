/** Runs one piece of work for a while, and gives its CPU seconds per call. */
export type Trial = () => number | Promise<number>;

/** Measures the CPU time of all threads, so that garbage collection counts and other programs' load does not. */
export function cpuTrial(work: () => unknown, seconds: number): Trial {
  return () => {
    const start = process.cpuUsage();
    let calls = 0;
    let spent = 0;
    for (let batch = 1; spent < seconds; batch = Math.ceil(calls / 2)) {
      for (let i = 0; i < batch; i++) work();
      calls += batch;
      const { user, system } = process.cpuUsage(start);
      spent = (user + system) / 1e6;
    }
    return spent / calls;
  };
}

/** Each trial's best time. They take turns, so that a busy moment does not fall on one alone. */
export async function bestOf(rounds: number, trials: readonly Trial[]): Promise<number[]> {
  const best = trials.map(() => Infinity);
  for (let round = 0; round < rounds; round++) {
    for (const [position, trial] of trials.entries())
      best[position] = Math.min(best[position]!, await trial());
  }
  return best;
}
