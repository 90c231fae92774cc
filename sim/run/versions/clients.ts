// The requests that clients can make of a bucket with versions. Each goes through the gateway with an admin's rights,
// and is recorded for check/versions to judge.
import { hash } from 'node:crypto';
import * as door from '#gateway';
import { isFault, type LockChange } from '#protocol';
import { describeWrongBytes } from '../../check/evidence.js';
import {
  describeVersionRequest,
  labelOfVersion,
  VERSION_OPERATIONS,
  type VersionLabel,
  type VersionRequest,
} from '../../check/versions/history.js';
import { SMALLEST_PART_BYTES } from '../../roles.js';
import { bodyOf, outcomeOf } from '../../workload.js';
import { CONTAINER, nameOf } from '../../names.js';
import { headersOf, type SimEndpoint, txnOf } from '../endpoint.js';
import { YEAR_MS } from '../faults/processes.js';
import type { Scenario } from '../scenario.js';
import { VersionWatch } from './watch.js';

type Asked = Partial<
  Pick<VersionRequest, 'versionId' | 'lock' | 'bypassGovernance' | 'status' | 'deadline'>
> & {
  /** Makes a write conditional on this being the latest version, or with null on there being none. */
  ifLatest?: VersionLabel | null;
};
type Call = <T>(operation: (caller: door.GatewayCaller) => Promise<T>) => Promise<T>;
type Send = (request: VersionRequest, call: Call) => Promise<unknown>;

/** `retried` repeats a Complete that ends in doubt, as SDKs do, and `repeated` one that succeeds. */
export type UploadEnd = 'once' | 'raced' | 'retried' | 'repeated' | 'abandoned';

const MAX_ROWS = 1000;
const LONGEST_PAUSE_MS = 400;
const LONGEST_HEAD_START_MS = 60;

const labelOf = ({ versionId, version }: Pick<door.VersionedInfo, 'versionId' | 'version'>): VersionLabel =>
  labelOfVersion(versionId, version);
const isUnsure = (error: unknown): boolean => outcomeOf((error as { status?: unknown }).status) === 'unsure';

/** The request's condition, which notes what it sees. */
function conditionOf(
  request: VersionRequest,
  { ifLatest }: Asked,
): ((current?: door.VersionedInfo) => boolean) | undefined {
  if (ifLatest === undefined) return undefined;
  request.isConditional = true;
  return (current) => (request.found = current ? labelOf(current) : null) === ifLatest;
}

export class VersionClients {
  readonly requests: VersionRequest[] = [];
  readonly watch: VersionWatch;
  /** By ETag. */
  readonly #bodies = new Map<string, Buffer>();

  constructor(private readonly scenario: Scenario) {
    this.watch = new VersionWatch(scenario, this.requests);
  }

