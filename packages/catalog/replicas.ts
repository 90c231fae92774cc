import assert from 'node:assert';
import {
  type ActorContext,
  containerPathOf,
  isLockable,
  type ListingCopy,
  type ListingHeader,
  type ListingKey,
  type ListingQuery,
  type ListingRow,
  type ReplyOf,
  StoreError,
  type Version,
} from '#protocol';
import type { DeviceId } from '#ring';
import { type Answer, gather, hedged, unlessFault } from './gather.js';
import {
  changeVersionOf,
  exists,
  labelOf,
  mergeHeaders,
  mergeRows,
  NO_HEADER,
  sameBaseHeader,
  sameHeader,
  sumOf,
} from './merge/index.js';
import {
  isConclusive,
  isWritten,
  majorityOf,
  overlapOf,
  type ListingPlacement,
  placementOf,
  type Trust,
} from './quorum.js';

export type Page = ReplyOf<'catalog.list'>;
type ReplicaState = ListingCopy & { device: DeviceId; home: boolean; vouches: boolean; writable?: boolean };

export interface HeaderLookup {
  header: ListingHeader;
  /** Too few filled replicas are left to confirm the header, so objects may lie in a policy that it does not name. */
  isDoubtful: boolean;
  /** Enough replicas have answered that the header has every change that was acknowledged. */
  isConclusive: boolean;
  /** The container's creation reached too few replicas and cannot be finished now, so the next lookup may miss it. */
  isHalfMade: boolean;
}

const CATCH_UP_TIMEOUT_MS = 20_000;

const keepsAddedFields = ({ fullDigest }: ListingCopy): boolean => fullDigest !== undefined;

/**
 * Whether neither copy has anything to take from the other. A replica that drops added fields can never get them, so
 * beside such a replica only the base fields count.
 */
export function inStep(a: ListingCopy, b: ListingCopy): boolean {
  if (keepsAddedFields(a) && keepsAddedFields(b))
    return a.fullDigest === b.fullDigest && sameHeader(a.header, b.header);
  // A replica that was rolled back may still have added fields on its disk, and counts them in its only digest.
  const hasSameRows = a.digest === b.digest || a.digest === b.fullDigest || a.fullDigest === b.digest;
  return hasSameRows && sameBaseHeader(a.header, b.header);
}

export function mergedHeader(copies: readonly { header: ListingHeader }[]): ListingHeader {
  return copies.map(({ header }) => header).reduce(mergeHeaders, NO_HEADER);
}

export function unavailable(key: ListingKey, cause?: unknown): StoreError {
  const title = isLockable(key) ? containerPathOf(key) : labelOf(key);
  return new StoreError('unavailable', `the listing of ${title}`, cause);
}

const canCatchUp = ({ writable }: ReplicaState): boolean => writable !== false;

/**
 * Chooses the replica with the least to catch up on, and one device to pull from for each state that differs from its
 * own.
 */
function chooseLister(states: readonly ReplicaState[]): { lister: ReplicaState; from: DeviceId[] } {
  const support = (one: ReplicaState): number => states.filter((other) => inStep(one, other)).length;
  const ranked = states.toSorted(
    (a, b) =>
      Number(canCatchUp(b)) - Number(canCatchUp(a)) ||
      Number(b.vouches) - Number(a.vouches) ||
      sumOf(b.totals).rows - sumOf(a.totals).rows ||
      Number(keepsAddedFields(b)) - Number(keepsAddedFields(a)) ||
      support(b) - support(a) ||
      Number(b.home) - Number(a.home),
  );
  const [lister, ...others] = ranked.filter(
    (one, at) => ranked.findIndex((other) => inStep(one, other)) === at,
  );
  assert(lister, 'a majority has at least one replica');
  const holdsAnything = ({ digest, header }: ReplicaState): boolean =>
    digest !== 0 || !sameHeader(header, NO_HEADER);
  return { lister, from: others.filter(holdsAnything).map(({ device }) => device) };
}

