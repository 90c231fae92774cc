// How a trace's verdict is shown. Only a success is green.
import type { VNode } from 'preact';
import type { TraceSummary } from '#tracing';
import { outcomeWord } from '#tracing/words';
import { Badge, type Tone } from './common.js';

const TONES: Record<string, Tone> = { ok: 'good', running: 'busy', degraded: 'warn', failed: 'bad' };

export const toneOf = (summary: TraceSummary): Tone => TONES[outcomeWord(summary)] ?? 'plain';

export function OutcomeBadges({ of }: { of: TraceSummary }): VNode {
  return (
    <>
      <Badge tone={toneOf(of)}>{outcomeWord(of)}</Badge> {of.slow && <Badge tone="warn">slow</Badge>}
    </>
  );
}
