// The gateway's decision point. An operation gets the object store and the catalog only from `admit`, which names
// its action and resource, so it cannot forget to authorize.
import {
  type AccessDecision,
  type AccessRules,
  type Action,
  bucketRulesOf,
  decide,
  isStorageAccount,
  type OperationFacts,
  type Principal,
  principalIn,
  type Requester,
  type Resource,
  resourceFor,
  type Right,
  rightByRole,
} from '#auth';
import type { Catalog, CatalogAdmin } from '#catalog';
import type { Keyring } from '#encryption';
import type { Core, ObjectStore } from '#objects';
import type { ActorContext, Metadata } from '#protocol';
import { BoundedCache } from '#runtime';
import type { SettingsFallback } from './buckets/fallback.js';
import { lookUpBucket } from './buckets/lookup.js';
import type { ChangeQueue } from './buckets/races.js';
import { settingOf } from './buckets/settings.js';
import { unlessMissing } from './missing.js';
import type { UploadEnding, UploadTiming } from './multipart/endings.js';
import type { UploadName } from './multipart/layout.js';
import type { PartPins } from './multipart/pins.js';
import { refusalOf } from './refusal.js';
import { actionFor } from './versions/actions.js';
import type { GatewayChange } from './versions/types.js';

/** What the gateway's operations work with. */
export interface GatewayStores {
  context: ActorContext;
  core: Core;
  objects: ObjectStore;
  catalog: Catalog & CatalogAdmin;
  keyring: Keyring | undefined;
  settingsFallback: SettingsFallback;
  /** Asks for a change of settings that its proxy has abandoned to be brought to an end, in the background. */
  changeAbandoned(bucket: { account: string; container: string }): void;
  changes: ChangeQueue;
  pins: PartPins;
  timing: UploadTiming;
  minPartBytes: number;
  /** Tells the part clean-up of this process, if it has one, that an upload's parts may have become unused. */
  uploadEnded(upload: UploadName, ending: UploadEnding): void;
  /** Tells the listeners of a change to a key's versions. The core tells them of all other changes. */
  versionChanged(change: GatewayChange): void;
}

/** The proof that an operation was allowed. It never leaves the gateway. */
export interface Permit extends GatewayStores {
  caller: GatewayCaller;
  txn: string;
  /** The metadata of the bucket, if the decision rests on it. */
  bucketMetadata: Metadata | undefined;
  /** If it `dependsOnObject`, the operation must `enforce` again once it has the object. */
  decision: AccessDecision;
  /** Decides from the same rules, with these facts in place of those that the operation was admitted with. */
  decide(action: Action, operation: OperationFacts, resource?: Resource): AccessDecision;
  /** Like `decide`, but throws a refusal. */
  enforce(action: Action, operation: OperationFacts): void;
}

/** One decision that was enforced. A request makes several, and any refusal among them ends what it was for. */
export interface DecisionRecord extends AccessDecision {
  requester: Requester;
  keyId: string | undefined;
  action: Action;
  resource: Resource;
  /** Whether the resource is a container that exists, or lies in one. */
  bucketExists: boolean;
}

const MAX_REMEMBERED_RULES = 16;
const BEFORE_OPERATION: OperationFacts = { listing: 'pending', object: 'pending', written: 'pending' };

const rulesKeyOf = ({ account, container = '' }: Resource): string => `${account}/${container}`;

/** Who makes one request or runs one job, and its transaction id. `Gateway` makes them. */
export class GatewayCaller {
  /** Hears of every decision that is enforced for this caller. It must not throw. */
  onDecision: ((record: DecisionRecord) => void) | undefined;
  readonly #stores: GatewayStores;
  /** By container: the rules that `authorize` or `may` found last. */
  #rules: BoundedCache<string, AccessRules> | undefined;

  constructor(
    stores: GatewayStores,
    readonly requester: Requester,
    readonly txn: string,
  ) {
    this.#stores = stores;
  }

