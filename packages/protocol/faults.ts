/** Everything that the world can do to a request. Our own bugs are ordinary errors, and become `internal`. */
export const faults = {
  'bad-request': { status: 400, why: 'The request is not valid.' },
  unauthorized: { status: 401, why: 'The credentials are missing, wrong or expired.' },
  forbidden: { status: 403, why: 'This user may not do that.' },
  locked: { status: 403, why: 'Object lock protects this version.' },
  'not-found': { status: 404, why: 'No live version exists.' },
  'no-container': { status: 404, why: 'The container does not exist.' },
  'no-account': { status: 404, why: 'The account does not exist.' },
  'no-consumer': { status: 404, why: 'The container has no consumer of that name.' },
  'body-timeout': { status: 408, why: 'The body stopped arriving.' },
  conflict: { status: 409, why: 'It conflicts with what is stored.' },
  'not-empty': { status: 409, why: 'The container still holds objects.' },
  contended: { status: 409, why: 'Another write to this name is under way. Try again.' },
  'precondition-failed': { status: 412, why: 'The condition does not hold.' },
  'too-large': { status: 413, why: 'It is over the size limit.' },
  'bad-etag': { status: 422, why: 'The body does not match its ETag.' },
  'short-body': { status: 499, why: 'The body ended early.' },
  internal: { status: 500, why: 'Apus has a bug. The log has the details.' },
  unavailable: { status: 503, why: 'Too few devices answered. Check `apus status`, then try again.' },
  'in-doubt': { status: 503, why: 'The commit was not confirmed. Repeat the request.' },
  busy: { status: 503, why: 'The store is overloaded. Try again shortly.' },
  unreachable: { status: 503, why: 'The process for it is not running, or cannot be reached.' },
  timeout: { status: 503, why: 'No answer came in time.' },
  'bad-message': { status: 503, why: 'A message on the bus could not be read.' },
  'device-down': { status: 503, why: 'The device is missing or not mounted.' },
  'disk-error': { status: 503, why: 'The disk reported an error.' },
  corrupt: { status: 503, why: 'The bytes do not match their checksum.' },
  verifying: { status: 503, why: 'An archive from Swift is being verified. Ask again.' },
  gone: { status: 503, why: 'The device does not hold that archive or upload.' },
  'no-key': { status: 503, why: 'A root key is missing or wrong. Check `apus keyring list`.' },
  'disk-full': { status: 507, why: 'The disk has no room. Delete objects or add a device.' },
} as const;

export type FaultCode = keyof typeof faults;

export class StoreError extends Error {
  /** `detail` says what it happened to, or how. */
  constructor(
    readonly code: FaultCode,
    readonly detail: string,
    cause?: unknown,
  ) {
    super(`${detail}: ${faults[code].why}`, { cause });
    this.name = 'StoreError';
  }

  get status(): number {
    return faults[this.code].status;
  }
}

export function isFault(error: unknown, ...codes: FaultCode[]): error is StoreError {
  return error instanceof StoreError && (codes.length === 0 || codes.includes(error.code));
}

/** The fault that another process has reported. A code that this release does not know becomes `internal`. */
export function faultFrom({ code, detail }: { code: string; detail: string }): StoreError {
  return new StoreError(Object.hasOwn(faults, code) ? (code as FaultCode) : 'internal', detail);
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
