import type { Requester, Resource } from '#auth';
import type { Catalog, CatalogAdmin, ContainerName } from '#catalog';
import { labelOf } from '#catalog/merge';
import type { Keyring } from '#encryption';
import { Core, type ObjectStore, openObjectStore } from '#objects';
import { type ActorContext, asBackground, backgroundTxn, isLockable, type Metadata } from '#protocol';
import { BoundedCache, type Cancel } from '#runtime';
import { BucketMeter } from './bucket-meter.js';
import { settleSettings } from './buckets/change.js';
import { SettingsFallback } from './buckets/fallback.js';
import { ABANDONED_AFTER_MS } from './buckets/lookup.js';
import { BucketFinder, type BucketSearch } from './buckets/names.js';
import { ChangeQueue } from './buckets/races.js';
import { admit, GatewayCaller, type GatewayStores } from './caller.js';
import { unlessMissing } from './missing.js';
import { DEFAULT_UPLOAD_TIMING, type UploadEnding, type UploadTiming } from './multipart/endings.js';
import { MIN_PART_BYTES, type UploadName } from './multipart/layout.js';
import { PartPins } from './multipart/pins.js';
import type { GatewayChange } from './versions/types.js';

export interface GatewayOptions {
  catalog: Catalog & CatalogAdmin;
  /** The object store for clients' requests. */
  objects: ObjectStore;
  /** The one for background jobs. By default the gateway opens its own, whose calls are marked as background work. */
  backgroundObjects?: ObjectStore;
  /** Without one, the gateway can copy, tag and delete encrypted objects, but neither read nor write them. */
  keyring?: Keyring;
  timing?: Partial<UploadTiming>;
  /** The least size of every part but the last. It is S3's limit, except in the simulator, whose objects are tiny. */
  minPartBytes?: number;
}

const MAX_REMEMBERED_SETTLINGS = 1000;

type UploadListener = (upload: UploadName, ending: UploadEnding) => void;

/** Hands out the callers that the gateway's operations take. A process has one, since it answers for all its reads. */
export class Gateway {
  readonly timing: UploadTiming;
  readonly meter: BucketMeter;
  readonly #forClients: GatewayStores;
  readonly #forJobs: GatewayStores;
  readonly #uploadListeners = new Set<UploadListener>();
  readonly #versionListeners = new Set<(change: GatewayChange) => void>();
  readonly #buckets: BucketFinder;
  /** The buckets whose settings this process has lately tried to settle. */
  readonly #settling: BoundedCache<string, true>;

  constructor(context: ActorContext, options: GatewayOptions) {
    const { catalog, objects, backgroundObjects, timing, minPartBytes = MIN_PART_BYTES } = options;
    this.timing = { ...DEFAULT_UPLOAD_TIMING, ...timing };
    this.meter = new BucketMeter(context.tracer);
    const uploadEnded: UploadListener = (upload, ending) => {
      for (const listener of this.#uploadListeners) listener(upload, ending);
    };
    const core = new Core(context);
    const shared = {
      catalog,
      keyring: options.keyring,
      settingsFallback: new SettingsFallback(core, catalog),
      changes: new ChangeQueue(context.clock),
      pins: new PartPins(context),
      timing: this.timing,
      minPartBytes,
      uploadEnded,
      versionChanged: (change: GatewayChange): void =>
        this.#versionListeners.forEach((listener) => listener(change)),
      changeAbandoned: (bucket: ContainerName): void => this.#settle(bucket),
    };
    const background = asBackground(context);
    this.#forClients = { ...shared, context, core, objects };
    this.#forJobs = {
      ...shared,
      context: background,
      core: new Core(background),
      objects: backgroundObjects ?? openObjectStore(background, catalog),
    };
    this.#buckets = new BucketFinder(this.#forClients);
    this.#settling = new BoundedCache(MAX_REMEMBERED_SETTLINGS, context.clock);
  }

  /** The caller for one request. The front end has checked the key, token or signature that `requester` rests on. */
  caller(requester: Exclude<Requester, { kind: 'store' }>, txn: string): GatewayCaller {
    return new GatewayCaller(this.#forClients, requester, txn);
  }

  /** The caller for a background job. It has every right, and devices do not count its calls as clients' load. */
  storeCaller(txn: string): GatewayCaller {
    return new GatewayCaller(this.#forJobs, { kind: 'store' }, txn);
  }

  /**
   * The settings that a front end needs before it knows who is calling, such as signing keys and CORS rules. They
   * must not be shown to the client. Undefined if the account, or the container if one is named, does not exist.
   */
  async settingsOf(
    txn: string,
    { account, container }: Omit<Resource, 'object'>,
  ): Promise<Metadata | undefined> {
    const { catalog } = this.#forClients;
    const lookup =
      container === undefined
        ? catalog.account(txn, account)
        : catalog.container(txn, { account, container });
    return (await unlessMissing(lookup))?.metadata;
  }

  /**
   * The bucket that a name without an account stands for: the one in `ownAccount`, or else the one that has claimed the
   * name. Like `settingsOf` it comes before any decision, so its header must not be shown to the client.
   */
  findBucket(txn: string, name: string, ownAccount?: string): Promise<BucketSearch> {
    return this.#buckets.find(txn, name, ownAccount);
  }

  /** Tells of each PUT, POST and DELETE that succeeds through this gateway. A version's has the client's name. */
  onChange(listener: (change: GatewayChange) => void): Cancel {
    const ofCore = (change: GatewayChange): void => {
      if (!isLockable(change.name)) listener(change);
    };
    const subscriptions = [this.#forClients, this.#forJobs].map(({ objects }) => objects.onChange(ofCore));
    this.#versionListeners.add(listener);
    return () => {
      this.#versionListeners.delete(listener);
      subscriptions.forEach((cancel) => cancel());
    };
  }

  /** Tells of each multipart upload that is completed or aborted, or whose object is replaced or deleted. */
  onUploadEnded(listener: UploadListener): Cancel {
    this.#uploadListeners.add(listener);
    return () => this.#uploadListeners.delete(listener);
  }

  #settle({ account, container }: ContainerName): void {
    const { log, random } = this.#forJobs.context;
    const bucket = { account, container };
    if (this.#settling.has(labelOf(bucket))) return;
    this.#settling.set(labelOf(bucket), true, ABANDONED_AFTER_MS);
    admit(this.storeCaller(backgroundTxn(random)), 'apus:Maintain', bucket)
      .then((permit) => settleSettings(permit, bucket))
      .catch((err: unknown) =>
        log.warn({ ...bucket, err }, "could not finish a change of a bucket's settings"),
      );
  }
}
