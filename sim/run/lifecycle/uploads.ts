// The clients that upload objects in parts. A Complete goes into the history as a PUT, so the checker holds a multipart
// object to all that it asks of any other. The answers to the other calls are judged here.
import { hash } from 'node:crypto';
import {
  abortUpload,
  beginUpload,
  completeUpload,
  type GatewayCaller,
  storePart,
  UploadError,
  type UploadName,
} from '#gateway';
import type { ObjectInfo } from '#objects';
import { messageOf } from '#protocol';
import { describeRequest, type Request } from '../../check/history.js';
import { SMALLEST_PART_BYTES } from '../../roles.js';
import { bodyOf, outcomeOf } from '../../workload.js';
import { nameOf } from '../../names.js';
import { headersOf, type SimEndpoint } from '../endpoint.js';
import type { Scenario } from '../scenario.js';

interface ClientPart {
  number: number;
  bytes: Buffer;
  etag: string;
  state: 'unsent' | 'unsure' | 'stored';
}

/** What a client knows of an upload that it has begun. */
export interface ClientUpload {
  name: UploadName;
  /** It is negative, so that it differs from the tag of every other write. */
  tag: number;
  parts: ClientPart[];
  beganAt: number;
  /** A Complete or an Abort has been sent. */
  isEnding: boolean;
  /** A Complete or an Abort succeeded while nothing was broken, so the upload is surely closed. */
  isClosed: boolean;
}

const MOST_PARTS = 3;
const LONGEST_HEAD_START_MS = 60;

const isUnsure = (error: unknown): boolean => outcomeOf((error as { status?: unknown }).status) === 'unsure';

function sendComplete({ name, parts }: ClientUpload, caller: GatewayCaller): Promise<ObjectInfo> {
  const named = parts.map(({ number, etag }) => ({ number, etag, checksums: [] }));
  return completeUpload(caller, name, () => ({ parts: named }));
}

export class UploadClients {
  readonly all: ClientUpload[] = [];
  /** The open uploads that no client is working on. */
  readonly #left: ClientUpload[] = [];
  #tags = 0;

  constructor(private readonly scenario: Scenario) {}

  /** Begins an upload or takes one up again, sends its parts, and ends it in some way or leaves it. */
  async step(endpoints: readonly SimEndpoint[]): Promise<void> {
    const { random, world } = this.scenario;
    const upload = (random.chance(0.4) && this.#left.shift()) || (await this.#begin(random.pick(endpoints)));
    if (!upload) return;
    const isWhole = await this.#sendParts(upload, endpoints);
    const ending = isWhole
      ? random.weighted({ once: 4, twice: 2, race: 2, abort: 1, leave: 3 })
      : random.weighted({ abort: 1, leave: 2 });
    if (ending === 'leave') return void this.#left.push(upload);
    const start = world.scheduler.now;
    const abort = async (): Promise<boolean> => {
      await world.sleep(random.scale(1, LONGEST_HEAD_START_MS));
      return this.#abort(upload, random.pick(endpoints));
    };
    const [complete, isAborted] = await Promise.all([
      ending !== 'abort' && this.#complete(upload, random.pick(endpoints), ending === 'twice'),
      (ending === 'abort' || ending === 'race') && abort(),
    ]);
    const isCalm = endpoints.every((endpoint) => this.#wasCalm(endpoint, start));
    const isCompleted = complete && complete.outcome === 'done';
    upload.isClosed = isCalm && (isCompleted || isAborted);
    if (isCalm && isCompleted && isAborted) this.#checkBothWon(complete);
  }

  /**
   * In a settled store: completes an upload that was left open, from the parts that were acknowledged long ago, and
   * repeats a Complete of one that is closed, which must change nothing. Says whether there was either.
   */
  async resume(): Promise<boolean> {
    const { scenario } = this;
    const { random, endpoints, journal } = scenario;
    const open = this.#left.find(({ beganAt }) => beganAt > scenario.agedAt);
    if (open) {
      await this.#sendParts(open, endpoints);
      const request = await this.#complete(open, random.pick(endpoints), false);
      journal.checks.add('parts: upload resumed');
      if (request.outcome !== 'done')
        scenario.fail('parts', `An open upload cannot be completed.\n    ${describeRequest(request)}`);
    }
    const closed = random.shuffled(this.all).find(({ isClosed }) => isClosed);
    if (closed) {
      await this.#call(random.pick(endpoints), `Complete of upload ${closed.tag} again`, (caller) =>
        sendComplete(closed, caller),
      );
      journal.checks.add('parts: Complete repeated');
    }
    return !!(open ?? closed);
  }

  async #begin(endpoint: SimEndpoint): Promise<ClientUpload | undefined> {
    const { random, plan, world } = this.scenario;
    const [object, tag, beganAt] = [random.pick(plan.names), -++this.#tags, world.scheduler.now];
    const attributes = { contentType: `text/x${tag}`, headers: headersOf(tag) };
    const name = await this.#call(endpoint, `begin upload ${tag} of ${object}`, (caller) =>
      beginUpload(caller, nameOf(object), attributes),
    );
    if (!name) return undefined;
    const size = random.between(SMALLEST_PART_BYTES, 2 * world.layout.segmentSize);
    const count = random.scale(1, MOST_PARTS);
    const body = bodyOf(tag, count * size);
    const parts = Array.from({ length: count }, (_, at): ClientPart => {
      const bytes = body.subarray(at * size, (at + 1) * size);
      return { number: at + 1, bytes, etag: hash('md5', bytes), state: 'unsent' };
    });
    const upload = { name, tag, parts, beganAt, isEnding: false, isClosed: false };
    this.all.push(upload);
    return upload;
  }

