// The clients of the simulator and of chaos. They record every request and its answer, for check/checker.ts to judge.
import { hash } from 'node:crypto';
import { describeWrongBytes, type CandidateSource } from './check/evidence.js';
import type { Outcome, Request, Observation } from './check/history.js';
import { SimRandom } from './parts/random.js';

export const TAG_HEADER = 'x-object-meta-tag';

export interface PutAttempt {
  name: string;
  tag: number;
  size: number;
  body: AsyncIterable<Uint8Array>;
  expects: Request['expects'];
  deadline?: number;
}

export interface SimDownload {
  saw: Observation;
  /** Throws when it is cut short. */
  body: AsyncIterable<Uint8Array>;
  /** The status and headers, with the transaction id. */
  head?: string;
}

/** One proxy, simulated or real. A refusal is an error with an HTTP `status`; `pending` marks a client that gave up. */
export interface Endpoint {
  readonly name: string;
  put(order: PutAttempt, id: number): Promise<void>;
  post(name: string, tag: number, contentType: string | undefined, deadline?: number): Promise<void>;
  /** With `expects`, only the object that has this ETag. */
  delete(name: string, id: number, expects?: string): Promise<void>;
  /** With `last`, only that many bytes from the end. */
  get(name: string, id: number, last?: number): Promise<SimDownload>;
  list(id: number): Promise<Map<string, Observation>>;
}

export interface WorkloadSettings {
  names: readonly string[];
  largestBytes: number;
  mix: Record<Request['kind'] | 'create' | 'replace' | 'hangUp', number>;
  now(): number;
  sleep(ms: number): Promise<void>;
  /** In a run with expiry: the true date, and a random deadline for a write, or null for none. */
  expiry?: { date(): number; drawDeadline(): number | null };
  began?(request: Request): void;
  /** Called the moment that a request is answered. */
  answered?(request: Request): void;
}

const LONGEST_PAUSE_MS = 400;
const DELETES_AMONG_RACERS = 0.45;
const UNIQUE_BYTES = 8;
const RECENT_REQUESTS = 100;

export function outcomeOf(status: unknown): Outcome {
  if (status === 404) return 'missing';
  if (status === 412) return 'unmet';
  return typeof status === 'number' && status < 500 ? 'refused' : 'unsure';
}

/** Clients' requests, and the record of what they were told. */
export class Workload {
  readonly requests: Request[] = [];
  readonly underWay = new Set<Request>();
  /** Marks the requests that begin from now on. */
  settled = false;
  readonly #puts = new Map<string, Request>();
  readonly #lastSeen = new Map<string, string>();
  readonly #emptied = new Set<string>();

  constructor(
    private readonly random: SimRandom,
    private readonly settings: WorkloadSettings,
  ) {}

