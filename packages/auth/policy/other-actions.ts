// Actions that policies written for AWS or MinIO may name, although no request to Apus needs them. Knowing them lets
// such a policy load, while a misspelled action is still refused.
const named = (service: string, names: string): string[] =>
  names
    .trim()
    .split(/\s+/)
    .map((name) => `${service}:${name}`);

/** Each of these has a `Get` and a `Put` action. */
const CONFIGURATIONS = `
  AccelerateConfiguration AccessPointPolicy AccountPublicAccessBlock AnalyticsConfiguration BucketLogging
  BucketNotification BucketRequestPayment BucketWebsite EncryptionConfiguration IntelligentTieringConfiguration
  InventoryConfiguration JobTagging LifecycleConfiguration MetricsConfiguration ReplicationConfiguration
  StorageLensConfiguration StorageLensConfigurationTagging`;

const OF_S3 = `
  CreateAccessPoint CreateBucketMetadataTableConfiguration CreateJob DeleteAccessPoint DeleteAccessPointPolicy
  DeleteBucketMetadataTableConfiguration DeleteBucketWebsite DeleteJobTagging DeleteStorageLensConfiguration
  DescribeJob GetAccessPoint GetAccessPointPolicyStatus GetBucketMetadataTableConfiguration GetMultiRegionAccessPoint
  GetObjectTorrent GetObjectVersionForReplication GetObjectVersionTorrent GetStorageLensDashboard InitiateReplication
  ListAccessPoints ListJobs ListMultiRegionAccessPoints ListStorageLensConfigurations ListTagsForResource
  ObjectOwnerOverrideToBucketOwner ReplicateDelete ReplicateObject ReplicateTags RestoreObject TagResource
  UntagResource UpdateJobPriority UpdateJobStatus`;

const OF_MINIO = `
  DeleteBucketCors ForceDeleteBucket HeadBucket ListenBucketNotification ListenNotification PutObjectFanOut
  ResetBucketReplicationState`;

export const OTHER_ACTIONS: readonly string[] = [
  ...named('s3', CONFIGURATIONS).flatMap((name) => [name.replace(':', ':Get'), name.replace(':', ':Put')]),
  ...named('s3', OF_S3 + OF_MINIO),
  ...named('s3-object-lambda', 'GetObject ListBucket PutObject WriteGetObjectResponse'),
  ...named('kms', 'Decrypt DescribeKey Encrypt GenerateDataKey'),
  ...named(
    'admin',
    'BandwidthMonitor ConsoleLog OBDInfo Profiling Prometheus ServerInfo ServerTrace TopLocksInfo',
  ),
];
