/** What actors count beside their machines' states. Each becomes the metric `apus_NAME_total`. */
export const counters = {
  http_requests: { labels: ['status'], help: 'HTTP requests that a proxy has answered.' },
  http_body_bytes: { labels: ['direction'], help: 'Bytes of HTTP bodies, received or sent.' },
  bucket_requests: {
    labels: ['account', 'bucket', 'class', 'outcome'],
    help: 'Requests to a bucket, in any API.',
  },
  bucket_body_bytes: {
    labels: ['account', 'bucket', 'direction'],
    help: 'Bytes of the bodies of those requests and of their replies.',
  },
  quarantined_files: { labels: ['device'], help: 'Files that failed their checksum and were set aside.' },
  repaired_archives: { labels: ['how'], help: 'Archives that repair has written, by copy or by rebuild.' },
  repaired_bytes: { labels: ['how'], help: 'Bytes of those archives.' },
  migrated_bytes: {
    labels: ['policy'],
    help: 'Bytes of objects that migration has copied, by their new policy.',
  },
  lifecycle_actions: {
    labels: ['action', 'outcome'],
    help: 'What lifecycle rules made due, and whether it was done, locked or postponed.',
  },
  lifecycle_freed_bytes: {
    labels: ['action'],
    help: 'Bytes of objects that lifecycle rules deleted for good.',
  },
  lifecycle_passes: { labels: ['outcome'], help: 'Lifecycle passes over a bucket, finished or interrupted.' },
  cross_region_bytes: {
    labels: ['direction'],
    help: 'Fragment bytes that an actor has read from, or written to, devices outside its own region.',
  },
} as const;

export type CounterName = keyof typeof counters;
