import { type EdgeLabel, Graph, type GraphLabel, layout, type NodeLabel } from '@dagrejs/dagre';
import type { Chart, ChartEdge, ChartState } from '../../views.js';

interface Point {
  x: number;
  y: number;
}

export interface Layout {
  width: number;
  height: number;
  states: (ChartState & Point)[];
  edges: (ChartEdge & Point & { path: string })[];
}

export const STATE = { width: 124, height: 50 };
/** Room for the initial arrow, and for the badges. */
const MARGIN = { marginx: 30, marginy: 14 };
const LETTER_WIDTH = 6.4;
const LINE_HEIGHT = 14;

const round = ({ x = 0, y = 0 }: Partial<Point>): Point => ({ x: Math.round(x), y: Math.round(y) });

/** Through the ends, and smoothly past the points between. */
function curve(points: readonly Point[]): string {
  const text = (point: Point): string => Object.values(round(point)).join(' ');
  const bends = points.slice(1, -1).map((point, index) => {
    const next = points[index + 2]!;
    const end = index + 3 === points.length ? next : { x: (point.x + next.x) / 2, y: (point.y + next.y) / 2 };
    return `Q${text(point)} ${text(end)}`;
  });
  return `M${text(points[0]!)}${bends.join('') || `L${text(points.at(-1)!)}`}`;
}

export const linesOf = ({ label }: ChartEdge): string[] => label.split(', ');

export function layOut({ states, edges }: Chart): Layout {
  const graph = new Graph<GraphLabel, NodeLabel, EdgeLabel>();
  graph.setGraph({ rankdir: 'LR', nodesep: 22, edgesep: 14, ranksep: 26, ...MARGIN });
  for (const { id } of states) graph.setNode(id, { ...STATE });
  for (const edge of edges) {
    const lines = linesOf(edge);
    const width = Math.max(...lines.map(({ length }) => length)) * LETTER_WIDTH;
    // Heavy edges are kept short and straight, so the way to success reads as one line.
    graph.setEdge(edge.from, edge.to, {
      width,
      height: lines.length * LINE_HEIGHT,
      labelpos: 'c',
      weight: edge.fault ? 1 : 8,
    });
  }
  layout(graph);
  const { width = 0, height = 0 } = graph.graph();
  return {
    width: Math.ceil(width),
    height: Math.ceil(height),
    states: states.map((state) => ({ ...state, ...round(graph.node(state.id)) })),
    edges: edges.map((edge) => {
      const placed = graph.edge(edge.from, edge.to);
      return { ...edge, ...round(placed), path: curve(placed.points ?? []) };
    }),
  };
}