  /** One request of a random kind. A condition is raced through every proxy, by PUTs and DELETEs alike. */
  async step(endpoints: readonly Endpoint[]): Promise<unknown> {
    const { random } = this;
    const name = random.pick(this.settings.names);
    const endpoint = random.pick(endpoints);
    const kind = random.weighted(this.settings.mix);
    switch (kind) {
      case 'put':
      case 'hangUp':
        return this.put(endpoint, name, { hangUp: kind === 'hangUp' });
      case 'create':
      case 'replace': {
        const expects = kind === 'create' ? null : (this.#lastSeen.get(name) ?? null);
        const race = (each: Endpoint): Promise<Request> =>
          expects !== null && random.chance(DELETES_AMONG_RACERS)
            ? this.delete(each, name, expects)
            : this.put(each, name, { expects });
        return Promise.all(endpoints.map(race));
      }
      case 'post':
        return this.post(endpoint, name);
      case 'delete':
        return this.delete(endpoint, name);
      case 'get':
        return this.get(endpoint, name, {
          last: random.chance(0.25) ? random.scale(1, this.settings.largestBytes) : undefined,
        });
      case 'list':
        return this.list(endpoint);
    }
  }

  put(
    endpoint: Endpoint,
    name: string,
    how: { expects?: string | null; hangUp?: boolean; deadline?: number | null } = {},
  ): Promise<Request> {
    const { random } = this;
    // Every body is unique, so a name is given the empty one only once.
    const isEmpty = !how.hangUp && random.chance(0.03) && !this.#emptied.has(name);
    if (isEmpty) this.#emptied.add(name);
    const { largestBytes } = this.settings;
    const size = isEmpty ? 0 : random[random.chance(0.5) ? 'between' : 'scale'](UNIQUE_BYTES, largestBytes);
    const [cut, pauseMs] = [random.between(0, Math.max(0, size - 1)), this.#pauseMs()];
    return this.record('put', name, endpoint, async (request) => {
      const bytes = bodyOf(request.id, size);
      request.wrote = { etag: hash('md5', bytes), size };
      request.expects = how.expects;
      const deadline = (request.deadline = this.#deadlineOr(how.deadline));
      this.#puts.set(request.wrote.etag, request);
      const { sleep } = this.settings;
      async function* body(): AsyncGenerator<Uint8Array, void> {
        // An empty chunk would stall Node's fetch.
        if (cut > 0) yield bytes.subarray(0, cut);
        if (pauseMs > 0) await sleep(pauseMs);
        if (how.hangUp) throw Object.assign(new Error('the client hung up'), { status: 499 });
        if (size > 0) yield bytes.subarray(cut);
      }
      await endpoint.put(
        { name, tag: request.id, size, body: body(), expects: how.expects, deadline },
        request.id,
      );
      this.#lastSeen.set(name, request.wrote.etag);
    });
  }

  /** Records the completion of a multipart upload, with all its repeats, as one PUT of `bodyOf(tag, size)`. */
  complete(
    endpoint: Endpoint,
    name: string,
    { tag, ...wrote }: Required<Observation>,
    send: (id: number) => Promise<void>,
  ): Promise<Request> {
    return this.record('put', name, endpoint, (request) => {
      this.#puts.set(wrote.etag, Object.assign(request, { tag, wrote, isMultipart: true }));
      return send(request.id);
    });
  }

  post(endpoint: Endpoint, name: string, deadline?: number | null): Promise<Request> {
    const retypes = this.random.chance(0.5);
    return this.record('post', name, endpoint, (request) => {
      request.deadline = this.#deadlineOr(deadline);
      return endpoint.post(name, request.id, retypes ? `text/x-${request.id}` : undefined, request.deadline);
    });
  }

  delete(endpoint: Endpoint, name: string, expects?: string): Promise<Request> {
    return this.record('delete', name, endpoint, (request) => {
      request.expects = expects;
      return endpoint.delete(name, request.id, expects);
    });
  }

  /** With `last`, only that many bytes from the end. `meanwhile` runs between the headers and the body. */
  get(
    endpoint: Endpoint,
    name: string,
    { last, meanwhile }: { last?: number; meanwhile?: () => Promise<unknown> } = {},
  ): Promise<Request> {
    const pauseMs = this.#pauseMs();
    return this.record('get', name, endpoint, async (request) => {
      const { saw, body, head } = await endpoint.get(name, request.id, last);
      request.saw = saw;
      this.#lastSeen.set(name, saw.etag);
      const put = this.#puts.get(saw.etag);
      request.isMultipart = put?.isMultipart;
      const expected = bodyOf(put?.tag ?? put?.id ?? 0, saw.size);
      const start = Math.max(0, saw.size - (last ?? Infinity));
      if (pauseMs > 0) await this.settings.sleep(pauseMs);
      if (meanwhile) await meanwhile();
      const pieces: Uint8Array[] = [];
      let ended = false;
      try {
        for await (const piece of body) pieces.push(piece);
        ended = true;
      } finally {
        const reading = { expected, start, received: Buffer.concat(pieces), ended, head };
        request.wrongBytes = describeWrongBytes(reading, this.#candidateSources(name));
      }
    });
  }

  list(endpoint: Endpoint): Promise<Request> {
    return this.record(
      'list',
      '',
      endpoint,
      async (request) => void (request.listed = await endpoint.list(request.id)),
    );
  }

  /** Wrong bytes most likely come from another version, or from a buffer that a recent request has used. */
  *#candidateSources(name: string): Generator<CandidateSource, void> {
    const names = new Set([name, ...this.requests.slice(-RECENT_REQUESTS).map((recent) => recent.name)]);
    for (const { id, tag = id, name: own, wrote } of this.#puts.values())
      if (wrote && names.has(own)) yield { title: `PUT #${id} of ${own}`, bytes: bodyOf(tag, wrote.size) };
  }

  /** Null asks for no deadline. A settled store gets none, so that its objects stay for the checks that follow. */
  #deadlineOr(given: number | null | undefined): number | undefined {
    if (given !== undefined || this.settled) return given ?? undefined;
    return this.settings.expiry?.drawDeadline() ?? undefined;
  }

  #pauseMs(): number {
    return !this.settled && this.random.chance(0.2) ? this.random.scale(5, LONGEST_PAUSE_MS) : 0;
  }

  /** Records one request, which `send` makes and fills in. */
  async record(
    kind: Request['kind'],
    name: string,
    endpoint: Pick<Endpoint, 'name'>,
    send: (request: Request) => Promise<void>,
  ): Promise<Request> {
    const { now, expiry, began, answered } = this.settings;
    const request: Request = {
      id: this.requests.length + 1,
      kind,
      name,
      proxy: endpoint.name,
      start: now(),
      end: Infinity,
      outcome: 'done',
      settled: this.settled,
      dates: expiry && { start: expiry.date(), end: Infinity },
      conditions: { withinBounds: true, catalogUp: true, calm: true },
    };
    this.requests.push(request);
    this.underWay.add(request);
    began?.(request);
    try {
      await send(request);
      request.end = now();
    } catch (error) {
      const { status, pending, message } = error as { status?: unknown; pending?: boolean; message?: string };
      request.outcome = outcomeOf(status);
      request.detail = request.outcome === 'unsure' || request.outcome === 'refused' ? message : undefined;
      if (!pending) request.end = now();
    }
    if (expiry && request.dates) request.dates.end = expiry.date();
    answered?.(request);
    this.underWay.delete(request);
    return request;
  }
}

export function bodyOf(id: number, size: number): Buffer {
  return new SimRandom(id).bytes(size);
}
