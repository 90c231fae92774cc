// One bucket: its use, whether it is public, and a form for each of its settings.
import type { VNode } from 'preact';
import { useState } from 'preact/hooks';
import { formatBytes } from '#tracing/words';
import type { BucketView } from '../../buckets/views.js';
import { call, useLoaded } from '../api.js';
import { BlockCard, Exposure, PolicyCard } from '../components/bucket/access.js';
import { CorsCard } from '../components/bucket/cors.js';
import { LifecycleCard } from '../components/bucket/lifecycle.js';
import {
  EncryptionCard,
  LockCard,
  QuotaCard,
  shownValue,
  VersioningCard,
} from '../components/bucket/protection.js';
import { Card, count, dateTime, Facts, Pending, Stale } from '../components/common.js';
import { linkTo } from '../route.js';

const REFRESH_MS = 5000;

function Use({ bucket }: { bucket: BucketView }): VNode {
  const { usage, created, storagePolicy, movingTo } = bucket;
  const quota = shownValue(bucket, 'quota');
  const share = (
    used: number | undefined,
    limit: number | null | undefined,
    format: (value: number) => string,
  ): string =>
    (used === undefined ? 'Not known' : format(used)) +
    (typeof limit === 'number' ? ` of ${format(limit)}` : '');
  return (
    <Card title="Use">
      <Facts
        facts={{
          Objects: share(usage?.objects, quota?.objects, count),
          'Size, with old versions': share(usage?.bytes, quota?.bytes, formatBytes),
          'Storage policy': movingTo ? `${storagePolicy}, moving to ${movingTo}` : storagePolicy,
          Created: dateTime(created),
        }}
      />
    </Card>
  );
}

export function BucketPage({ account, container }: { account: string; container: string }): VNode {
  const name = { account, container };
  const loaded = useLoaded<BucketView>('bucket', name, REFRESH_MS);
  // A form that has saved must begin its next edit from what is stored now, and cannot wait for the next refresh.
  const [afterSave, setAfterSave] = useState<{ bucket: BucketView; at: number }>();
  const reload = (): Promise<void> =>
    call<BucketView>('GET', 'bucket', name)
      .then((bucket) => setAfterSave({ bucket, at: Date.now() }))
      // The refresh shows the failure.
      .catch(() => undefined)
      .finally(loaded.reload);
  const bucket = afterSave && afterSave.at >= (loaded.at ?? 0) ? afterSave.bucket : loaded.data;
  const props = bucket && { bucket, name, reload };
  return (
    <>
      <div class="heading">
        <h1 class="crumbs">
          <a href={linkTo('buckets', { account })}>
            <bdi>{account}</bdi>
          </a>
          <bdi>{container}</bdi>
        </h1>
        <a class="button" href={linkTo('objects', name)}>
          Objects
        </a>
      </div>
      <Stale loaded={loaded} />
      {props ? (
        <>
          <Exposure openings={props.bucket.openings} />
          <Use bucket={props.bucket} />
          <PolicyCard {...props} />
          <div class="halves">
            <BlockCard {...props} />
            <QuotaCard {...props} />
          </div>
          <div class="thirds">
            <VersioningCard {...props} />
            <LockCard {...props} />
            <EncryptionCard {...props} />
          </div>
          <LifecycleCard {...props} />
          <CorsCard {...props} />
        </>
      ) : (
        <Pending loaded={loaded} />
      )}
    </>
  );
}
