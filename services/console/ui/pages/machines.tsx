import type { VNode } from 'preact';
import { useRef } from 'preact/hooks';
import type { MachineTotals } from '#protocol';
import { formatMs, machineTitle, plural } from '#tracing/words';
import type { Chart, MachinesView } from '../../views.js';
import { useLoaded } from '../api.js';
import { Card, count, Pending, Problem, Silent, Stale } from '../components/common.js';
import { Statechart, type StateLook } from '../components/statechart.js';
import { linkTo } from '../route.js';

const REFRESH_MS = 1000;
const RATE_SAMPLES = 6;
const compact = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 3 }).format;

const times = (entries: number): string => (entries < 10_000 ? `${count(entries)}×` : compact(entries));

const totalsIn = (view: MachinesView | undefined, id: string): MachineTotals | undefined =>
  view?.machines.find(({ machine }) => machine === id);
const finished = (totals: MachineTotals | undefined): number =>
  totals?.durations.reduce((sum, runs) => sum + runs, 0) ?? 0;

function Summary({ chart: { id, follows }, views }: { chart: Chart; views: readonly MachinesView[] }): VNode {
  const [first, last] = [views[0], views.at(-1)];
  const totals = totalsIn(last, id);
  const runs = finished(totals);
  if (!first || !last) return <></>;
  if (!totals || runs === 0) return <>No run has finished yet</>;
  const rate = (1000 * Math.max(0, runs - finished(totalsIn(first, id)))) / (last.at - first.at || 1);
  const trouble = (only: 'failed' | 'degraded', tone: string): VNode | false =>
    totals[only] > 0 && (
      <a class={tone} href={linkTo('traces', follows ? {} : { only, machine: id })}>
        {count(totals[only])} {only}
      </a>
    );
  return (
    <div class="row wide">
      {trouble('failed', 'bad')}
      {trouble('degraded', 'warn')}
      <span>{plural(runs, 'run')}</span>
      <span>{formatMs(totals.ms / runs)} on average</span>
      {first !== last && <span>{rate > 0 ? `${rate.toFixed(rate < 10 ? 1 : 0)} a second` : 'idle'}</span>}
    </div>
  );
}

function Machine({ chart, views }: { chart: Chart; views: readonly MachinesView[] }): VNode {
  const totals = totalsIn(views.at(-1), chart.id);
  const look = (id: string): StateLook => {
    const state = totals?.states.find((one) => one.state === id);
    if (!state) return { caption: '', shade: 'unvisited' };
    const { entered, active, ms } = state;
    const mean = ms > 0 ? ` · ${formatMs(ms / (entered - active))}` : '';
    return { caption: times(entered) + mean, active, shade: active > 0 ? 'visited' : undefined };
  };
  return (
    <Card title={machineTitle(chart.id)} aside={<Summary chart={chart} views={views} />}>
      <Statechart chart={chart} look={look} />
      <details>
        <summary>What the states mean</summary>
        <dl class="glossary">
          {chart.states.map(({ id, description }) => [
            <dt key={id}>{id}</dt>,
            <dd key={`${id} means`}>{description}</dd>,
          ])}
        </dl>
      </details>
    </Card>
  );
}

export function MachinesPage(): VNode {
  const charts = useLoaded<Chart[]>('charts');
  const totals = useLoaded<MachinesView>('machines', {}, REFRESH_MS);
  const { data } = totals;
  const views = useRef<MachinesView[]>([]);
  if (data && data !== views.current.at(-1)) views.current = [...views.current, data].slice(-RATE_SAMPLES);
  return (
    <>
      <div class="heading">
        <div>
          <h1>Machines</h1>
          <p class="faint">
            Each state shows how often it was entered since the processes started, and the mean time in it. A
            badge counts the runs that are there now.
          </p>
        </div>
      </div>
      {data ? <Stale loaded={totals} /> : <Problem text={totals.error} />}
      <Silent processes={data?.silent} />
      {charts.data?.map((chart) => <Machine key={chart.id} chart={chart} views={views.current} />) ?? (
        <Pending loaded={charts} />
      )}
    </>
  );
}
