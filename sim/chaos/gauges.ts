// Samples memory and open files during a chaos run, to find leaks.
import { readdirSync, readFileSync } from 'node:fs';
import type { Cluster } from './cluster.js';

/** With this in `NODE_OPTIONS`, `Gauges.sampleHeap` can ask a process for its live memory. */
export const PROBE_OPTION = `--import=${new URL('probe.js', import.meta.url).href}`;
/** There are few samples, since a forced collection changes what it measures. */
export const HEAP_SAMPLES = 12;
/** A process that is younger is still warming up, and says nothing about leaks. */
export const MIN_JUDGED_SECONDS = 300;
const MIB = 2 ** 20;

/**
 * How far the last quarter may lie above the second. Resident memory swings by 32 MiB with V8's young generation, and
 * so hides a slow leak that the live heap shows. That grows a little with compiled code and the bounded traces. Live
 * buffers include a pool of up to 32 MiB.
 */
const SLACK = {
  'MiB resident': { factor: 1.1, plus: 32 },
  'MiB live heap': { factor: 1.1, plus: 3 },
  'MiB live buffers': { factor: 1, plus: 32 },
  'open files': { factor: 1.15, plus: 8 },
};
type Gauge = keyof typeof SLACK;

function quarterMedians(values: readonly number[]): number[] {
  const quarter = values.length / 4;
  return [0, 1, 2, 3].map((at) => {
    const part = values.slice(at * quarter, (at + 1) * quarter).sort((a, b) => a - b);
    return part[part.length >> 1] ?? NaN;
  });
}

/** The first quarter is the warm-up. A gauge that could not be read is not level. */
export function isLevel(gauge: Gauge, values: readonly number[]): boolean {
  const [, second = NaN, , last = NaN] = quarterMedians(values);
  return last <= second * SLACK[gauge].factor + SLACK[gauge].plus;
}

/** Memory and open files of the processes that are never killed. */
export class Gauges {
  readonly #samples: Map<string, { resident: number[]; files: number[] }>;

  constructor(
    private readonly cluster: Pick<Cluster, 'processes'>,
    names: readonly string[],
  ) {
    this.#samples = new Map(names.map((name) => [name, { resident: [], files: [] }]));
  }

  read(): void {
    for (const [name, { resident, files }] of this.#samples) {
      const folder = `/proc/${this.cluster.processes.get(name)?.pid}`;
      try {
        const kib = /VmRSS:\s+(\d+)/.exec(readFileSync(`${folder}/status`, 'utf8'))?.[1];
        files.push(readdirSync(`${folder}/fd`).length);
        if (kib) resident.push(Number(kib) / 1024);
      } catch {
        // It has just died, or this is not Linux.
      }
    }
  }

  sampleHeap(): void {
    for (const name of this.#samples.keys()) {
      const gauged = this.cluster.processes.get(name);
      if (gauged?.running) process.kill(gauged.pid, 'SIGUSR2');
    }
  }

  /** Medians by quarter of the run, and those of the lines that are not level. */
  report(): { lines: string[]; leaks: string[] } {
    const lines: string[] = [];
    const leaks: string[] = [];
    for (const [name, { resident, files }] of this.#samples) {
      const heapSamples = [
        ...(this.cluster.processes.get(name)?.output ?? '').matchAll(/live bytes (\d+) (\d+)/g),
      ];
      const series: Record<Gauge, number[]> = {
        'MiB resident': resident,
        'MiB live heap': heapSamples.map(([, heap]) => Number(heap) / MIB),
        'MiB live buffers': heapSamples.map(([, , buffers]) => Number(buffers) / MIB),
        'open files': files,
      };
      for (const [gauge, values] of Object.entries(series) as [Gauge, number[]][]) {
        const cells = quarterMedians(values).map((value) =>
          value.toFixed(Number(gauge !== 'open files')).padStart(7),
        );
        const line = `${name.padEnd(14)}${gauge.padEnd(17)}${cells.join('')}`;
        lines.push(line);
        if (!isLevel(gauge, values)) leaks.push(line);
      }
    }
    return { lines, leaks };
  }
}
