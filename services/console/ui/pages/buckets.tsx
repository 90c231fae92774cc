// The buckets of an account, each with its use, whether it is public, and the settings that it has.
import type { VNode } from 'preact';
import { formatBytes, plural } from '#tracing/words';
import type { BucketRow, BucketsView, FormName } from '../../buckets/views.js';
import type { SessionView } from '../../views.js';
import { type Params, useLoaded } from '../api.js';
import { ExposureBadge } from '../components/bucket/access.js';
import { Badge, count, Empty, Pending, Stale } from '../components/common.js';
import { linkTo } from '../route.js';
import { BucketPage } from './bucket.js';

const REFRESH_MS = 10_000;
const MARKS: Partial<Record<FormName, string>> = {
  policy: 'policy',
  'object-lock': 'locked',
  lifecycle: 'lifecycle',
  cors: 'CORS',
  encryption: 'encrypted',
};

function Row({ account, row: { name, usage, marks, problem } }: { account: string; row: BucketRow }): VNode {
  const { bytes = null, objects = null } = marks?.quota ?? {};
  const isFull = usage.bytes >= (bytes ?? Infinity) || usage.objects >= (objects ?? Infinity);
  const words = [
    marks?.versioning && (marks.versioning === 'Enabled' ? 'versioned' : 'versioning suspended'),
    ...(marks?.has ?? []).map((setting) => MARKS[setting]),
  ];
  return (
    <tr>
      <td class="name">
        <a href={linkTo('buckets', { account, container: name })} title={name}>
          <bdi>{name}</bdi>
        </a>
      </td>
      <td class="marks" title={problem ?? undefined}>
        <ExposureBadge openings={marks?.openings ?? null} />{' '}
        {isFull && <Badge tone="warn">quota reached</Badge>}
      </td>
      <td class="faint extra">{words.filter(Boolean).join(', ')}</td>
      <td class="number extra">
        {count(usage.objects)}
        {objects !== null && <span class="faint"> of {count(objects)}</span>}
      </td>
      <td class="number">
        {formatBytes(usage.bytes)}
        {bytes !== null && <span class="faint extra"> of {formatBytes(bytes)}</span>}
      </td>
    </tr>
  );
}

function BucketList({
  account,
  marker,
  session,
}: {
  account: string;
  marker: Params[string];
  session: SessionView;
}): VNode {
  const loaded = useLoaded<BucketsView>('buckets', { account, marker }, REFRESH_MS);
  const { data } = loaded;
  return (
    <>
      <div class="heading">
        <div>
          <h1>Buckets</h1>
          <p class="faint">
            <bdi>{account}</bdi>
            {data && `: ${plural(data.usage.objects, 'object')}, ${formatBytes(data.usage.bytes)}`}
          </p>
        </div>
        {session.accounts.length > 1 && (
          <select
            aria-label="Account"
            value={account}
            onChange={({ currentTarget }) =>
              (location.hash = linkTo('buckets', { account: currentTarget.value }))
            }
          >
            {[...new Set([...session.accounts, account])].map((one) => (
              <option key={one}>{one}</option>
            ))}
          </select>
        )}
      </div>
      <Stale loaded={loaded} />
      {!data && <Pending loaded={loaded} />}
      {data?.buckets.length === 0 && (
        <section class="card">
          <Empty title="No buckets">
            <a href={linkTo('objects', { account })}>Create one under Objects.</a>
          </Empty>
        </section>
      )}
      {!!data?.buckets.length && (
        <section class="card flush" aria-label="Buckets">
          <table>
            <thead>
              <tr>
                <th>Name</th>
                <th>Access</th>
                <th class="extra">Settings</th>
                <th class="number extra">Objects</th>
                <th class="number">Size</th>
              </tr>
            </thead>
            <tbody>
              {data.buckets.map((row) => (
                <Row key={row.name} account={account} row={row} />
              ))}
            </tbody>
          </table>
        </section>
      )}
      <div class="row">
        {marker && (
          <a class="button" href={linkTo('buckets', { account })}>
            First page
          </a>
        )}
        {data?.next && (
          <a class="button" href={linkTo('buckets', { account, marker: data.next })}>
            Next page
          </a>
        )}
      </div>
    </>
  );
}

export function BucketsPage({ params, session }: { params: Params; session: SessionView }): VNode {
  const { container, marker } = params;
  const account = params.account ?? session.accounts[0]!;
  // The key keeps the edits of one bucket's forms out of another's.
  if (container)
    return <BucketPage key={`${account}/${container}`} account={account} container={container} />;
  return <BucketList account={account} marker={marker} session={session} />;
}
