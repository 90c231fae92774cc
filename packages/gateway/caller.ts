// The gateway's decision point. An operation gets the object store and the catalog only from `admit`, which names
// its action and resource, so it cannot forget to authorize.
import {
  type Acls,
  type Action,
  decide,
  needsAcls,
  type Principal,
  type Requester,
  type Resource,
  resourceFor,
  type Right,
} from '#auth';
import type { Catalog, CatalogAdmin } from '#catalog';
import type { Core, ObjectStore } from '#objects';
import { type ActorContext, StoreError } from '#protocol';
import { BoundedCache } from '#runtime';
import { unlessMissing } from './missing.js';
import type { UploadEnding, UploadTiming } from './multipart/endings.js';
import type { UploadName } from './multipart/layout.js';
import type { PartPins } from './multipart/pins.js';

/** What the gateway's operations work with. */
export interface GatewayStores {
  context: ActorContext;
  core: Core;
  objects: ObjectStore;
  catalog: Catalog & CatalogAdmin;
  /** Asks for a change of settings that its proxy has abandoned to be brought to an end, in the background. */
  changeAbandoned(bucket: { account: string; container: string }): void;
  pins: PartPins;
  timing: UploadTiming;
  minPartBytes: number;
  /** Tells the part clean-up of this process, if it has one, that an upload's parts may have become unused. */
  uploadEnded(upload: UploadName, ending: UploadEnding): void;
}

/** The proof that an operation was allowed. It never leaves the gateway. */
export interface Permit extends GatewayStores {
  caller: GatewayCaller;
  txn: string;
}

const MAX_REMEMBERED_ACLS = 16;

const aclKeyOf = ({ account, container = '' }: Resource): string => `${account}/${container}`;

/** Who makes one request or runs one job, and its transaction id. `Gateway` makes them. */
export class GatewayCaller {
  readonly #stores: GatewayStores;
  /** By container: the ACLs that `authorize` found last. */
  #acls: BoundedCache<string, Acls> | undefined;

  constructor(
    stores: GatewayStores,
    readonly requester: Requester,
    readonly txn: string,
  ) {
    this.#stores = stores;
  }

  /** The package exports this class only as a type, so nothing outside it can call this. */
  static async admit(caller: GatewayCaller, action: Action, resource: Resource): Promise<Permit> {
    const { requester, txn } = caller;
    let acls: Acls = {};
    if (needsAcls(requester, action, resource)) {
      const target = resourceFor(action, resource);
      acls = caller.#acls?.get(aclKeyOf(target)) ?? (await caller.#lookUpAcls(target));
    }
    caller.#enforce(action, resource, acls);
    return { ...caller.#stores, caller, txn };
  }

  /** Undefined unless the requester has signed in. */
  get principal(): Principal | undefined {
    return this.requester.kind === 'client' ? this.requester.principal : undefined;
  }

  /**
   * Asks for the decision ahead of an operation, so that a front end can refuse before it reads a body or finds other
   * faults. The operation decides again, from the ACLs that were found here, and so costs no second look-up.
   */
  async authorize(action: Action, resource: Resource): Promise<Right> {
    if (!needsAcls(this.requester, action, resource)) return this.#enforce(action, resource, {});
    const target = resourceFor(action, resource);
    const acls = await this.#lookUpAcls(target);
    this.#acls ??= new BoundedCache(MAX_REMEMBERED_ACLS);
    this.#acls.set(aclKeyOf(target), acls);
    return this.#enforce(action, resource, acls);
  }

  /** Throws `forbidden` to a user, and `unauthorized` to anyone else. */
  #enforce(action: Action, resource: Resource, acls: Acls): Right {
    const right = decide(this.requester, action, resource, acls);
    if (right) return right;
    const isGrant = this.requester.kind === 'grant';
    const why = isGrant ? 'The signature does not reach that container' : 'Access was denied';
    throw new StoreError(this.principal ? 'forbidden' : 'unauthorized', why);
  }

  /** An account's ACL names only users, so it is not looked up for an anonymous client. */
  async #lookUpAcls({ account, container }: Resource): Promise<Acls> {
    const { catalog } = this.#stores;
    const [ofAccount, ofContainer] = await Promise.all([
      this.principal && unlessMissing(catalog.account(this.txn, account)),
      container === undefined
        ? undefined
        : unlessMissing(catalog.container(this.txn, { account, container })),
    ]);
    return { account: ofAccount?.metadata, container: ofContainer?.metadata };
  }
}

export const admit = GatewayCaller.admit;
