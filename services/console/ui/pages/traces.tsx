// The list of traces, live or from a file, with its filters.
import type { VNode } from 'preact';
import { useRef, useState } from 'preact/hooks';
import type { TraceSummary } from '#tracing';
import { formatMs, plural } from '#tracing/words';
import type { TraceFileView, TracesView } from '../../views.js';
import { call, messageOf, type Params, useLoaded } from '../api.js';
import {
  clockTime,
  Empty,
  FileButton,
  Meter,
  Pending,
  Problem,
  Silent,
  Stale,
} from '../components/common.js';
import { SearchBox } from '../components/forms.js';
import { OutcomeBadges, toneOf } from '../components/outcome.js';
import { StoryView } from '../components/story-view.js';
import { linkTo } from '../route.js';

const FILTERS = { '': 'Recent', failed: 'Failed', degraded: 'Degraded', slow: 'Slow' };
const KINDS = {
  '': 'All kinds',
  request: 'All requests',
  put: 'PUT',
  get: 'GET',
  head: 'HEAD',
  list: 'LIST',
  post: 'POST',
  copy: 'COPY',
  delete: 'DELETE',
  repair: 'Repair',
  migrate: 'Migrate',
  audit: 'Audit',
};
const REFRESH_MS = 1500;
/** A pointer that has not moved for this long is not on its way to a row. */
const POINTER_REST_MS = 4000;

function TraceTable({ rows, link }: { rows: readonly TraceSummary[]; link: (txn: string) => string }): VNode {
  const longest = Math.max(...rows.map(({ ms }) => ms));
  return (
    <table class="traces">
      <thead>
        <tr>
          <th class="extra">Started</th>
          <th>
            <span class="extra">Kind</span>
          </th>
          <th>Name</th>
          <th>Outcome</th>
          <th class="extra">Status</th>
          <th class="number">Took</th>
          <th class="extra" />
          <th class="extra">Transaction</th>
        </tr>
      </thead>
      <tbody>
        {rows.map((row) => (
          <tr key={row.txn}>
            <td class="faint extra">{clockTime(row.startedAt)}</td>
            <td>
              <strong>{row.title}</strong>
            </td>
            <td class="name">
              <a href={link(row.txn)} title={row.subject}>
                <bdi>{row.subject || row.txn}</bdi>
              </a>
            </td>
            <td>
              <OutcomeBadges of={row} />
            </td>
            <td class="faint extra">{row.status ?? row.state}</td>
            <td class="number">{formatMs(row.ms)}</td>
            <td class="extra">
              <Meter fraction={row.ms / longest} tone={row.outcome === 'ok' ? 'busy' : toneOf(row)} />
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
        <TraceTable rows={stories} link={(saved) => linkTo('traces', { file: 'open', saved })} />
      </div>
    </>
  );
}

/** Its rows hold still while the pointer is on its way to one, or the keyboard is on one. */
function LiveTraces({ params: { only, text, machine } }: { params: Params }): VNode {
  const traces = useLoaded<TracesView>('traces', { only, text, machine }, REFRESH_MS);
  const [isPointedAt, setPointedAt] = useState(false);
  const [hasFocus, setFocus] = useState(false);
  const resting = useRef<ReturnType<typeof setTimeout> | undefined>(undefined);
  const shown = useRef<TracesView | undefined>(undefined);
  const isHeld = (isPointedAt || hasFocus) && !!shown.current?.rows.length;
  if (!isHeld) shown.current = traces.data;
  const data = shown.current;
  const point = (): void => {
    setPointedAt(true);
    clearTimeout(resting.current);
    resting.current = setTimeout(() => setPointedAt(false), POINTER_REST_MS);
  };
  if (!data) return <Pending loaded={traces} />;
  return (
    <>
      <Stale loaded={traces} />
      <Silent processes={data.silent} />
      <div
        class="live"
        onPointerMove={point}
        onPointerLeave={() => setPointedAt(false)}
        onFocusIn={({ target }) => setFocus((target as Element).matches(':focus-visible'))}
        onFocusOut={({ currentTarget, relatedTarget }) =>
          setFocus(currentTarget.contains(relatedTarget as Node))
        }
      >
        {isHeld && <span class="badge plain held">Paused while you choose</span>}
        <div class="card flush">
          {data.rows.length > 0 ? (
            <TraceTable rows={data.rows} link={(txn) => linkTo('traces', { txn })} />
          ) : (
            <Empty title={only || text || machine ? 'Nothing matches' : 'No requests yet'}>
              Requests, repairs and audits are traced. Each process remembers its latest ones, and for longer
              those that went wrong, until it restarts.
            </Empty>
          )}
        </div>
      </div>
    </>
  );
}

export function TracesPage({ params }: { params: Params }): VNode {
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
          aria-label="Kind"
          value={params.machine ?? ''}
          onChange={({ currentTarget }) => (location.hash = change({ machine: currentTarget.value }))}
        >
          {Object.entries(KINDS).map(([kind, title]) => (
            <option key={kind} value={kind}>
              {title}
            </option>
          ))}
        </select>
        <SearchBox
          label="Name or transaction id"
          value={params.text ?? ''}
          onSearch={(text) => location.replace(change({ text }))}
        />
      </div>
      <Problem text={problem} />
      <LiveTraces key={change({})} params={params} />
    </>
  );
}