  put(via: SimEndpoint, key: string, asked: Asked = {}): Promise<VersionRequest> {
    const { random, world } = this.scenario;
    const size = random.scale(SMALLEST_PART_BYTES, 2 * world.layout.segmentSize);
    const pauseMs = random.chance(0.2) ? random.scale(5, LONGEST_PAUSE_MS) : 0;
    return this.#record('put', via, key, asked, async (request, call) => {
      const { id, lock, deadline } = request;
      const bytes = bodyOf(id, size);
      this.#willWrite(request, bytes, hash('md5', bytes));
      async function* slowly(): AsyncGenerator<Uint8Array, void> {
        await world.sleep(pauseMs);
        yield bytes;
      }
      const upload = {
        body: pauseMs > 0 ? slowly() : [bytes],
        size: id % 4 === 0 ? undefined : size,
        isBodyAtHand: true,
        contentType: `text/x-${id}`,
        headers: headersOf(id, deadline),
        condition: conditionOf(request, asked),
        lock,
      };
      request.made = labelOf(await call((caller) => door.storeObject(caller, nameOf(key), upload)));
    });
  }

  /** A whole multipart upload, recorded as one request. */
  upload(
    via: SimEndpoint,
    key: string,
    end: UploadEnd,
    asked: Asked = {},
    onPartsStored?: () => void,
  ): Promise<VersionRequest> {
    const { random, world } = this.scenario;
    const count = random.between(1, 2);
    return this.#record('complete', via, key, asked, async (request, call) => {
      const { id, lock } = request;
      const bytes = bodyOf(id, count * SMALLEST_PART_BYTES);
      const parts = Array.from({ length: count }, (_, at) => {
        const body = bytes.subarray(at * SMALLEST_PART_BYTES, (at + 1) * SMALLEST_PART_BYTES);
        return { number: at + 1, body: [body], etag: hash('md5', body), checksums: [] };
      });
      const digests = Buffer.from(parts.map(({ etag }) => etag).join(''), 'hex');
      this.#willWrite(request, bytes, `${hash('md5', digests)}-${count}`);
      request.isMultipart = true;
      const attributes = { contentType: `text/x-${id}`, headers: headersOf(id), lock };
      const name = await call((caller) => door.beginUpload(caller, nameOf(key), attributes));
      for (const { number, body } of parts)
        await call((caller) => door.storePart(caller, name, number, () => ({ body })));
      onPartsStored?.();
      if (end === 'abandoned') throw Object.assign(new Error('the client gave up'), { status: 499 });

      const errors: unknown[] = [];
      const complete = async (afterMs: number): Promise<VersionLabel | undefined> => {
        await world.sleep(afterMs);
        return call((caller) => door.completeUpload(caller, name, () => ({ parts }))).then(
          labelOf,
          (error: unknown) => void errors.push(error),
        );
      };
      const rival = end === 'raced' ? complete(random.scale(1, LONGEST_HEAD_START_MS)) : undefined;
      let made = (await Promise.all([complete(0), rival])).find(Boolean);
      if (made && end === 'repeated') request.madeAgain = await complete(0);
      if (!made && end === 'retried' && errors.some(isUnsure)) made = await complete(random.scale(10, 3000));
      if (!made) throw errors.find(isUnsure) ?? errors[0];
      request.made = made;
    });
  }

  /** Makes an old version the latest again, whichever is the latest now. */
  copy(via: SimEndpoint, key: string, versionId: string): Promise<VersionRequest> {
    return this.#record('copy', via, key, { versionId }, async (request, call) => {
      const noteLatest = conditionOf(request, { ifLatest: null });
      const ifLatest = (latest: door.VersionedInfo | undefined): boolean => {
        noteLatest?.(latest);
        return true;
      };
      request.made = labelOf(
        await call((caller) => door.copyVersion(caller, nameOf(key), versionId, ifLatest)),
      );
    });
  }

  remove(via: SimEndpoint, key: string, asked: Asked = {}): Promise<VersionRequest> {
    const { versionId, bypassGovernance } = asked;
    return this.#record(versionId ? 'delete version' : 'mark', via, key, asked, async (request, call) => {
      const only = conditionOf(request, asked);
      const removal = await call((caller) =>
        door.removeObject(caller, nameOf(key), only, { versionId, bypassGovernance }),
      );
      if (versionId || !removal.isMarker) return;
      // The answer does not say which null version it made.
      const own = this.watch.versions.findLast(
        ({ author, id }) => author === request && id === removal.versionId,
      );
      request.made = own?.label ?? removal.versionId;
    });
  }

  /** It changes the content type too, which the key's row must then follow. */
  setDeadline(via: SimEndpoint, key: string, versionId: string, deadline: number): Promise<VersionRequest> {
    return this.#record('set deadline', via, key, { versionId, deadline }, ({ id }, call) => {
      const change = { headers: headersOf(id, deadline), contentType: `text/x-${id}` };
      return call((caller) =>
        door.updateObject(caller, 'apus:UpdateObject', nameOf(key), () => change, { versionId }),
      );
    });
  }

  /** `lock` has either a retention or a legal hold. */
  setLock(via: SimEndpoint, key: string, lock: LockChange, choice: Asked): Promise<VersionRequest> {
    return this.#record('set lock', via, key, { ...choice, lock }, (_, call) =>
      call((caller) =>
        lock.legalHold === undefined
          ? door.setRetention(caller, nameOf(key), lock.retention ?? null, choice)
          : door.setLegalHold(caller, nameOf(key), lock.legalHold, choice),
      ),
    );
  }

  setVersioning(via: SimEndpoint, status: door.VersioningStatus): Promise<VersionRequest> {
    return this.#record('set versioning', via, '', { status }, (_, call) =>
      call((caller) => door.setVersioning(caller, CONTAINER, status)),
    );
  }

  get(via: SimEndpoint, key: string, versionId?: string): Promise<VersionRequest> {
    return this.#record('get', via, key, { versionId }, async (request, call) => {
      const pieces: Uint8Array[] = [];
      try {
        await call(async (caller) => {
          const content = await door.openContent(caller, nameOf(key), { versionId });
          const { etag, size, info } = content;
          Object.assign(request, { found: labelOf(info), foundLock: info.lock, saw: { etag, size } });
          try {
            for await (const piece of content.read()) pieces.push(Buffer.from(piece));
          } finally {
            content.close();
          }
        });
        this.#compare(request, pieces, true);
      } catch (error) {
        this.#compare(request, pieces, false);
        throw error;
      }
    });
  }

  list(via: SimEndpoint): Promise<VersionRequest> {
    return this.#record('list', via, '', {}, async (request, call) => {
      const { entries } = await call((caller) => door.listContainer(caller, CONTAINER, { limit: MAX_ROWS }));
      request.entries = entries.flatMap((row) =>
        'name' in row ? { key: row.name, label: labelOf(row), isLatest: true } : [],
      );
    });
  }

  listVersions(via: SimEndpoint, limit = MAX_ROWS): Promise<VersionRequest> {
    return this.#record('list versions', via, '', {}, async (request, call) => {
      const listed: door.ListedVersion[] = [];
      let after: door.VersionMarker | undefined;
      do {
        const page = await call((caller) => door.listVersions(caller, CONTAINER, { limit, after }));
        listed.push(...page.entries.filter((entry) => 'name' in entry));
        after = page.next;
        request.isPaged ||= !!after;
      } while (after);
      request.entries = listed.map((each) => ({
        key: each.name,
        label: labelOf(each),
        isLatest: each.isLatest,
      }));
    });
  }

  #willWrite(request: VersionRequest, bytes: Buffer, etag: string): void {
    request.wrote = { etag, size: bytes.length };
    this.#bodies.set(etag, bytes);
  }

  #compare(request: VersionRequest, pieces: Uint8Array[], ended: boolean): void {
    const expected = request.saw && this.#bodies.get(request.saw.etag);
    if (expected)
      request.wrongBytes = describeWrongBytes(
        { expected, start: 0, received: Buffer.concat(pieces), ended },
        [],
      );
  }

  /** An acknowledged version must outlast a power cut at the instant of the answer. */
  #checkSynced(request: VersionRequest): void {
    const { scenario } = this;
    const files = this.watch.files.filter(
      ({ version }) => version.label === request.made && version.key === request.name,
    );
    if (files.length === 0) return;
    const shortfalls = files.map(({ name, coreVersion }) => scenario.onDisks(name).shortfall(coreVersion));
    if (Math.min(...shortfalls) > Number(scenario.sawDiskLoss.has(request)))
      scenario.fail('durable', `It is synced on too few devices.\n    ${describeVersionRequest(request)}`);
  }

  async #record(
    operation: VersionRequest['operation'],
    via: SimEndpoint,
    key: string,
    asked: Asked,
    send: Send,
  ): Promise<VersionRequest> {
    const { scenario } = this;
    const isYearAhead = via.proxy.skewMs === YEAR_MS;
    const request = (await scenario.workload.record(
      VERSION_OPERATIONS[operation],
      key,
      via,
      async (begun) => {
        const own = Object.assign(begun, asked, { operation, isYearAhead }) as VersionRequest;
        this.requests.push(own);
        await send(own, (work) => via.callAsAdmin(txnOf(own.id), work)).catch((error: unknown) => {
          if (error instanceof door.UploadError) own.fault = error.reason;
          else if (isFault(error)) own.fault = error.code;
          throw error;
        });
        this.#checkSynced(own);
      },
    )) as VersionRequest;
    scenario.journal.note(() => {
      scenario.classify(request);
      return describeVersionRequest(request);
    });
    return request;
  }
}
