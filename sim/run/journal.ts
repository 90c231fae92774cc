import type { Run, RunTrace, Tracer } from '#runtime';
import type { Violation } from '../check/history.js';
import type { VERSION_CHECKS } from '../check/versions/history.js';
import { Counts } from '../counts.js';

/** Checks that apply only in some situations, and paths that few runs take. A sweep says how often each came up. */
export const CHECKS = [
  'devices gone: read',
  'devices gone: write',
  'm devices gone: read',
  'm devices gone: write',
  'healthy: read',
  'healthy: write',
  'health: over a faulty disk',
  'reclaim: with a device excused',
  'reclaim: early',
  'packs: overwritten by a file',
  'packs: overwritten by a packed archive',
  'packs: rot',
  'expiry: raced by a write',
  'parts: freed among faults',
  'parts: upload resumed',
  'parts: read while replaced',
  'parts: Complete repeated',
] as const;

/** What one seed did and found. The lines of text are formatted only for a replay. */
export class Journal implements Tracer {
  readonly violations: Violation[] = [];
  readonly faults = new Counts();
  readonly checks = new Counts<(typeof CHECKS | typeof VERSION_CHECKS)[number]>();
  /** By `machine.state`. */
  readonly states = new Counts();
  now: () => number = () => 0;
  /** Gets every machine's run too. */
  tracer: Tracer | undefined;

  constructor(private readonly print?: (line: string) => void) {}

  note(words: () => string): void {
    this.print?.(`${(this.now() / 1000).toFixed(4).padStart(9)}  ${words()}`);
  }

  fault(kind: string, target: string): void {
    this.faults.add(kind);
    this.note(() => `FAULT ${kind}: ${target}`);
  }

  begin(run: Run): RunTrace {
    const trace = this.tracer?.begin(run);
    return {
      entered: (state, done, cause) => {
        this.states.add(`${run.machine}.${state}`);
        trace?.entered(state, done, cause);
      },
      note: (text, device, kind) => {
        this.note(() => `  ${run.txn} ${run.machine}: ${device ?? run.lane} ${text}`);
        trace?.note(text, device, kind);
      },
    };
  }
}
