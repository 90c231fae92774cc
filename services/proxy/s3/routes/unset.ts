// The configurations that no bucket has in Apus. Tools read them all to describe a bucket, and delete them
// to clean up, so each gets the answer that S3 gives when none is set. Putting one is not implemented.
import type { Action } from '#auth';
import { readContainer } from '#gateway';
import type { HttpReply } from '../../http/types.js';
import type { S3Call } from '../call.js';
import { type ErrorCode, S3Error } from '../errors.js';
import { fields, rootElement, xmlReply } from '../xml.js';
import type { S3Route } from './route.js';

type Answer = (call: S3Call) => HttpReply;

function missing(code: ErrorCode): Answer {
  return ({ bucket }) => {
    throw new S3Error(code, undefined, { BucketName: bucket.container });
  };
}

function document(root: string, values: Record<string, string | boolean> = {}): Answer {
  return () => xmlReply(rootElement(root, fields(values)));
}

/** For configurations of which a bucket can have many. An `id` asks for one of them. */
function emptyList(root: string): Answer {
  const [one, all] = [missing('NoSuchConfiguration'), document(root, { IsTruncated: false })];
  return (call) => (call.params.has('id') ? one(call) : all(call));
}

function route(when: string, action: Action, answer: Answer): S3Route {
  return {
    when,
    action,
    async run(call) {
      // A bucket that does not exist must say so, and not that it lacks the configuration.
      await readContainer(call.caller, action, call.name, { fresh: true });
      return answer(call);
    },
  };
}

const deleted: Answer = () => ({ status: 204, headers: {} });

export const UNSET_ROUTES = {
  getBucket: [
    route('abac', 's3:GetBucketAbac', document('AbacStatus', { Status: 'Disabled' })),
    route('accelerate', 's3:GetAccelerateConfiguration', document('AccelerateConfiguration')),
    route('analytics', 's3:GetAnalyticsConfiguration', emptyList('ListBucketAnalyticsConfigurationResult')),
    route(
      'default-storage-class',
      's3:GetBucketDefaultStorageClass',
      document('DefaultStorageClassConfiguration', { DefaultStorageClass: 'STANDARD' }),
    ),
    route(
      'intelligent-tiering',
      's3:GetIntelligentTieringConfiguration',
      emptyList('ListBucketIntelligentTieringConfigurationsOutput'),
    ),
    route('inventory', 's3:GetInventoryConfiguration', emptyList('ListInventoryConfigurationsResult')),
    route('logging', 's3:GetBucketLogging', document('BucketLoggingStatus')),
    route(
      'metadataConfiguration',
      's3:GetBucketMetadataTableConfiguration',
      missing('MetadataConfigurationNotFound'),
    ),
    route(
      'metadataTable',
      's3:GetBucketMetadataTableConfiguration',
      missing('MetadataConfigurationNotFound'),
    ),
    route('metrics', 's3:GetMetricsConfiguration', emptyList('ListMetricsConfigurationsResult')),
    route('notification', 's3:GetBucketNotification', document('NotificationConfiguration')),
    route('replication', 's3:GetReplicationConfiguration', missing('ReplicationConfigurationNotFoundError')),
    route(
      'requestPayment',
      's3:GetBucketRequestPayment',
      document('RequestPaymentConfiguration', { Payer: 'BucketOwner' }),
    ),
    route('website', 's3:GetBucketWebsite', missing('NoSuchWebsiteConfiguration')),
  ],
  deleteBucket: [
    route('analytics', 's3:PutAnalyticsConfiguration', deleted),
    route('intelligent-tiering', 's3:PutIntelligentTieringConfiguration', deleted),
    route('inventory', 's3:PutInventoryConfiguration', deleted),
    route('metadataConfiguration', 's3:DeleteBucketMetadataTableConfiguration', deleted),
    route('metadataTable', 's3:DeleteBucketMetadataTableConfiguration', deleted),
    route('metrics', 's3:PutMetricsConfiguration', deleted),
    route('replication', 's3:PutReplicationConfiguration', deleted),
    route('website', 's3:DeleteBucketWebsite', deleted),
  ],
};
