// An object's versions. Each can be downloaded, or restored by adding a copy of it.
import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { ObjectName } from '#protocol';
import { formatBytes } from '#tracing/words';
import type { VersionRow, VersionsView } from '../../object-views.js';
import { call, useLoaded } from '../api.js';
import { Badge, Card, dateTime, type News, Pending, Stale } from '../components/common.js';
import { Confirm } from '../components/dialog.js';

const REFRESH_MS = 5000;

export function Versions(props: {
  name: ObjectName;
  isSuspended: boolean;
  /** Changes when the page knows of a new version. */
  seen: unknown;
  onDownload: (version: string) => void;
  onNews: (news: News) => void;
}): VNode {
  const { name, isSuspended, seen, onDownload, onNews } = props;
  // An older page does not show the latest version, so it goes by the one that the first page showed.
  const [older, setOlder] = useState<{ after: string; latest: string | undefined } | undefined>(undefined);
  const [chosen, setChosen] = useState<{ row: VersionRow; latest: string | undefined } | undefined>(
    undefined,
  );
  const loaded = useLoaded<VersionsView>('versions', { ...name, after: older?.after }, REFRESH_MS);
  useEffect(loaded.reload, [seen]);
  const { versions, next } = loaded.data ?? {};
  const latest = older?.latest ?? versions?.find(({ isLatest }) => isLatest)?.id;
  const restore = async ({ row, latest }: NonNullable<typeof chosen>): Promise<void> => {
    await call('POST', 'restore', { ...name, version: row.id, latest });
    setOlder(undefined);
    onNews({ tone: 'good', text: `Restored the version of ${dateTime(row.stored)}.` });
  };
  return (
    <Card title="Versions" aside={isSuspended && 'Versioning is suspended. Enable it to restore a version.'}>
      <Stale loaded={loaded} />
      {!versions && <Pending loaded={loaded} />}
      {versions?.length === 0 && <p class="faint">No version of it is stored.</p>}
      <ul class="versions">
        {versions?.map((row) => (
          <li key={row.id}>
            <span>
              {dateTime(row.stored)} {row.isLatest && <Badge tone="busy">latest</Badge>}
            </span>
            <span class="faint">{row.isMarker ? 'deleted' : formatBytes(row.bytes)}</span>
            <code class="faint extra">{row.id}</code>
            {!row.isMarker && (
              <span class="row">
                {!row.isLatest && (
                  <button disabled={isSuspended} onClick={() => setChosen({ row, latest })}>
                    Restore
                  </button>
                )}
                <button
                  aria-label={`Download the version of ${dateTime(row.stored)}`}
                  onClick={() => onDownload(row.id)}
                >
                  Download
                </button>
              </span>
            )}
          </li>
        ))}
      </ul>
      <div class="row">
        {older && <button onClick={() => setOlder(undefined)}>Newest versions</button>}
        {next && <button onClick={() => setOlder({ after: next, latest })}>Older versions</button>}
      </div>
      {chosen && (
        <Confirm
          title={`Restore the version of ${dateTime(chosen.row.stored)}?`}
          submit="Restore"
          onSubmit={() => restore(chosen)}
          onClose={() => setChosen(undefined)}
        >
          <p>
            A copy of it ({formatBytes(chosen.row.bytes)}) becomes the latest version. No version is removed.
          </p>
        </Confirm>
      )}
    </Card>
  );
}
