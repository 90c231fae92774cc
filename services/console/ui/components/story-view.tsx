import type { ComponentChildren, VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import type { TraceTimeline } from '#tracing';
import { formatMs, machineTitle } from '#tracing/words';
import type { Chart } from '../../views.js';
import { useLoaded } from '../api.js';
import { Card, dateTime, Problem, Prose } from './common.js';
import { OutcomeBadges, toneOf } from './outcome.js';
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
    // The list is as high as the charts beside it, which come later. An observer is also called when it begins.
    const observer = new ResizeObserver(() => {
      const item = list.current?.children[step] as HTMLElement | undefined;
      if (item) list.current?.scrollTo({ top: item.offsetTop - list.current.clientHeight / 2 });
    });
    if (list.current) observer.observe(list.current);
    return () => observer.disconnect();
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

function CurrentEvent({ story: { events, lanes }, step }: StepProps): VNode | null {
  const event = events[step];
  if (!event) return null;
  return (
    <p class={`now ${event.trouble ? 'bad' : ''}`} role="status">
      At {formatMs(event.at)}, <strong>{lanes[event.lane]?.name}</strong>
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
  );
}

/** It sticks to the edge of the screen, so that it is in view with the timeline above it and with the charts below. */
function Stepper(props: StepProps): VNode {
  const { story, step, onStep } = props;
  const last = story.events.length - 1;
  const move = (to: number): void => onStep(Math.max(0, Math.min(last, to)));
  // A button that is disabled would lose the focus, and the keyboard its place.
  const button = (name: string, to: number, title?: string): VNode => (
    <button aria-disabled={to < 0 || to > last || to === step} onClick={() => move(to)} title={title}>
      {name}
    </button>
  );
  useEffect(() => {
    const onKey = ({ key, target, altKey }: KeyboardEvent): void => {
      const by = { ArrowLeft: -1, ArrowRight: 1 }[key];
      if (by && !altKey && !(target instanceof HTMLInputElement)) move(step + by);
    };
    addEventListener('keydown', onKey);
    return () => removeEventListener('keydown', onKey);
  }, [step, last]);
  return (
    <section class="card stepper" aria-label="Steps">
      <CurrentEvent {...props} />
      <div class="row">
        <span class="faint">
          Event {step + 1} of {last + 1}
        </span>
        {button('First', 0)}
        {button('Back', step - 1, 'Left arrow')}
        {button('Next', step + 1, 'Right arrow')}
        {button('Last', last)}
      </div>
    </section>
  );
}

/** The view opens at the first trouble, or else at the end. */
export function StoryView({ story, children }: { story: TraceTimeline; children: ComponentChildren }): VNode {
  const { data: charts = [], error } = useLoaded<Chart[]>('charts');
  const [chosen, onStep] = useState<number | undefined>(undefined);
  const { events, lanes, sentences } = story;
  const firstTrouble = events.findIndex(({ trouble }) => trouble);
  const step = chosen ?? (firstTrouble < 0 ? events.length - 1 : firstTrouble);
  const isOther = (index: number): boolean =>
    index !== story.mainLane && charts.some(({ id }) => id === lanes[index]?.machine);
  const other =
    events.slice(0, step + 1).findLast((one) => isOther(one.lane))?.lane ??
    lanes.findIndex((_, index) => isOther(index));
  const hasCharts = lanes.some(({ machine }) => charts.some(({ id }) => id === machine));
  const stepping = { story, step, onStep };
  return (
    <>
      <div class="heading">
        <div>
          <h1>
            {story.title} <bdi class="light">{story.subject}</bdi>
          </h1>
          <p class="faint row">
            <OutcomeBadges of={story} /> {story.action && <span>{story.action}</span>}{' '}
            <code>{story.txn}</code> <time>{dateTime(story.startedAt)}</time>
          </p>
        </div>
        <div class="row">{children}</div>
      </div>
      <section
        class={`verdict small ${story.slow && toneOf(story) === 'good' ? 'warn' : toneOf(story)}`}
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
      <Problem
        tone="warn"
        text={error && `The charts could not be loaded, and are asked for again. ${error}`}
      />
      <Card title="Timeline">
        <Timeline {...stepping} charts={charts} />
      </Card>
      {events.length > 0 && <Stepper {...stepping} />}
      <div class={hasCharts ? 'beside' : 'alone'}>
        <div class="stack">
          <LaneChart story={story} step={step} lane={story.mainLane} charts={charts} />
          <LaneChart story={story} step={step} lane={other} charts={charts} />
        </div>
        <Events {...stepping} />
      </div>
    </>
  );
}
