// The record of the clients' requests, and the promises that it is checked against.

/**
 * `done`: 2xx. `missing`: 404. `unmet`: 412. `refused`: another 4xx, so nothing was written.
 * `unsure`: 5xx or a broken connection, so a write may or may not have happened.
 */
export type Outcome = 'done' | 'missing' | 'unmet' | 'refused' | 'unsure';

/** What a GET or a listing showed of one object. Bodies are unique, so an ETag names a PUT. */
export interface Observation {
  etag: string;
  size: number;
  /** The id of the PUT or POST whose metadata came with it. Listings have none. */
  tag?: number;
}

/** How much of the store was out of order, or out of the proxy's reach, at any time during a request. */
export interface Conditions {
  /** No more of the object's primaries were down than its quorums allow for. */
  withinBounds: boolean;
  /** Fewer than half of the listing's replicas were down. */
  catalogUp: boolean;
  /** Nothing at all was down. */
  calm: boolean;
}

/** One request as its client saw it. Times are true ones, in milliseconds. */
export interface Request {
  id: number;
  kind: 'put' | 'post' | 'delete' | 'get' | 'list';
  /** Empty for a listing. */
  name: string;
  proxy: string;
  start: number;
  /** Infinite when the client gave up, and the proxy may still be at work. */
  end: number;
  outcome: Outcome;
  /** The fault, in words. */
  detail?: string;
  /** A PUT's body. */
  wrote?: Observation;
  /** The tag in a write's metadata, if that is not its id. An upload gets its metadata before it is completed. */
  tag?: number;
  /** A PUT that is the completion of a multipart upload, or a GET of such an object. */
  isMultipart?: boolean;
  /** The date from which a PUT or POST has the object expire, in milliseconds since 1970. */
  deadline?: number;
  /** The true dates of `start` and `end`, in a run that has deadlines. They differ by more if days were skipped. */
  dates?: { start: number; end: number };
  /** The condition of a PUT or DELETE: the ETag that it must find, or null for `If-None-Match: *`. */
  expects?: string | null;
  saw?: Observation;
  /** How a GET's body differed from the version that it named. */
  wrongBytes?: string;
  listed?: Map<string, Observation>;
  /** The request began after the faults had stopped and repair had finished. */
  settled?: boolean;
  /** Disks had gone, but so few that the request was promised to succeed. */
  survivable?: boolean;
  /** Its proxy had just found the store Healthy, and nothing broke from then on. */
  calledHealthy?: boolean;
  conditions: Conditions;
}

export interface History {
  requests: readonly Request[];
  /** The most that any two clocks ever differed by. */
  clockSpreadMs: number;
}

const PROMISES = {
  durable: 'a success is on disk',
  intact: 'never wrong bytes',
  available: 'any m devices may go',
  fresh: 'you read what you wrote',
  certain: 'unsure is 503, and deleted stays deleted',
  honest: 'Healthy is true',
  exclusive: 'of racing conditional writes at most one succeeds',
  expires: 'an object expires at its deadline',
  parts: 'parts stay while they are needed',
  kept: 'no acknowledged version is lost',
  locked: 'a locked version stays',
  due: 'lifecycle takes only what is due',
  converges: 'once faults stop, the store settles',
  sound: 'no actor fails an assertion',
} as const;

export interface Violation {
  promise: keyof typeof PROMISES;
  text: string;
}

const short = (etag: string): string => etag.slice(0, 6);

export function describeRequest(request: Request): string {
  const { id, kind, name, proxy, start, end, outcome, detail, wrote, expects, saw, listed, conditions } =
    request;
  const words = [
    `#${id} ${kind.toUpperCase()}`,
    name,
    wrote && `${short(wrote.etag)} (${wrote.size} bytes)`,
    request.isMultipart && 'in parts',
    request.deadline !== undefined &&
      `expiring in ${Math.round(request.deadline - (request.dates?.start ?? 0))} ms`,
    expects !== undefined && `if ${expects === null ? 'absent' : short(expects)}`,
    `via ${proxy} at ${Math.floor(start)}-${Math.ceil(end)} ms: ${outcome}`,
    saw && short(saw.etag),
    saw?.tag !== undefined && `with the metadata of #${saw.tag}`,
    listed && `[${[...listed].map(([object, { etag }]) => `${object} ${short(etag)}`).join(', ')}]`,
    detail && `(${detail})`,
    !conditions.withinBounds && '(beyond the bounds)',
  ];
  return words.filter(Boolean).join(' ');
}

export function describeViolation({ promise, text }: Violation): string {
  return `breaks "${PROMISES[promise]}": ${text}`;
}
