import type { VNode } from 'preact';
import type { TimelineLane, TraceTimeline } from '#tracing';
import { formatMs } from '#tracing/words';
import type { Chart } from '../../views.js';
import { percent } from './common.js';

interface Props {
  story: TraceTimeline;
  charts: readonly Chart[];
  step: number;
  onStep: (step: number) => void;
}

const HUES = 5;

/** About six round times for the axis. */
function ticksFor(ms: number): number[] {
  const power = 10 ** Math.floor(Math.log10(ms / 6));
  const gap = power * ([1, 2, 5].find((factor) => power * factor * 8 >= ms) ?? 10);
  return Array.from({ length: Math.floor((ms * 0.96) / gap) + 1 }, (_, index) => index * gap);
}

const hueOf = (chart: Chart | undefined, state: string): string =>
  `hue-${Math.max(0, chart?.states.findIndex(({ id }) => id === state) ?? 0) % HUES}`;

function LaneName({ lane: { name, host, problem } }: { lane: TimelineLane }): VNode {
  return (
    <span class="who">
      <strong class={problem ? 'bad' : undefined}>{name}</strong>
      <span class="faint">{host}</span>
    </span>
  );
}

export function Timeline({ story: { lanes, events, ms }, charts, step, onStep }: Props): VNode {
  const length = Math.max(ms, 0.01);
  const place = (at: number): string => percent(at / length);
  const current = events[step];
  const byLane = lanes.map((): number[] => []);
  events.forEach(({ lane }, index) => byLane[lane]?.push(index));
  return (
    <div class="timeline">
      <div class="axis">
        {ticksFor(length).map((at) => (
          <span key={at} class="tick" style={{ left: place(at) }}>
            {at === 0 ? '0' : formatMs(at).replace(/\.0+ /, ' ')}
          </span>
        ))}
        {current && <span class="cursor" style={{ left: place(current.at) }} />}
      </div>
      {lanes.map((lane, index) => {
        const chart = charts.find(({ id }) => id === lane.machine);
        const times = byLane[index]?.map((at) => events[at]!.at) ?? [];
        let spans = 0;
        return (
          <div
            key={index}
            class={`lane ${current?.lane === index ? 'current' : ''} ${lane.problem ? 'troubled' : ''}`}
            data-lane={lane.name}
          >
            <LaneName lane={lane} />
            <div class="track">
              {!lane.machine && (
                <span
                  class="wait"
                  style={{ left: place(times[0]!), width: place(times.at(-1)! - times[0]!) }}
                />
              )}
              {byLane[index]?.map((at) => {
                const { state, text, trouble, at: time } = events[at]!;
                const span = state === null ? undefined : lane.spans[spans++];
                const took = span ? span.to - span.from : 0;
                const kind = chart?.states.find(({ id }) => id === state)?.kind ?? 'note';
                const isBar = state !== null && (kind === 'active' || took > 0);
                const shape = isBar ? `span ${hueOf(chart, state)}` : `pin ${trouble ? 'trouble' : kind}`;
                const title = [isBar ? `${state}, ${formatMs(took)}` : state, text]
                  .filter(Boolean)
                  .join(': ');
                return (
                  <button
                    key={at}
                    class={`${shape} ${at === step ? 'chosen' : ''}`}
                    style={{ left: place(time), width: isBar ? place(took) : undefined }}
                    title={title}
                    aria-label={title}
                    tabIndex={-1}
                    onClick={() => onStep(at)}
                  >
                    {isBar && <span>{state}</span>}
                  </button>
                );
              })}
            </div>
            <span class={`ending ${lane.problem ? 'bad' : 'faint'}`}>
              {lane.spans.at(-1)?.state ?? lane.problem?.replace(/^(was|gave|had a|is) |[:,].*/gs, '')}
            </span>
          </div>
        );
      })}
    </div>
  );
}
