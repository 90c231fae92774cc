/** What actors count beside their machines' states. Each becomes the metric `apus_NAME_total`. */
export const counters = {
  http_requests: { label: 'status', help: 'HTTP requests that a proxy has answered.' },
  http_body_bytes: { label: 'direction', help: 'Bytes of HTTP bodies, received or sent.' },
  quarantined_files: { label: 'device', help: 'Files that failed their checksum and were set aside.' },
  repaired_archives: { label: 'how', help: 'Archives that repair has written, by copy or by rebuild.' },
  repaired_bytes: { label: 'how', help: 'Bytes of those archives.' },
  migrated_bytes: {
    label: 'policy',
    help: 'Bytes of objects that migration has copied, by their new policy.',
  },
  cross_region_bytes: {
    label: 'direction',
    help: 'Fragment bytes that an actor has read from, or written to, devices outside its own region.',
  },
} as const;

export type CounterName = keyof typeof counters;
