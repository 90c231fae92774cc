/** What actors count beside their machines' states. Each becomes the metric `apus_NAME_total`. */
export const counters = {
  http_requests: { label: 'status', help: 'HTTP requests that a proxy has answered.' },
  http_body_bytes: { label: 'direction', help: 'Bytes of HTTP bodies, received or sent.' },
  quarantined_files: { label: 'device', help: 'Files that failed their checksum and were set aside.' },
  repaired_archives: { label: 'how', help: 'Archives that repair has written, by copy or by rebuild.' },
  repaired_bytes: { label: 'how', help: 'Bytes of those archives.' },
} as const;

export type CounterName = keyof typeof counters;
