import type { TransferBytes } from '#repair';
import type { Clock } from '#runtime';

const WINDOW_MS = 30_000;
const SAMPLE_MS = 1000;

interface Sample {
  at: number;
  objects: number;
  archiveBytes: number;
}

/** What one reconstructor has done, and how fast lately. */
export class RepairMeter {
  objects = 0;
  archiveBytes = 0;
  crossRegionBytes = 0;
  failures = 0;
  lastFailure: string | null = null;
  #samples: Sample[] = [];

  constructor(private readonly clock: Clock) {}

  /** Call it before doing work, so that the rates leave out the idle time before that. */
  sample(): void {
    const at = this.clock.elapsed();
    if (at - (this.#samples.at(-1)?.at ?? -Infinity) < SAMPLE_MS) return;
    this.#samples = [...this.#recent(), { at, objects: this.objects, archiveBytes: this.archiveBytes }];
  }

  count({ archiveBytes, crossRegionBytes }: TransferBytes): void {
    this.archiveBytes += archiveBytes;
    this.crossRegionBytes += crossRegionBytes;
  }

  rates(): { objectsPerSecond: number; bytesPerSecond: number } {
    const [first = this.#samples.at(-1)] = this.#recent();
    if (!first) return { objectsPerSecond: 0, bytesPerSecond: 0 };
    const seconds = Math.max(SAMPLE_MS, this.clock.elapsed() - first.at) / 1000;
    return {
      objectsPerSecond: (this.objects - first.objects) / seconds,
      bytesPerSecond: (this.archiveBytes - first.archiveBytes) / seconds,
    };
  }

  #recent(): Sample[] {
    return this.#samples.filter(({ at }) => this.clock.elapsed() - at < WINDOW_MS);
  }
}
