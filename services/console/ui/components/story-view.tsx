import type { ComponentChildren, VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import type { TraceTimeline } from '#tracing';
import { formatMs, machineTitle } from '#tracing/words';
import type { Chart } from '../../views.js';
import { useLoaded } from '../api.js';
import { Card, dateTime, OutcomeBadges, Prose, toneOf } from './common.js';
import { Statechart, type StateLook } from './statechart.js';
import { Timeline } from './timeline.js';

interface StepProps {
  story: TraceTimeline;
  step: number;
  onStep: (step: number) => void;
}

/** One lane's machine, as it stood at an event. */
function LaneChart({
  story,
  step,
  lane: index,
  charts,
}: {
  story: TraceTimeline;
  step: number;
  lane: number;
  charts: Chart[];
}): VNode | null {
  const lane = story.lanes[index];
  const chart = charts.find(({ id }) => id === lane?.machine);
  if (!lane || !chart) return null;
  const path = story.events
    .slice(0, step + 1)
    .flatMap((event) => (event.lane === index && event.state) || []);
  const look = (state: string): StateLook => {
    const ms = lane.spans
      .filter((span) => span.state === state)
      .reduce((sum, { from, to }) => sum + to - from, 0);
    const shade = state === path.at(-1) ? 'lit' : path.includes(state) ? 'visited' : 'unvisited';
    return { shade, caption: shade !== 'unvisited' && ms > 0 ? formatMs(ms) : '' };
  };
  return (
    <Card
      title={`${machineTitle(chart.id)} on ${lane.name}`}
      aside={chart.states.find(({ id }) => id === path.at(-1))?.description ?? 'It has not begun.'}
    >
      <Statechart chart={chart} look={look} path={path} />
    </Card>
  );
}

function Events({ story: { events, lanes }, step, onStep }: StepProps): VNode {
  const list = useRef<HTMLOListElement>(null);
  useEffect(() => {
    const item = list.current?.children[step] as HTMLElement | undefined;
    if (item) list.current?.scrollTo({ top: item.offsetTop - list.current.clientHeight / 2 });
  }, [step]);
  return (
    <Card title="Events">
      <ol class="events" ref={list}>
        {events.map(({ at, lane, state, text, trouble }, index) => (
          <li
            key={index}
            class={trouble ? 'bad' : undefined}
            aria-current={index === step ? 'step' : undefined}
            onClick={() => onStep(index)}
          >
            <span class="faint">{formatMs(at)}</span>
            <strong>{lanes[lane]?.name}</strong>
            <span>
              <Prose text={[state, text].filter(Boolean).join(': ')} />
            </span>
          </li>
        ))}
      </ol>
    </Card>
  );
}

function Stepper({ story: { events }, step, onStep }: StepProps): VNode {
  const last = events.length - 1;
  useEffect(() => {
    const onKey = ({ key, target, altKey }: KeyboardEvent): void => {
      const move = { ArrowLeft: -1, ArrowRight: 1 }[key];
      if (move && !altKey && !(target instanceof HTMLInputElement))
        onStep(Math.max(0, Math.min(last, step + move)));
    };
    addEventListener('keydown', onKey);
    return () => removeEventListener('keydown', onKey);
  }, [step, last]);
  return (
    <div class="row">
      <span>
        Event {step + 1} of {events.length}
      </span>
      <button disabled={step <= 0} onClick={() => onStep(0)}>
        First
      </button>
      <button disabled={step <= 0} onClick={() => onStep(step - 1)} title="Left arrow">
        Back
      </button>
      <button disabled={step >= last} onClick={() => onStep(step + 1)} title="Right arrow">
        Next
      </button>
      <button disabled={step >= last} onClick={() => onStep(last)}>
        Last
      </button>
    </div>
  );
}

/** The view opens at the first trouble, or else at the end. */
export function StoryView({ story, children }: { story: TraceTimeline; children: ComponentChildren }): VNode {
  const charts = useLoaded<Chart[]>('charts').data ?? [];
  const [chosen, onStep] = useState<number | undefined>(undefined);
  const { events, lanes, sentences } = story;
  const firstTrouble = events.findIndex(({ trouble }) => trouble);
  const step = chosen ?? (firstTrouble < 0 ? events.length - 1 : firstTrouble);
  const event = events[step];
  const lane = event && lanes[event.lane];
  const lead = lanes.findIndex(
    ({ machine, subject }) => machine === story.machine && subject === story.subject,
  );
  const isOther = (index: number): boolean => index !== lead && !!lanes[index]?.machine;
  const other =
    events.slice(0, step + 1).findLast((one) => isOther(one.lane))?.lane ??
    lanes.findIndex((_, index) => isOther(index));
  const stepping = { story, step, onStep };
  return (
    <>
      <div class="heading">
        <div>
          <h1>
            {machineTitle(story.machine)} <bdi class="light">{story.subject}</bdi>
          </h1>
          <p class="faint row">
            <OutcomeBadges {...story} /> <code>{story.txn}</code> <time>{dateTime(story.startedAt)}</time>
          </p>
        </div>
        <div class="row">{children}</div>
      </div>
      <section
        class={`verdict small ${story.slow && story.outcome === 'ok' ? 'warn' : toneOf(story.outcome)}`}
        aria-label="What happened"
      >
        {sentences.map((text, index) =>
          index === 0 ? (
            <h2 key={index}>{text}</h2>
          ) : (
            <p key={index}>
              <Prose text={text} />
            </p>
          ),
        )}
      </section>
      <Card title="Timeline" aside={<Stepper {...stepping} />}>
        <Timeline {...stepping} charts={charts} />
        {event && lane && (
          <p class={`now ${event.trouble ? 'bad' : ''}`} role="status">
            At {formatMs(event.at)}, <strong>{lane.name}</strong>
            {event.state ? (
              <>
                {' '}
                enters <strong>{event.state}</strong>
                {event.text ? ': ' : '.'}
              </>
            ) : (
              ' '
            )}
            <Prose text={event.text ?? ''} />
          </p>
        )}
      </Card>
      <div class="beside">
        <div class="stack">
          <LaneChart story={story} step={step} lane={lead} charts={charts} />
          <LaneChart story={story} step={step} lane={other} charts={charts} />
        </div>
        <Events {...stepping} />
      </div>
    </>
  );
}
