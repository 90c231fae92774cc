import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { TraceView } from '../../views.js';
import { save, useLoaded } from '../api.js';
import { Empty, Pending, Silent, Stale } from '../components/common.js';
import { StoryView } from '../components/story-view.js';
import { linkTo } from '../route.js';

const FOLLOW_MS = 500;

function saveTrace({ story, file }: TraceView): void {
  const url = URL.createObjectURL(new Blob([file], { type: 'application/json' }));
  save(url, `${story.txn}.trace.json`);
  URL.revokeObjectURL(url);
}

export function TracePage({ txn }: { txn: string }): VNode {
  const [following, setFollowing] = useState(true);
  const trace = useLoaded<TraceView>('trace', { txn }, following ? FOLLOW_MS : undefined);
  const { data } = trace;
  // A process that did not answer may hold the verdict.
  useEffect(() => setFollowing(!data || data.story.unfinished || data.silent > 0), [data]);
  if (!data && trace.error) {
    return (
      <div class="card flush">
        <Empty title="This trace cannot be shown">
          <p role="alert">{trace.error}</p>
          <a href={linkTo('traces')}>See the recent traces</a>
        </Empty>
      </div>
    );
  }
  if (!data) return <Pending loaded={trace} />;
  return (
    <>
      <Stale loaded={trace} />
      <Silent processes={data.silent} />
      <StoryView story={data.story}>
        <button onClick={() => saveTrace(data)}>Save to a file</button>
      </StoryView>
    </>
  );
}
