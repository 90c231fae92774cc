// Judges a finished history against the store's promises, from what the clients saw and when parts were down.
import { isOverdue, mayBeDue, mayHaveExpired } from './deadlines.js';
import { describeRequest, type History, type Request, type Observation, type Violation } from './history.js';
import { isAcknowledged, isConditionalDelete, mayHaveHappened, Register } from './register.js';

function violation(promise: Violation['promise'], why: string, ...requests: Request[]): Violation {
  return { promise, text: [why, ...requests.map(describeRequest)].join('\n    ') };
}

/** The history of one name. Its body and its metadata are two registers, since a POST changes only the second. */
class ObjectCheck {
  readonly #body: Register;
  readonly #metadata: Register;
  readonly #puts: Map<string, Request>;
  /** For each PUT, the acknowledged ones that a read has shown it to beat. */
  readonly #beats = new Map<Request, Map<Request, Request>>();

  constructor(
    private readonly name: string,
    private readonly requests: readonly Request[],
    private readonly clockSpreadMs: number,
  ) {
    const writes = requests.filter(({ kind }) => kind !== 'get' && kind !== 'list').filter(mayHaveHappened);
    this.#metadata = new Register(writes, clockSpreadMs);
    this.#body = new Register(
      writes.filter(({ kind }) => kind !== 'post'),
      clockSpreadMs,
    );
    this.#puts = new Map(
      requests.flatMap((request) => (request.wrote ? [[request.wrote.etag, request]] : [])),
    );
  }

  violations(): Violation[] {
    return [
      ...this.requests.map((request) => this.#judge(request)),
      this.#twoWinners(),
      this.#unsettled(),
    ].filter((found) => found !== undefined);
  }

  #judge(request: Request): Violation | undefined {
    const { saw, listed, outcome, expects } = request;
    if (request.wrongBytes) return violation('intact', request.wrongBytes, request);
    if (saw && outcome === 'refused' && request.conditions.calm)
      return violation('parts', 'A read of a sound store missed a part.', request);
    if (saw) return this.#present(request, saw) ?? this.#withMetadata(request, saw);
    const entry = listed?.get(this.name);
    if (entry) return this.#present(request, entry);
    if (listed || outcome === 'missing') return this.#absent(request);
    if (expects === undefined) return undefined;
    if (outcome === 'unmet') return this.#unmet(request);
    if (outcome !== 'done') return undefined;
    return expects === null ? this.#absent(request) : this.#current(request, this.#puts.get(expects));
  }

  #present(read: Request, { etag, size }: Observation): Violation | undefined {
    const put = this.#puts.get(etag);
    if (put && put.wrote?.size !== size) return violation('intact', 'It has the wrong size.', put, read);
    return this.#current(read, put) ?? (put && this.#reversal(read, put));
  }

  #current(read: Request, put: Request | undefined): Violation | undefined {
    if (!put || put.start > read.end) return violation('intact', `Nobody wrote that to ${this.name}.`, read);
    if (!mayHaveHappened(put)) return violation('intact', 'A write that was refused took effect.', put, read);
    const later = this.#body.supersedes(read, put);
    if (!later) return undefined;
    return later.kind === 'delete'
      ? violation('certain', 'A deleted object came back.', put, later, read)
      : violation('fresh', 'A read missed an acknowledged write.', put, later, read);
  }

  /** Of two racing writes either may win, but it must be the same one for every reader. */
  #reversal(read: Request, shown: Request): Violation | undefined {
    const beaten = this.#beats.get(shown) ?? new Map<Request, Request>();
    this.#beats.set(shown, beaten);
    for (const rival of this.#body.writes) {
      if (rival === shown || !this.#body.mustMeet(read, rival) || this.#body.follows(shown, rival)) continue;
      const earlier = this.#beats.get(rival)?.get(shown);
      if (earlier) return violation('fresh', 'Two reads disagree on who won.', shown, rival, earlier, read);
      beaten.set(rival, read);
    }
    return undefined;
  }

  #withMetadata(read: Request, { etag, tag }: Observation): Violation | undefined {
    const write = this.#metadata.writes.find((each) => (each.tag ?? each.id) === tag);
    const fits = write?.kind === 'post' || write === this.#puts.get(etag);
    if (!write || !fits || write.start > read.end)
      return violation('intact', 'The metadata is not that of this body, nor of any POST.', read);
    if (isOverdue(write, read, this.clockSpreadMs))
      return violation('expires', 'An expired object was read.', write, read);
    const later = this.#metadata.supersedes(read, write);
    return later && violation('fresh', 'A read gave outdated metadata.', write, later, read);
  }

  /** A write does not count as the reason for its own answer. */
  #before(request: Request): Register {
    return request.kind === 'get' || request.kind === 'list' ? this.#body : this.#body.without(request);
  }

  /** The PUT that `read` had to find, unless it may have been deleted or may have expired. */
  #forbidsAbsence(read: Request): Request | undefined {
    const put = this.#before(read).forbidsAbsence(read);
    return put && !mayHaveExpired(this.#metadata, read, this.clockSpreadMs) ? put : undefined;
  }

  #absent(read: Request): Violation | undefined {
    const put = this.#forbidsAbsence(read);
    return put && violation('certain', `${this.name} was said not to exist.`, put, read);
  }

  #unmet(request: Request): Violation | undefined {
    const { expects } = request;
    const body = this.#before(request);
    const other = (write: Request): boolean =>
      write.kind === 'put' && write.wrote?.etag !== expects && body.mayShow(request, write);
    if (body.writes.findLast(other) || (expects !== null && !this.#forbidsAbsence(request))) return undefined;
    return violation('fresh', 'A condition that held was said not to.', request);
  }

  #twoWinners(): Violation | undefined {
    const body = this.#body;
    const winners = body.writes.filter((write) => write.expects !== undefined && isAcknowledged(write));
    const deletedBetween = (a: Request, b: Request): boolean =>
      [a, b].some((winner) => mayHaveExpired(this.#metadata, winner, this.clockSpreadMs)) ||
      body.writes.some(
        (write) =>
          write.kind === 'delete' &&
          write.start <= Math.max(a.end, b.end) &&
          !(body.follows(a, write) && body.follows(b, write)),
      );
    for (const [at, second] of winners.entries()) {
      const first = winners.findLast((other, index) => index < at && other.expects === second.expects);
      if (first && (second.expects !== null || !deletedBetween(first, second)))
        return violation('exclusive', 'Two writes met the same condition.', first, second);
    }
    return undefined;
  }

  /** Reads of a settled store, with no write between them, all give the same. */
  #unsettled(): Violation | undefined {
    let last: { read: Request; etag: string | undefined } | undefined;
    for (const read of this.requests.filter(({ settled, outcome }) => settled && outcome !== 'unsure')) {
      const isRead = read.kind === 'get' || read.kind === 'list';
      const etag = (read.saw ?? read.listed?.get(this.name))?.etag;
      if (isRead && last && last.etag !== etag)
        return violation('converges', `Reads of ${this.name} disagree after repair.`, last.read, read);
      last = isRead ? { read, etag } : undefined;
    }
    return undefined;
  }
}