  /** The package exports this class only as a type, so nothing outside it can call this. */
  static async admit(
    caller: GatewayCaller,
    action: Action,
    resource: Resource,
    operation: OperationFacts = {},
  ): Promise<Permit> {
    const target = resourceFor(action, resource);
    const rules = caller.#rules?.get(rulesKeyOf(target)) ?? (await caller.#lookUpRules(target));
    return {
      ...caller.#stores,
      caller,
      txn: caller.txn,
      bucketMetadata: rules.container,
      decision: caller.#enforce(action, target, operation, rules),
      decide: (other, facts, on = target) => caller.#decide(other, on, { ...operation, ...facts }, rules),
      enforce: (other, facts) => void caller.#enforce(other, target, { ...operation, ...facts }, rules),
    };
  }

  /** Undefined unless the requester has signed in. */
  get principal(): Principal | undefined {
    return principalIn(this.requester);
  }

  /**
   * Asks for the decision ahead of an operation, so that a front end can refuse before it reads a body or finds other
   * faults. What only the operation knows counts for the request here. The operation decides again, from the rules
   * that were found here, and so costs no second look-up. Where no operation follows, give `operation`, if only `{}`.
   */
  async authorize(action: Action, resource: Resource, operation = BEFORE_OPERATION): Promise<Right> {
    const target = resourceFor(action, resource);
    return this.#enforce(action, target, operation, await this.#remember(target)).right;
  }

  /** Like `authorize`, for a request that may name a version. That changes the action, and a policy can test the id. */
  authorizeVersion(action: Action, resource: Resource, versionId: string | undefined): Promise<Right> {
    return this.authorize(actionFor(action, versionId), resource, { ...BEFORE_OPERATION, versionId });
  }

  /** Whether the action would be allowed. It is for leaving out of a reply what the requester must not see. */
  async may(action: Action, resource: Resource, operation: OperationFacts = {}): Promise<boolean> {
    const target = resourceFor(action, resource);
    const rules = this.#rules?.get(rulesKeyOf(target)) ?? (await this.#remember(target));
    return this.#decide(action, target, operation, rules).right !== undefined;
  }

  #decide(action: Action, resource: Resource, operation: OperationFacts, rules: AccessRules): AccessDecision {
    const now = this.#stores.context.clock.now();
    return decide({ requester: this.requester, action, resource, operation, now }, rules);
  }

  #enforce(
    action: Action,
    resource: Resource,
    operation: OperationFacts,
    rules: AccessRules,
  ): AccessDecision & { right: Right } {
    const { requester } = this;
    const decision = this.#decide(action, resource, operation, rules);
    const keyId = this.principal?.key?.id;
    this.onDecision?.({
      ...decision,
      requester,
      keyId,
      action,
      resource: resourceFor(action, resource),
      bucketExists: rules.container !== undefined,
    });
    if (!decision.right) throw refusalOf(requester, action, decision);
    return { ...decision, right: decision.right };
  }

  async #remember(resource: Resource): Promise<AccessRules> {
    const rules = await this.#lookUpRules(resource);
    this.#rules ??= new BoundedCache(MAX_REMEMBERED_RULES);
    this.#rules.set(rulesKeyOf(resource), rules);
    return rules;
  }

  /** The container's header is the cached one that the operation needs anyway. */
  async #lookUpRules({ account, container }: Resource): Promise<AccessRules> {
    const { txn, principal } = this;
    if (this.requester.kind === 'store' || container?.startsWith('\0')) return {};
    // An account's ACL names only users, and can add nothing to the rights of its admins.
    const needsAccount =
      principal &&
      isStorageAccount(account) &&
      rightByRole(principal, { action: 'write', account }) !== 'owner';
    const [ofAccount, info] = await Promise.all([
      needsAccount ? unlessMissing(this.#stores.catalog.account(txn, account)) : undefined,
      container === undefined
        ? undefined
        : unlessMissing(lookUpBucket(this.#stores, txn, { account, container })),
    ]);
    const bucket = info && bucketRulesOf(container ?? '', (name) => settingOf(info, name));
    return { account: ofAccount?.metadata, container: info?.metadata, bucket };
  }
}

export const admit = GatewayCaller.admit;
