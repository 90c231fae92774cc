import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import type { ObjectName } from '#protocol';
import { formatBytes } from '#tracing/words';
import type { ObjectView } from '../../views.js';
import { call, messageOf, queryOf, save, useLoaded } from '../api.js';
import { Card, dateTime, Facts, Pending, Problem } from '../components/common.js';
import { Crumbs } from '../components/crumbs.js';
import { FragmentMap } from '../components/fragment-map.js';
import { linkTo } from '../route.js';

const REFRESH_MS = 1000;

export function ObjectPage({ name, hasTraces }: { name: ObjectName; hasTraces: boolean }): VNode {
  const map = useLoaded<ObjectView>('object', { ...name, map: 'only' }, REFRESH_MS);
  // The object's facts are read again whenever another version appears, or the object becomes readable.
  const seen = map.data?.placements.map(({ version, margin }) => `${version} ${Number(margin) >= 0}`).join();
  const described = useLoaded<ObjectView>('object', { ...name, seen }).data;
  const [problem, setProblem] = useState('');
  const download = (): Promise<void> =>
    call<{ ticket: string }>('POST', 'ticket', name).then(
      (ticket) => save(`download${queryOf(ticket)}`),
      (error) => setProblem(messageOf(error)),
    );
  const facts = described?.facts;
  // The fragment map says by itself that the object is missing, or has too few archives.
  const margins = map.data?.placements.map(({ margin }) => margin ?? -1) ?? [];
  const isExplained = margins.length > 0 && margins.every((margin) => margin < 0);
  return (
    <>
      <div class="heading">
        <Crumbs params={name} />
        <div class="row">
          {hasTraces && (
            <a
              class="button"
              href={linkTo('traces', { text: `${name.account}/${name.container}/${name.object}` })}
            >
              Its traces
            </a>
          )}
          <button class="primary" disabled={!facts} onClick={() => void download()}>
            Download
          </button>
        </div>
      </div>
      <Problem text={problem || (isExplained ? null : described?.problem)} />
      {map.data && <Problem text={map.error} />}
      {map.data?.placements.map((placement) => (
        <FragmentMap key={placement.policy} placement={placement} />
      )) ?? <Pending loaded={map} />}
      {facts && (
        <Card title="Facts">
          <Facts
            facts={{
              Size: formatBytes(facts.size),
              Type: facts.contentType,
              Modified: dateTime(facts.modified),
              ETag: <code>{facts.etag}</code>,
              ...(facts.rootKey !== undefined && { Encrypted: `under the root key ${facts.rootKey}` }),
            }}
          />
          {facts.large && (
            <p class="faint">
              This is a large object. The map is that of its manifest; each segment has its own.
            </p>
          )}
        </Card>
      )}
    </>
  );
}