  /** Sends the parts that are not acknowledged, some of them twice. Says whether all are acknowledged now. */
  async #sendParts({ name, tag, parts }: ClientUpload, endpoints: readonly SimEndpoint[]): Promise<boolean> {
    const { random } = this.scenario;
    const send = (number: number, bytes: Buffer): Promise<ObjectInfo | undefined> =>
      this.#call(random.pick(endpoints), `part ${number} of upload ${tag}`, (caller) =>
        storePart(caller, name, number, () => ({ body: [bytes], size: bytes.length })),
      );
    const sendPart = async (part: ClientPart): Promise<void> => {
      const first =
        part.state === 'unsent' && random.weighted({ nothing: 10, other: 1, same: 1, leftOut: 1 });
      if (first === 'same') await send(part.number, part.bytes);
      if (first === 'other') await send(part.number, random.bytes(part.bytes.length));
      if (first === 'leftOut') await send(part.number + MOST_PARTS, random.bytes(part.bytes.length));
      part.state = (await send(part.number, part.bytes)) ? 'stored' : 'unsure';
    };
    await Promise.all(parts.filter(({ state }) => state !== 'stored').map(sendPart));
    return parts.every(({ state }) => state === 'stored');
  }

  /** With `twice`, a second Complete races the first. One that ends in doubt is mostly repeated, as SDKs do. */
  #complete(upload: ClientUpload, endpoint: SimEndpoint, twice: boolean): Promise<Request> {
    const { random, workload, world } = this.scenario;
    const { name, tag, parts } = upload;
    const digests = Buffer.from(parts.map(({ etag }) => etag).join(''), 'hex');
    const size = parts.reduce((sum, { bytes }) => sum + bytes.length, 0);
    const wrote = { tag, size, etag: `${hash('md5', digests)}-${parts.length}` };
    upload.isEnding = true;
    return workload.complete(endpoint, name.object, wrote, async (id) => {
      const errors: unknown[] = [];
      const attempt = (via: SimEndpoint, afterMs: number): Promise<boolean> =>
        world
          .sleep(afterMs)
          .then(() => via.write(id, (caller) => sendComplete(upload, caller)))
          .then(
            () => true,
            (error: unknown) => {
              errors.push(error);
              return false;
            },
          );
      const attempts = [attempt(endpoint, 0)];
      if (twice) attempts.push(attempt(endpoint, random.scale(1, LONGEST_HEAD_START_MS)));
      if ((await Promise.all(attempts)).includes(true)) return;
      if (errors.some(isUnsure) && random.chance(0.6) && (await attempt(endpoint, random.scale(10, 3000))))
        return;
      throw errors.find(isUnsure) ?? errors[0];
    });
  }

  async #abort(upload: ClientUpload, endpoint: SimEndpoint): Promise<boolean> {
    upload.isEnding = true;
    const abort = (caller: GatewayCaller): Promise<boolean> =>
      abortUpload(caller, upload.name).then(() => true);
    return (await this.#call(endpoint, `abort upload ${upload.tag}`, abort)) ?? false;
  }

  /** An Abort learns that it lost from the finished object, and takes the age of a claim from its own clock. */
  #checkBothWon(complete: Request): void {
    const { workload, clockErrors } = this.scenario;
    const mayHaveReplaced = (other: Request): boolean =>
      other !== complete &&
      other.name === complete.name &&
      other.kind !== 'get' &&
      other.end >= complete.start;
    if (clockErrors.ahead + clockErrors.behind > 0 || workload.requests.some(mayHaveReplaced)) return;
    this.scenario.fail('exclusive', `An Abort succeeded too.\n    ${describeRequest(complete)}`);
  }

  #wasCalm({ name: proxy }: SimEndpoint, start: number): boolean {
    return this.scenario.outages.wasCalm({ proxy, start, end: this.scenario.world.scheduler.now });
  }

  /** Undefined if the call fails. While nothing is broken it may fail only because the upload has ended. */
  async #call<T>(
    endpoint: SimEndpoint,
    title: string,
    operation: (caller: GatewayCaller) => Promise<T>,
  ): Promise<T | undefined> {
    const { world, journal, workload } = this.scenario;
    const start = world.scheduler.now;
    try {
      const result = await endpoint.call(world.txn(), operation);
      journal.note(() => `${title} via ${endpoint.name}: done`);
      return result;
    } catch (error) {
      const text = `${title} via ${endpoint.name}: ${messageOf(error)}`;
      journal.note(() => text);
      const hasEnded = error instanceof UploadError && error.reason === 'no-upload';
      if (!hasEnded && (workload.settled || this.#wasCalm(endpoint, start)))
        this.scenario.fail('available', text);
      return undefined;
    }
  }
}
