import { readdirSync, readFileSync } from 'node:fs';
import type { Cluster } from './cluster.js';

interface Sample {
  mib: number;
  files: number;
}

/** Below this many samples a process is still warming up, and says nothing about leaks. */
const MIN_SAMPLES = 60;
const SLACK = { factor: 1.15, mib: 16, files: 8 };

function sample(pid: number): Sample | undefined {
  try {
    const kib = /VmRSS:\s+(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))?.[1];
    return kib ? { mib: Number(kib) / 1024, files: readdirSync(`/proc/${pid}/fd`).length } : undefined;
  } catch {
    return undefined; // It has just died, or this is not Linux.
  }
}

function median(values: number[]): number {
  return values.sort((a, b) => a - b)[values.length >> 1] ?? NaN;
}

/** Resident memory and open files of the processes that are never killed. */
export class Gauges {
  readonly #samples: Map<string, Sample[]>;

  constructor(
    private readonly cluster: Cluster,
    names: readonly string[],
  ) {
    this.#samples = new Map(names.map((name) => [name, []]));
  }

  read(): void {
    for (const [name, samples] of this.#samples) {
      const now = sample(this.cluster.processes.get(name)?.pid ?? 0);
      if (now) samples.push(now);
    }
  }

  /** Medians by quarter of the run. The first quarter is the warm-up, so the last is held to the second. */
  report(): { lines: string[]; leaks: string[] } {
    const lines: string[] = [];
    const leaks: string[] = [];
    for (const [name, samples] of this.#samples) {
      for (const [field, unit] of [
        ['mib', 'MiB resident'],
        ['files', 'open files'],
      ] as const) {
        const quarter = samples.length / 4;
        const medians = [0, 1, 2, 3].map((at) =>
          Math.round(median(samples.slice(at * quarter, (at + 1) * quarter).map((each) => each[field]))),
        );
        const line = `${name.padEnd(14)}${unit.padEnd(14)}${medians.map((value) => String(value).padStart(6)).join('')}`;
        lines.push(line);
        if (samples.length >= MIN_SAMPLES && medians[3]! > medians[1]! * SLACK.factor + SLACK[field])
          leaks.push(line);
      }
    }
    return { lines, leaks };
  }
}