function refusals({ requests, clockSpreadMs }: History): Violation[] {
  // A conditional write that another overtakes between its footer and its commit cannot know how it ended. Nor can a
  // POST that a conditional DELETE overtakes. So a 503 is allowed for both.
  const canOvertake = (other: Request, write: Request): boolean =>
    write.kind === 'post' ? isConditionalDelete(other) : write.expects !== undefined && other.kind !== 'get';
  const wasRaced = (write: Request): boolean =>
    requests.some(
      (other) =>
        other !== write &&
        other.name === write.name &&
        canOvertake(other, write) &&
        other.start <= write.end &&
        other.end >= write.start,
    );
  // Expiry is a conditional DELETE too. And it takes as many devices to say that an object has expired as that there
  // is none.
  const metExpiry = (request: Request): boolean =>
    (request.kind === 'post' || request.expects !== undefined || !request.conditions.withinBounds) &&
    requests.some((write) => write.name === request.name && mayBeDue(write, request, clockSpreadMs));
  return requests.flatMap((request) => {
    const { outcome, conditions, survivable, calledHealthy } = request;
    const isOwed = conditions.calm || survivable || calledHealthy;
    if (outcome !== 'unsure' || !isOwed || wasRaced(request) || metExpiry(request)) return [];
    return calledHealthy
      ? violation('honest', 'A request failed right after the store was called Healthy.', request)
      : violation('available', 'A request failed though the store could serve it.', request);
  });
}

/** Every way in which the clients' history breaks a promise. */
export function checkHistory(history: History): Violation[] {
  const requests = history.requests.toSorted((a, b) => a.start - b.start || a.id - b.id);
  const names = new Set(
    requests.flatMap(({ name, listed }) => (name ? [name] : [...(listed?.keys() ?? [])])),
  );
  const checkOf = (name: string): ObjectCheck =>
    new ObjectCheck(
      name,
      requests.filter((request) => request.name === name || request.listed),
      history.clockSpreadMs,
    );
  return [...[...names].flatMap((name) => checkOf(name).violations()), ...refusals(history)];
}
