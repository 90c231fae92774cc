import type { ElkExtendedEdge, ElkNode, ElkPoint } from 'elkjs/lib/elk-api.js';
import type { Chart, ChartEdge, ChartState } from '../../views.js';

export interface Layout {
  id: string;
  width: number;
  height: number;
  runsDown: boolean;
  /** States are placed by their top left corners. */
  states: (ChartState & ElkPoint & { initial: boolean })[];
  /** Edges are placed by the middles of their labels. */
  edges: (ChartEdge & ElkPoint & { path: string })[];
}

export const STATE = { width: 124, height: 50 };
/** A chart that would be wider than this runs down the page, so that it can be read without scrolling sideways. */
const MAX_WIDTH = 1200;
const LETTER_WIDTH = { small: 5.8, capital: 7.4 };
const LABEL_HEIGHT = 13;
const CORNER = 8;

const OPTIONS = {
  'elk.algorithm': 'layered',
  'elk.spacing.nodeNode': '18',
  'elk.spacing.edgeNode': '14',
  'elk.spacing.edgeEdge': '14',
  'elk.spacing.edgeLabel': '1',
  'elk.layered.spacing.nodeNodeBetweenLayers': '12',
  'elk.layered.spacing.edgeNodeBetweenLayers': '12',
  'elk.layered.spacing.edgeEdgeBetweenLayers': '8',
  'elk.layered.cycleBreaking.strategy': 'MODEL_ORDER',
  'elk.layered.considerModelOrder.strategy': 'PREFER_EDGES',
  'elk.layered.nodePlacement.strategy': 'NETWORK_SIMPLEX',
  'elk.layered.edgeLabels.centerLabelPlacementStrategy': 'TAIL_LAYER',
};

const ACROSS = {
  'elk.direction': 'RIGHT',
  // Room for the initial arrow, and for the badges.
  'elk.padding': '[top=12,left=30,bottom=6,right=10]',
  'elk.spacing.portsSurrounding': '[top=15,bottom=3,left=0,right=0]',
  'elk.layered.edgeLabels.sideSelection': 'ALWAYS_UP',
};

const DOWN = {
  'elk.direction': 'DOWN',
  'elk.padding': '[top=32,left=10,bottom=10,right=10]',
  'elk.spacing.portsSurrounding': '[top=0,bottom=0,left=20,right=10]',
  'elk.spacing.edgeLabel': '4',
  'elk.layered.spacing.nodeNodeBetweenLayers': '10',
  'elk.layered.spacing.edgeNodeBetweenLayers': '10',
  'elk.layered.spacing.edgeEdgeBetweenLayers': '6',
  'elk.layered.edgeLabels.sideSelection': 'ALWAYS_DOWN',
};

/** Arrows start from the top, so that a row of states is level however many each has. */
const STATE_OPTIONS = { 'elk.portAlignment.default': 'BEGIN' };

const rounded = ({ x = 0, y = 0 }: Partial<ElkPoint>): ElkPoint => ({ x: Math.round(x), y: Math.round(y) });

/** An SVG path through the points, with round corners. */
function pathOf(points: readonly ElkPoint[]): string {
  const text = (point: ElkPoint): string => Object.values(rounded(point)).join(' ');
  const towards = (from: ElkPoint, to: ElkPoint): string => {
    const share = Math.min(0.5, CORNER / Math.hypot(to.x - from.x, to.y - from.y));
    return text({ x: from.x + (to.x - from.x) * share, y: from.y + (to.y - from.y) * share });
  };
  return points
    .map((point, at) => {
      const [before, after] = [points[at - 1], points[at + 1]];
      if (!before || !after) return (before ? 'L' : 'M') + text(point);
      return `L${towards(point, before)}Q${text(point)} ${towards(point, after)}`;
    })
    .join('');
}

function edgeFor({ from, to, label, fault }: ChartEdge, index: number, { states }: Chart): ElkExtendedEdge {
  const capitals = label.replace(/[^A-Z]/g, '').length;
  const width = capitals * LETTER_WIDTH.capital + (label.length - capitals) * LETTER_WIDTH.small;
  // States are written in the order of the way to success, which should read as one straight line.
  const place = (state: string): number => states.findIndex(({ id }) => id === state);
  const leadsOn =
    place(to) === place(from) + 1 || place(to) === states.findIndex(({ kind }) => kind === 'goal');
  return {
    id: `edge ${index}`,
    sources: [from],
    targets: [to],
    labels: [{ text: label, width, height: LABEL_HEIGHT }],
    layoutOptions: { 'elk.layered.priority.straightness': leadsOn && !fault ? '10' : '0' },
  };
}

export async function layOut(chart: Chart): Promise<Layout> {
  // The layout library is far larger than all the rest, so only a page with a chart loads it.
  const { default: Elk } = await import('elkjs/lib/elk.bundled.js');
  const arrange = (direction: typeof ACROSS): Promise<ElkNode> =>
    new Elk().layout<ElkNode>({
      id: `machine ${chart.id}`,
      layoutOptions: { ...OPTIONS, ...direction },
      children: chart.states.map(({ id }) => ({ id, ...STATE, layoutOptions: STATE_OPTIONS })),
      edges: chart.edges.map((edge, index) => edgeFor(edge, index, chart)),
    });
  const across = await arrange(ACROSS);
  const graph = (across.width ?? 0) > MAX_WIDTH ? await arrange(DOWN) : across;
  const { x: width, y: height } = rounded({ x: graph.width, y: graph.height });
  const placedEdges: ElkExtendedEdge[] = graph.edges ?? [];
  return {
    id: chart.id,
    width,
    height,
    runsDown: graph !== across,
    states: chart.states.map((state, at) => ({
      ...state,
      ...rounded(graph.children?.[at] ?? {}),
      initial: state.id === chart.initial,
    })),
    edges: chart.edges.map((edge, at) => {
      const { sections = [], labels = [] } = placedEdges[at] ?? {};
      const { x = 0, y = 0, width = 0 } = labels[0] ?? {};
      const points = sections.flatMap(({ startPoint, bendPoints = [], endPoint }) => [
        startPoint,
        ...bendPoints,
        endPoint,
      ]);
      return { ...edge, ...rounded({ x: x + width / 2, y: y + LABEL_HEIGHT / 2 }), path: pathOf(points) };
    }),
  };
}
