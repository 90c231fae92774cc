import type { ComponentChildren, VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import type { Chart } from '../../views.js';
import { type Layout, layOut, STATE } from './layout.js';

export interface StateLook {
  /** The line below the state's name. */
  caption?: string;
  /** The number of runs that are in the state now. */
  active?: number;
  shade?: 'lit' | 'visited' | 'unvisited';
}

interface Props {
  look?: (state: string) => StateLook;
  /** The states of one run so far, whose transitions stand out. */
  path?: readonly string[];
}

const LEAST_SCALE = 0.7;

function InitialArrow({ layout: { states, runsDown } }: { layout: Layout }): VNode {
  const { x = 0, y = 0 } = states.find(({ initial }) => initial) ?? {};
  const place = runsDown
    ? `translate(${x + STATE.width / 2} ${y}) rotate(90)`
    : `translate(${x} ${y + STATE.height / 2})`;
  return (
    <g class="edge" transform={place}>
      <circle cx="-23" r="4" />
      <path d="M-23 0H0" marker-end="url(#arrow)" />
    </g>
  );
}

function State({ state, look }: { state: Layout['states'][number]; look: StateLook }): VNode {
  const { width, height } = STATE;
  const { caption = state.invokes && `invoke ${state.invokes}`, active = 0, shade } = look;
  const badge = 14 + 7 * String(active).length;
  return (
    <g
      class={['state', state.kind, shade].filter(Boolean).join(' ')}
      data-state={state.id}
      transform={`translate(${state.x} ${state.y})`}
    >
      <title>{state.description}</title>
      <rect width={width} height={height} rx="10" />
      {state.kind !== 'active' && (
        <rect class="ring" x="3" y="3" width={width - 6} height={height - 6} rx="7" />
      )}
      <text class="name" x={width / 2} y={caption ? 22 : 30}>
        {state.id}
      </text>
      {caption && (
        <text class="caption" x={width / 2} y="38">
          {caption}
        </text>
      )}
      {active > 0 && (
        <g class="active-runs">
          <rect x={width + 6 - badge} y="-9" width={badge} height="19" rx="9.5" />
          <text x={width + 6 - badge / 2} y="4.5">
            {active}
          </text>
        </g>
      )}
    </g>
  );
}

export function Drawing({
  layout,
  look,
  path = [],
  children,
}: Props & { layout: Layout; children?: ComponentChildren }): VNode {
  const { id, width, height, states, edges } = layout;
  const isTaken = (from: string, to: string): boolean =>
    path.some((state, at) => state === from && path[at + 1] === to);
  return (
    <svg
      class="chart"
      xmlns="http://www.w3.org/2000/svg"
      width={width}
      height={height}
      viewBox={`0 0 ${width} ${height}`}
      role="img"
      aria-label={`The ${id} machine`}
    >
      {children}
      <marker
        id="arrow"
        viewBox="0 0 8 8"
        refX="7.5"
        refY="4"
        markerWidth="8"
        markerHeight="8"
        markerUnits="userSpaceOnUse"
        orient="auto"
      >
        <path d="M0 0.5L8 4L0 7.5z" />
      </marker>
      <InitialArrow layout={layout} />
      {edges.map((edge) => (
        <g
          key={`${edge.from} ${edge.to}`}
          class={['edge', edge.fault && 'fault', isTaken(edge.from, edge.to) && 'taken']
            .filter(Boolean)
            .join(' ')}
        >
          <path d={edge.path} marker-end="url(#arrow)" />
          <text x={edge.x} y={edge.y + 3}>
            {edge.label}
          </text>
        </g>
      ))}
      {states.map((state) => (
        <State key={state.id} state={state} look={look?.(state.id) ?? {}} />
      ))}
    </svg>
  );
}

export function Statechart({ chart, ...props }: Props & { chart: Chart }): VNode {
  const [layout, setLayout] = useState<Layout | undefined>(undefined);
  useEffect(() => void layOut(chart).then(setLayout), [chart]);
  const frame = useRef<HTMLDivElement>(null);
  const current = props.path?.at(-1);
  // Where the chart scrolls, its left edge may hold nothing but arrows. So it follows the run, or opens at its start.
  useEffect(() => {
    const state = layout?.states.find(({ id, initial }) => (current ? id === current : initial));
    if (!layout || !state || !frame.current) return;
    const { scrollWidth, clientWidth } = frame.current;
    frame.current.scrollLeft = ((state.x + STATE.width / 2) / layout.width) * scrollWidth - clientWidth / 2;
  }, [layout, current]);
  if (!layout) return <p class="empty loading">Loading…</p>;
  // In a narrow window the chart scrolls, rather than shrink until it cannot be read.
  return (
    <div class="chart-frame" ref={frame} style={{ '--least': `${Math.round(layout.width * LEAST_SCALE)}px` }}>
      <Drawing layout={layout} {...props} />
    </div>
  );
}
