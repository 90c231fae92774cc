// Deletes objects whose `X-Delete-At` has passed. This process and a majority of the object's primaries each check the
// deadline by their own clock, so one host with a wrong clock deletes nothing early.
import { dropCopy, expireObject, type Gateway, readContainer, unlessMissing } from '#gateway';
import {
  Core,
  DELETE_AT,
  hasExpired,
  infoOf,
  isDueToExpire,
  type ObjectInfo,
  Placement,
  policiesOf,
  quorumLookup,
  type QuorumLookup,
} from '#objects';
import {
  type ActorContext,
  asBackground,
  isFault,
  latest,
  mergeAllMeta,
  type ObjectName,
  pathOf,
  postVersionOf,
  StoreError,
  type Version,
} from '#protocol';
import type { DeviceId } from '#ring';
import { forEachLimited, untraced } from '#runtime';
import { unheardWriteQuorum } from './unheard.js';

const PARALLEL_OBJECTS = 16;

/** What became of one page of a device's expired objects. */
export interface ExpiryPage {
  /** The cursor of the next page, or null after the last. */
  next: string | null;
  checked: number;
  expired: number;
  /** Objects for which too few devices answered. They are left for the next pass. */
  undecided: number;
}

const lastPostIn = (lookups: readonly QuorumLookup[]): Version =>
  latest(lookups.map(({ meta }) => meta && postVersionOf(meta)));

const deadlineOf = ({ headers }: ObjectInfo): number => Number(headers[DELETE_AT]) * 1000;

/** The latest deadline of what the lookups found, or 0. */
function deadlineIn(lookups: readonly QuorumLookup[]): number {
  const post = mergeAllMeta(lookups.map(({ meta }) => meta));
  const deadlines = lookups.map(({ verdict, placement }) =>
    verdict.kind === 'found' ? deadlineOf(infoOf(verdict.object, post, placement.policy.index)) : 0,
  );
  return Math.max(0, ...deadlines.filter(Number.isFinite));
}

/** It keeps no state and has no timer: whoever runs it chooses the devices and the pace. */
export class Expiry {
  readonly #context: ActorContext;
  readonly #core: Core;

  constructor(
    context: ActorContext,
    private readonly gateway: Gateway,
  ) {
    this.#context = asBackground(context);
    this.#core = new Core(this.#context);
  }

  /** Whether `expirePage` may find work on the device. False if the device does not answer. */
  isDue(txn: string, device: DeviceId): Promise<boolean> {
    return this.#context
      .callDevice(device, 'audit.expired', { device, after: '', tidy: false, peek: true }, { txn })
      .then(
        ({ names, next }) => names.length > 0 || next !== null,
        () => false,
      );
  }

  /** Deletes the device's expired objects from the cursor `after` on. `tidy` also drops its outdated reminders. */
  async expirePage(txn: string, device: DeviceId, after: string, tidy: boolean): Promise<ExpiryPage> {
    const request = { device, after, tidy };
    const { names, next } = await this.#context.callDevice(device, 'audit.expired', request, { txn });
    const page = { next, checked: names.length, expired: 0, undecided: 0 };
    await forEachLimited(names, PARALLEL_OBJECTS, async (name) => {
      try {
        if (await this.#expire(txn, name)) page.expired++;
      } catch (error) {
        if (!isFault(error)) throw error;
        page.undecided++;
      }
    });
    return page;
  }

  /** Like the two methods below, it says whether it deleted anything. */
  async #expire(txn: string, name: ObjectName): Promise<boolean> {
    const container = await unlessMissing(
      readContainer(this.gateway.storeCaller(txn), 'apus:Maintain', name),
    );
    const policies = container ? policiesOf(container) : [];
    if (policies.length > 0 && (await this.#expireReachable(txn, name, policies))) return true;
    return this.#expireStray(txn, name, policies);
  }

  async #expireReachable(txn: string, name: ObjectName, policies: readonly number[]): Promise<boolean> {
    const lookups = await this.#lookUpEverywhere(txn, name, policies);
    const [lastPost, deadline] = [lastPostIn(lookups), deadlineIn(lookups)];
    const only = (info: ObjectInfo): boolean =>
      info.modified >= lastPost &&
      deadlineOf(info) <= deadline &&
      isDueToExpire(info, this.#context.clock.now());
    try {
      await expireObject(this.gateway.storeCaller(txn), name, only, deadline);
      return true;
    } catch (error) {
      if (!isFault(error, 'not-found', 'precondition-failed', 'locked')) throw error;
      return false;
    }
  }

  /** No DELETE reaches a stray object, because its container is gone or reads only the policies `reachable`. */
  async #expireStray(txn: string, name: ObjectName, reachable: readonly number[]): Promise<boolean> {
    const { topology, clock } = this.#context;
    const policies = topology.current.policies.map(({ index }) => index);
    const lookups = await this.#lookUpEverywhere(txn, name, policies);
    const post = mergeAllMeta(lookups.map(({ meta }) => meta));
    let freed = false;
    for (const { placement, verdict } of lookups) {
      const policy = placement.policy.index;
      if (reachable.includes(policy) || verdict.kind !== 'found') continue;
      if (!hasExpired(infoOf(verdict.object, post, policy), clock.now())) continue;
      // The tombstone has the object's own version, so it deletes nothing later, not even a migration's copy.
      await dropCopy(this.gateway.storeCaller(txn), name, {
        placement,
        version: verdict.version,
        from: 'quorum',
      });
      freed = true;
    }
    return freed;
  }

  /** A read may rest on a single copy, which may be the one that missed the POST that lifted the deadline. */
  async #lookUpEverywhere(
    txn: string,
    name: ObjectName,
    policies: readonly number[],
  ): Promise<QuorumLookup[]> {
    const operation = { core: this.#core, txn, trace: untraced };
    const lookups: QuorumLookup[] = [];
    for (const policy of policies) {
      const placement = Placement.of(this.#context.topology.current, policy, name);
      lookups.push(await quorumLookup(operation, placement, { everyone: true }));
    }
    if (lookups.some((seen) => !seen.hasQuorum || unheardWriteQuorum(seen).length > 0))
      throw new StoreError('unavailable', pathOf(name));
    return lookups;
  }
}
