// Turns the definition of an XState machine into the states and edges that the pages draw.
import type { AnyStateMachine, AnyStateNode, AnyTransitionDefinition } from 'xstate';
import { isFollower } from '#tracing';
import type { Chart, ChartEdge, ChartState } from './views.js';

function eventName(type: string): string {
  if (type.startsWith('xstate.done.')) return 'done';
  if (type.startsWith('xstate.error.')) return 'error';
  const delay = /^xstate\.after\.([^.]+)/.exec(type)?.[1];
  return delay ? `after ${delay}` : type || 'always';
}

function edgesOf(from: string, { eventType, target = [], guard }: AnyTransitionDefinition): ChartEdge[] {
  const event = eventName(eventType as string);
  const condition = typeof guard === 'string' ? guard : guard && 'if';
  const label = condition ? `${event} [${condition}]` : event;
  return target.map(({ key, tags }) => ({
    from,
    to: key,
    label,
    fault: tags.includes('fault') || (!guard && ['error', 'FAULT'].includes(event)),
  }));
}

const transitionsOf = (node: AnyStateNode): AnyTransitionDefinition[] => [
  ...[...node.transitions.values()].flat(),
  ...(node.always ?? []),
];

/** The states and transitions of a flat machine, read from its definition. */
export function chartOf({ id, root }: AnyStateMachine): Chart {
  const nodes: AnyStateNode[] = Object.values(root.states);
  const edges: ChartEdge[] = [];
  for (const node of nodes.filter(({ type }) => type !== 'final')) {
    for (const edge of [...transitionsOf(node), ...transitionsOf(root)].flatMap((one) =>
      edgesOf(node.key, one),
    )) {
      const twin = edges.find(({ from, to }) => from === edge.from && to === edge.to);
      if (twin)
        Object.assign(twin, { label: `${twin.label}, ${edge.label}`, fault: twin.fault && edge.fault });
      else edges.push(edge);
    }
  }
  const goal = nodes.find(({ type }) => type === 'final')?.key;
  const states = nodes.map(({ key, type, description = '', invoke }): ChartState => {
    const isFault = edges.every(({ to, fault }) => to !== key || fault);
    const invokes = invoke
      .map(({ src }) => src)
      .filter((name) => typeof name === 'string')
      .join(', ');
    return {
      id: key,
      kind: type !== 'final' ? 'active' : isFault ? 'fault' : key === goal ? 'goal' : 'final',
      description,
      invokes,
    };
  });
  return { id, initial: root.initial.target[0]?.key ?? '', follows: isFollower(id), states, edges };
}
