// One object: how safe it is, where its archives are, its facts and its versions.
import type { VNode } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { ObjectName } from '#protocol';
import { formatBytes } from '#tracing/words';
import type { SegmentsView, VersioningView } from '../../object-views.js';
import type { ObjectView, SessionView } from '../../views.js';
import { call, type Loaded, messageOf, queryOf, save, useLoaded } from '../api.js';
import {
  Card,
  clockTime,
  count,
  dateTime,
  Facts,
  type News,
  Pending,
  Problem,
} from '../components/common.js';
import { Crumbs } from '../components/crumbs.js';
import { FragmentMap } from '../components/fragment-map.js';
import { DeleteObject } from '../objects/delete.js';
import { needsOthers, type Safety, safetyOf } from '../objects/safety.js';
import { Share } from '../objects/share.js';
import { Versions } from '../objects/versions.js';
import { linkTo } from '../route.js';

const REFRESH_MS = 1000;
const UNREADABLE_RETRY_MS = 3000;
/** A check of segments asks every device about each of them, so it is rare and may take long. */
const SEGMENTS = { everyMs: 30_000, overdueMs: 40_000 };

const HOW_BROKEN = {
  missing: 'is missing',
  changed: 'has changed since the large object was made',
  forbidden: 'may not be read by you',
  unreadable: 'cannot be read now',
};

function Verdict({
  safety: { tone, text },
  segments,
}: {
  safety: Safety;
  segments?: Loaded<SegmentsView>;
}): VNode {
  const { broken = [], brokenCount = 0 } = segments?.data ?? {};
  return (
    <section class={`verdict small ${tone}`} aria-label="Safety">
      <h2>{text}</h2>
      {broken.map(({ label, how }, at) => (
        <p key={at}>
          “<bdi>{label}</bdi>” {HOW_BROKEN[how]}.
        </p>
      ))}
      {brokenCount > broken.length && <p>And {count(brokenCount - broken.length)} more.</p>}
      {segments?.at && (
        <p class="faint">
          Checked at {clockTime(segments.at)}.{' '}
          <button class="link" onClick={segments.reload}>
            Check again
          </button>
        </p>
      )}
    </section>
  );
}

function SegmentsVerdict({
  name,
  map,
  described,
}: {
  name: ObjectName;
  map: Loaded<ObjectView>;
  described: Loaded<ObjectView>;
}): VNode {
  // A device that comes or goes has probably changed the segments' safety too.
  const seen = map.data?.placements.map(({ margin }) => margin).join();
  const segments = useLoaded<SegmentsView>(
    'segments',
    { ...name, seen },
    SEGMENTS.everyMs,
    SEGMENTS.overdueMs,
  );
  return <Verdict safety={safetyOf(map, described, segments)} segments={segments} />;
}

function FactsCard({ facts }: { facts: NonNullable<ObjectView['facts']> }): VNode {
  return (
    <Card title="Facts">
      <Facts
        facts={{
          Size: formatBytes(facts.size),
          Type: facts.contentType,
          Modified: dateTime(facts.modified),
          ETag: <code>{facts.etag}</code>,
          ...(facts.target !== undefined && { 'Symlink to': facts.target }),
          ...(facts.rootKey !== undefined && { Encrypted: `under the root key ${facts.rootKey}` }),
        }}
      />
      {facts.large && (
        <p class="faint">
          This is a large object. Its bytes lie in segments, which have archives of their own.
        </p>
      )}
    </Card>
  );
}

export function ObjectPage({ name, session }: { name: ObjectName; session: SessionView }): VNode {
  const { account, container, object } = name;
  const map = useLoaded<ObjectView>('object', { ...name, map: 'only' }, REFRESH_MS);
  // The object's facts are read again whenever another version appears, or the object becomes readable.
  const seen = map.data?.placements.map(({ version, margin }) => `${version} ${Number(margin) >= 0}`).join();
  const described = useLoaded<ObjectView>('object', { ...name, seen });
  const { facts, problem, trouble } = described.data ?? {};
  useEffect(() => {
    if (trouble !== 'broken') return undefined;
    const timer = setTimeout(described.reload, UNREADABLE_RETRY_MS);
    return () => clearTimeout(timer);
  }, [described.data]);
  const versioning = useLoaded<VersioningView>('versioning', { account, container }).data?.status;
  const [news, setNews] = useState<News | undefined>(undefined);
  const [dialog, setDialog] = useState<'share' | 'delete' | undefined>(undefined);
  const close = (): void => setDialog(undefined);
  const tell = (told: News): void => {
    setNews(told);
    map.reload();
    described.reload();
  };
  const download = (version?: string): void => {
    setNews(undefined);
    call<{ ticket: string }>('POST', 'ticket', { ...name, version }).then(
      (ticket) => save(`download${queryOf(ticket)}`),
      (error: unknown) => setNews({ tone: 'bad', text: messageOf(error) }),
    );
  };
  // With versions, a deleted object's map would be that of its delete marker.
  const hasMap = !(trouble === 'missing' && versioning !== 'Off');
  return (
    <>
      <div class="heading">
        <Crumbs params={name} />
        <div class="row">
          {!session.restricted && (
            <a class="button" href={linkTo('traces', { text: `${account}/${container}/${object}` })}>
              Its traces
            </a>
          )}
          <button disabled={trouble === 'missing'} onClick={() => setDialog('delete')}>
            Delete
          </button>
          <button disabled={!facts} onClick={() => setDialog('share')}>
            Share
          </button>
          <button class="primary" disabled={!facts} onClick={() => download()}>
            Download
          </button>
        </div>
      </div>
      <Problem text={news?.text} tone={news?.tone} />
      {session.restricted ? (
        <Problem text={described.error ?? problem} />
      ) : !map.data ? (
        <Pending loaded={map} />
      ) : needsOthers(facts) ? (
        <SegmentsVerdict name={name} map={map} described={described} />
      ) : (
        <Verdict safety={safetyOf(map, described, {})} />
      )}
      {hasMap &&
        map.data?.placements.map((placement) => <FragmentMap key={placement.policy} placement={placement} />)}
      {facts && <FactsCard facts={facts} />}
      {versioning && versioning !== 'Off' && (
        <Versions
          name={name}
          isSuspended={versioning === 'Suspended'}
          seen={described.data}
          onDownload={download}
          onNews={tell}
        />
      )}
      {dialog === 'share' && <Share name={name} publicUrl={session.publicUrl} onClose={close} />}
      {dialog === 'delete' && (
        <DeleteObject
          name={name}
          keepsSegments={!!facts?.large && !facts.ownsSegments && facts.target === undefined}
          onNews={tell}
          onClose={close}
        />
      )}
    </>
  );
}
