import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import { formatMs, machineTitle, plural } from '#tracing/words';
import type { Chart, TraceFileView, TraceRow, TracesView } from '../../views.js';
import { call, messageOf, type Params, useLoaded } from '../api.js';
import {
  clockTime,
  Empty,
  FileButton,
  Meter,
  OutcomeBadges,
  Pending,
  Problem,
  Silent,
  toneOf,
} from '../components/common.js';
import { SearchBox } from '../components/forms.js';
import { StoryView } from '../components/story-view.js';
import { linkTo } from '../route.js';

const FILTERS = { '': 'Recent', failed: 'Failed', degraded: 'Degraded', slow: 'Slow' };
const REFRESH_MS = 1500;

function TraceTable({ rows, link }: { rows: readonly TraceRow[]; link: (txn: string) => string }): VNode {
  const longest = Math.max(...rows.map(({ ms }) => ms));
  return (
    <table class="traces">
      <thead>
        <tr>
          <th class="extra">Started</th>
          <th>
            <span class="extra">Machine</span>
          </th>
          <th>Name</th>
          <th>Outcome</th>
          <th class="extra">State</th>
          <th class="number">Took</th>
          <th class="extra" />
          <th class="extra">Transaction</th>
        </tr>
      </thead>
      <tbody>
        {rows.map((row, index) => (
          <tr key={index}>
            <td class="faint extra">{clockTime(row.startedAt)}</td>
            <td>
              <strong>{machineTitle(row.machine)}</strong>
            </td>
            <td class="name">
              <a href={link(row.txn)} title={row.subject}>
                <bdi>{row.subject}</bdi>
              </a>
            </td>
            <td>
              <OutcomeBadges {...row} />
            </td>
            <td class="faint extra">{row.state}</td>
            <td class="number">{formatMs(row.ms)}</td>
            <td class="extra">
              <Meter fraction={row.ms / longest} tone={row.outcome === 'ok' ? 'busy' : toneOf(row.outcome)} />
            </td>
            <td class="faint extra">
              <code title={row.txn}>{row.txn.slice(0, 14)}…</code>
            </td>
          </tr>
        ))}
      </tbody>
    </table>
  );
}

function OpenedFile({
  file: { title, stories, omitted },
  txn,
}: {
  file: TraceFileView;
  txn: Params[string];
}): VNode {
  const story = stories.length === 1 ? stories[0] : stories.find((one) => one.txn === txn);
  const close = (
    <a class="button" href={linkTo('traces')}>
      Close the file
    </a>
  );
  if (story)
    return (
      <StoryView key={story.txn} story={story}>
        {close}
      </StoryView>
    );
  const rows = stories.map((one) => ({ ...one, state: one.lanes[0]?.spans.at(-1)?.state ?? '' }));
  return (
    <>
      <div class="heading">
        <h1>{title || 'A saved trace'}</h1>
        {close}
      </div>
      <Problem
        tone="warn"
        text={omitted > 0 ? `${plural(omitted, 'transaction')} of the file did not fit here.` : null}
      />
      <div class="card flush">
        <TraceTable rows={rows} link={(saved) => linkTo('traces', { file: 'open', saved })} />
      </div>
    </>
  );
}

function LiveTraces({ params: { only, text, machine } }: { params: Params }): VNode {
  // Rows hold still while the pointer is on its way to one.
  const [held, setHeld] = useState<TracesView | undefined>(undefined);
  const traces = useLoaded<TracesView>('traces', { only, text, machine }, REFRESH_MS);
  useEffect(() => setHeld(undefined), [only, text, machine]);
  const data = held ?? traces.data;
  if (!data) return <Pending loaded={traces} />;
  return (
    <>
      <Problem text={traces.error} />
      <Silent processes={data.silent} />
      <div
        class="card flush"
        onPointerEnter={() => data.rows.length > 0 && setHeld(data)}
        onPointerLeave={() => setHeld(undefined)}
      >
        {data.rows.length > 0 ? (
          <TraceTable rows={data.rows} link={(txn) => linkTo('traces', { txn })} />
        ) : (
          <Empty title={only || text || machine ? 'Nothing matches' : 'No requests yet'}>
            Every PUT, GET, repair and audit is traced. Those that fail or are slow are kept for longer.
          </Empty>
        )}
      </div>
    </>
  );
}

export function TracesPage({ params }: { params: Params }): VNode {
  const charts = useLoaded<Chart[]>('charts').data ?? [];
  const [file, setFile] = useState<TraceFileView | undefined>(undefined);
  const [problem, setProblem] = useState('');
  const change = (news: Params): string => linkTo('traces', { ...params, file: null, saved: null, ...news });
  const open = async ([chosen]: File[]): Promise<void> => {
    try {
      setFile(await call<TraceFileView>('POST', 'trace-file', {}, chosen));
      setProblem('');
      location.hash = linkTo('traces', { file: 'open' });
    } catch (error) {
      setProblem(messageOf(error));
    }
  };
  if (file && params.file) return <OpenedFile file={file} txn={params.saved} />;
  return (
    <>
      <div class="heading">
        <h1>Traces</h1>
        <FileButton title="Open a saved trace" onFiles={open} />
      </div>
      <div class="row">
        <nav class="choices" aria-label="Which traces">
          {Object.entries(FILTERS).map(([only, title]) => (
            <a key={only} href={change({ only })} aria-current={only === (params.only ?? '') || undefined}>
              {title}
            </a>
          ))}
        </nav>
        <select
          aria-label="Machine"
          value={params.machine ?? ''}
          onChange={({ currentTarget }) => (location.hash = change({ machine: currentTarget.value }))}
        >
          <option value="">All machines</option>
          {charts.map(
            ({ id, follows }) =>
              !follows && (
                <option key={id} value={id}>
                  {machineTitle(id)}
                </option>
              ),
          )}
        </select>
        <SearchBox
          label="Name or transaction id"
          value={params.text ?? ''}
          onSearch={(text) => location.replace(change({ text }))}
        />
      </div>
      <Problem text={problem} />
      <LiveTraces params={params} />
    </>
  );
}