/** Reads and writes one listing by quorum. Each method is `unavailable` when it cannot have one. */
export class Replicas {
  readonly placement: ListingPlacement;

  constructor(
    readonly context: ActorContext,
    readonly txn: string,
    readonly key: ListingKey,
    private readonly trust: Trust = 'filled',
  ) {
    this.placement = placementOf(context.topology.current, key);
  }

  /** The header, and one row if named, with all that was acknowledged. */
  async read(row?: string): Promise<{ header: ListingHeader; row: ListingRow | undefined }> {
    let answers = await this.#statMajority(row);
    const header = mergedHeader(answers);
    const knowsHorizon = ({ reclaimed }: ListingHeader): boolean => reclaimed >= header.reclaimed;
    // A replica that missed a reclaim may have a row whose tombstone is gone. The header makes it drop such rows.
    const mayBeDeleted = (answer: Answer<'catalog.look'>): boolean =>
      !!answer.row && !knowsHorizon(answer.header) && changeVersionOf(answer.row) < header.reclaimed;
    if (answers.some(mayBeDeleted)) {
      await unlessFault(this.write({ header }));
      answers = (await this.#statMajority(row, knowsHorizon)).filter((answer) => !mayBeDeleted(answer));
    }
    const rows = answers.flatMap((answer) => answer.row ?? []);
    return { header: mergedHeader(answers), row: rows.reduce<ListingRow | undefined>(mergeRows, undefined) };
  }

  /** The header. When too few replicas answer, one that has the container is enough to say that it exists. */
  async lookUpHeader(): Promise<HeaderLookup> {
    const enough = (answers: readonly ReplicaState[]): boolean =>
      isConclusive(this.placement, answers, overlapOf);
    const tolerable = (answers: readonly ReplicaState[]): boolean => exists(mergedHeader(answers));
    const answers = await gather(this.context, { ...this.#statRequest(), enough, tolerable });
    const header = mergedHeader(answers);
    if (enough(answers))
      return {
        header,
        isDoubtful: false,
        isConclusive: true,
        isHalfMade: !(await this.#finishCreation(answers)),
      };
    const { homes } = this.placement;
    const unfilled = answers.filter(({ device, vouches }) => !vouches && homes.includes(device));
    const isLost = unfilled.length >= majorityOf(homes.length);
    const isWitnessed = exists(mergedHeader(answers.filter(({ vouches }) => vouches)));
    // A header that only a rebuild has written names just the policies that the rebuild has come across so far.
    if (!exists(header) || (isLost && !isWitnessed)) throw unavailable(this.key);
    return { header, isDoubtful: isLost || !isWitnessed, isConclusive: false, isHalfMade: false };
  }

  /** The counts of the first filled replica to answer, which may lag. No replica has to catch up for it. */
  async firstCopy(): Promise<ListingCopy> {
    const isFilled = ({ home, vouches }: ReplicaState): boolean => home && vouches;
    const answers = await gather(this.context, {
      ...this.#statRequest(),
      enough: (heard) => heard.some(isFilled),
    });
    const copy = answers.find(isFilled);
    if (!copy) throw unavailable(this.key);
    return copy;
  }

  async write(change: {
    header?: ListingHeader;
    rows?: ListingRow[];
    rebuiltAt?: Version;
  }): Promise<Answer<'catalog.merge'>[]> {
    const answers = await gather(this.context, {
      txn: this.txn,
      devices: this.placement.homes,
      call: 'catalog.merge',
      request: { ...change, key: this.key, rows: change.rows ?? [] },
      enough: (heard) => isWritten(this.placement, heard),
    });
    if (!isWritten(this.placement, answers)) throw unavailable(this.key);
    return answers;
  }

  /**
   * A page from a replica that has caught up with a majority. Only replicas whose header passes `counts` count towards
   * that.
   */
  async list(query: ListingQuery, counts?: (header: ListingHeader) => boolean): Promise<Page> {
    let answered: ReplicaState[] | undefined = await this.#statMajorityForList(counts);
    return hedged(this.context.clock, async () => {
      const first = answered;
      answered = undefined;
      const states = first ?? (await this.#statMajorityForList(counts));
      const { lister, from } = chooseLister(states);
      if (query.limit === 0 && from.length === 0) return { ...lister, entries: [] };
      const vouching = states.filter(({ vouches }) => vouches).map(({ device }) => device);
      const request = { device: lister.device, key: this.key, from, vouching, query };
      const options = { txn: this.txn, timeoutMs: CATCH_UP_TIMEOUT_MS };
      const page = await this.context
        .callDevice(lister.device, 'catalog.list', request, options)
        .catch((error: unknown) => {
          throw unavailable(this.key, error);
        });
      // If the lister's header lacks something now, it has handed its copy over or lost it since it first answered.
      if (!sameBaseHeader(page.header, mergedHeader([page, ...states]))) throw unavailable(this.key);
      return page;
    });
  }

  /**
   * A creation that failed may have reached a few replicas. Whoever sees it may go on to store objects, which a lookup
   * among the other replicas would call missing. So it is first written to a majority. False if none takes it.
   */
  async #finishCreation(answers: readonly ReplicaState[]): Promise<boolean> {
    const filled = answers.filter(({ home, vouches }) => home && vouches);
    const header = mergedHeader(filled);
    if (!exists(header) || filled.every((answer) => exists(answer.header))) return true;
    return (await unlessFault(this.write({ header }))) !== undefined;
  }

  #statRequest(row?: string): {
    txn: string;
    devices: DeviceId[];
    call: 'catalog.look';
    request: { key: ListingKey; row?: string };
  } {
    const devices = [...new Set([...this.placement.homes, ...this.placement.former])];
    return { txn: this.txn, devices, call: 'catalog.look', request: { key: this.key, row } };
  }

  #isMajority(
    answers: readonly ReplicaState[],
    counts: (header: ListingHeader) => boolean = () => true,
  ): boolean {
    const voters = answers.map((answer) => ({
      ...answer,
      home: answer.home && counts(answer.header),
      vouches: answer.vouches || this.trust === 'any',
    }));
    return isConclusive(this.placement, voters, majorityOf);
  }

  async #statMajority(
    row?: string,
    counts?: (header: ListingHeader) => boolean,
  ): Promise<Answer<'catalog.look'>[]> {
    const tolerable = (answers: readonly ReplicaState[]): boolean => this.#isMajority(answers, counts);
    // After a loss, the one copy that is left may be the last to answer.
    const enough = this.trust === 'any' ? (): boolean => false : tolerable;
    const answers = await gather(this.context, { ...this.#statRequest(row), enough, tolerable });
    if (!tolerable(answers)) throw unavailable(this.key);
    return answers;
  }

  /**
   * The states of a majority in which some replica can catch up with the rest. If no disk takes writes, the majority
   * must be in step already.
   */
  async #statMajorityForList(counts?: (header: ListingHeader) => boolean): Promise<ReplicaState[]> {
    const tolerable = (answers: readonly ReplicaState[]): boolean => this.#isMajority(answers, counts);
    const usable = (answers: readonly ReplicaState[]): ReplicaState[] | undefined =>
      answers.some(canCatchUp)
        ? [...answers]
        : answers.map((one) => answers.filter((other) => inStep(one, other))).find(tolerable);
    const enough = (answers: readonly ReplicaState[]): boolean => tolerable(answers) && !!usable(answers);
    const answers = await gather(this.context, { ...this.#statRequest(), enough, tolerable });
    if (!tolerable(answers)) throw unavailable(this.key);
    return usable(answers) ?? answers;
  }
}
