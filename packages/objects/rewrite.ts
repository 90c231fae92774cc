// Stores an object again in another form, so that no client can tell. The new archives and `.meta` file take versions
// that lie before those of all that a client does to the object, whenever it does it. So a rewrite wins no race, and
// brings nothing back. docs/internals/encryption.md has the reasons.
import { newestCommitIn } from '#archive';
import type { Catalog, CatalogAdmin, ContainerInfo } from '#catalog';
import {
  type Holding,
  isFault,
  lastCopyOf,
  latest,
  type Metadata,
  type MetaRecord,
  type ObjectName,
  type ObjectRecord,
  pathOf,
  postVersionOf,
  rewriteVersion,
  StoreError,
  successorOf,
  type Version,
} from '#protocol';
import type { Device } from '#ring';
import type { Operation } from './core.js';
import { readRange } from './get.js';
import { headersOfRepeat } from './kept-headers.js';
import { Lease } from './lease.js';
import { checkMetadata } from './limits.js';
import { listWrite } from './listing.js';
import { guardFor } from './lock-guard.js';
import { type Lookup, lookupOf, rowOf } from './lookup.js';
import { Placement } from './placement.js';
import { runWrite } from './put-machine.js';
import { type QuorumLookup, quorumLookup } from './quorum-lookup.js';
import { StripeReader } from './stripe-reader.js';
import type { ObjectInfo, OpenObject, Upload } from './types.js';
import type { Selection } from './write-quorum.js';
import type { WriteSet } from './write-set.js';

type Current = NonNullable<Lookup['current']>;

/** The new form of an object. Its record keeps every field that this does not give. */
export type NewForm = Pick<
  Upload,
  'body' | 'size' | 'maxSize' | 'etag' | 'headers' | 'system' | 'finish' | 'notBefore' | 'beforeCommit'
>;

/**
 * A rewrite takes every primary and no handoff. So it costs the object no margin, leaves the old form on no primary, and
 * meets on some device any other writer that has drawn the same version.
 */
function everyPrimary({ primaries }: Placement): Selection {
  return {
    isQuorum: (done) => done.length === primaries.length,
    async askPrimaries(invite) {
      const replies = await Promise.allSettled(primaries.map(invite));
      const holdings = replies.flatMap((reply) => (reply.status === 'fulfilled' ? reply.value.holding : []));
      const errors = replies.flatMap((reply): unknown[] =>
        reply.status === 'rejected' ? [reply.reason] : [],
      );
      const targets = primaries.map((device, slot) => ({ slot, device, primary: true }));
      return { isQuorum: errors.length === 0, errors, targets, holdings };
    },
  };
}

function expectNoMigration({ migration }: ContainerInfo, name: ObjectName): void {
  if (migration) throw new StoreError('busy', `${pathOf(name)}, whose container is migrating`);
}

const holds = ({ archives }: Holding, version: Version): boolean =>
  archives.some((archive) => archive.version === version);

/** One object as every device holds it at one moment, and the steps that replace it. Look it up again after each. */
export class ObjectRewrite {
  /** As clients see it. */
  readonly info: ObjectInfo;
  /** As its PUT and its latest POST stored it. */
  readonly record: ObjectRecord;
  readonly meta: MetaRecord | undefined;

  private constructor(
    private readonly operation: Operation,
    private readonly catalog: Catalog & CatalogAdmin,
    private readonly lookup: Lookup & { current: Current },
    private readonly seen: QuorumLookup,
  ) {
    const { info, found, meta } = lookup.current;
    this.info = info;
    this.record = found.object;
    this.meta = meta && meta.version > found.version ? meta : undefined;
  }

  /** Undefined if there is no such object. One that has expired still counts, since it is on the devices. */
  static async of(
    operation: Operation,
    catalog: Catalog & CatalogAdmin,
    name: ObjectName,
  ): Promise<ObjectRewrite | undefined> {
    const { topology } = operation.core.context;
    const container = await catalog.container(operation.txn, name);
    expectNoMigration(container, name);
    const placement = Placement.of(topology.current, container.policy, name);
    const seen = await quorumLookup(operation, placement, { everyone: true });
    const lookup = lookupOf(operation, container, name, [seen]);
    if (lookup.state === 'unsure' || !lookup.hasQuorum) throw new StoreError('unavailable', pathOf(name));
    const { current } = lookup;
    if (current) return new ObjectRewrite(operation, catalog, { ...lookup, current }, seen);
    // The object may have left this policy while the header was cached.
    const { epoch } = await catalog.container(operation.txn, name, { fresh: true });
    if (epoch !== container.epoch) throw new StoreError('contended', pathOf(name));
    return undefined;
  }

  /** Has `work` read the stored bytes. It is `contended` if that fails because the object has been replaced. */
  async withOpen<T>(work: (object: OpenObject) => Promise<T>): Promise<T> {
    const { operation, info } = this;
    const { current } = this.lookup;
    const lease = new Lease(operation);
    const stripes = new StripeReader(operation, current.placement, current.found, lease);
    const read: OpenObject['read'] = (start = 0, end = info.stored.size) =>
      readRange(operation, current, stripes, [start, end]);
    try {
      return await work({ info, read, close: () => undefined });
    } catch (error) {
      if (isFault(error) && error.status >= 500) await this.expectUnchanged();
      throw error;
    } finally {
      stripes.close();
      lease.release();
    }
  }

  /** Throws `contended` if the name has had a commit or a tombstone since the lookup. */
  async expectUnchanged(): Promise<void> {
    const { verdict } = await quorumLookup(this.operation, this.seen.placement);
    if (verdict.version > this.record.version) throw new StoreError('contended', pathOf(this.record.name));
  }

  /** Replaces the archives with what `formOf` makes of the stored bytes. It is `locked` while a lock is in force. */
  async replaceArchives(formOf: (stored: AsyncIterable<Uint8Array>) => Promise<NewForm>): Promise<void> {
    const { operation, catalog, lookup } = this;
    const { placement } = this.seen;
    const { name } = this.record;
    const guard = { ...guardFor(operation, name, lookup, {}), isExclusive: true };
    await this.withOpen(async (object) => {
      const form = await formOf(object.read());
      await runWrite({
        operation,
        subject: pathOf(name),
        plan: () => ({ placement, size: form.size, selection: everyPrimary(placement) }),
        fill: (devices, signal) => {
          devices.guard = { ...guard, notBefore: form.notBefore };
          return this.#fill(devices, form, signal);
        },
        async confirm() {
          const now = await catalog.container(operation.txn, name);
          expectNoMigration(now, name);
          if (now.policy !== placement.policy.index) throw new StoreError('contended', pathOf(name));
          await form.beforeCommit?.(now);
        },
      });
    });
  }

  /**
   * Replaces the `.meta` file with one that has these headers, and keeps its time, its content type and its lock. Writers
   * may share its version, so long as their headers mean the same: the file is never put together from several.
   */
  async replacePost(meta: MetaRecord, headers: Metadata): Promise<void> {
    const posted = successorOf(postVersionOf(meta));
    checkMetadata(this.info.contentType, headers, this.record.system);
    await this.#sendMeta(this.seen.placement.primaries, {
      ...meta,
      version: successorOf(meta.version),
      ...(meta.posted && { posted }),
      headers: headersOfRepeat(headers, postVersionOf(meta), posted),
    });
  }

  /** Whether every primary has committed these archives, so that none can bring back those that they replaced. */
  get isOnEveryPrimary(): boolean {
    const { placement, answers } = this.seen;
    return placement.primaries.every(({ id }) =>
      answers.some(
        ({ device, stat }) => device.id === id && newestCommitIn([stat.holding]) === this.record.version,
      ),
    );
  }

  /**
   * Whether a device still holds an earlier form of the object, or a primary does not say. The lookup has not waited for
   * a primary that is slow, so that one is asked again.
   */
  async mayHoldOldForm(): Promise<boolean> {
    const { core, txn } = this.operation;
    const { placement, answers } = this.seen;
    const isOld = (holding: Holding): boolean => this.#hasOldArchive(holding) || this.#hasOldMeta(holding);
    if (answers.some(({ stat }) => isOld(stat.holding))) return true;
    const replies = await Promise.allSettled(
      placement.primaries
        .filter(({ id }) => !answers.some(({ device }) => device.id === id))
        .map(({ id: device }) =>
          core.context.callDevice(device, 'object.list', { device, key: placement.key }, { txn }),
        ),
    );
    return replies.some((reply) => reply.status === 'rejected' || isOld(reply.value.holding));
  }

  /**
   * Finishes a step that reached only some devices, each of which then drops its earlier form. It gives false if there is
   * none, which leaves the rest to repair.
   */
  async finishSteps(): Promise<boolean> {
    const { operation, record, meta, seen } = this;
    const { key } = seen.placement;
    const commits = seen.answers.flatMap(({ device: { id: device }, stat: { holding } }) =>
      holding.archives
        .filter(({ version, durable }) => version === record.version && !durable)
        .map(({ version, index }) => ({ device, key, version, index })),
    );
    const behind = seen.answers
      .filter(({ stat }) => this.#hasOldMeta(stat.holding))
      .map(({ device }) => device);
    const { callDevice } = operation.core.context;
    await Promise.all(
      commits.map((commit) => callDevice(commit.device, 'archive.commit', commit, { txn: operation.txn })),
    );
    if (meta) await this.#sendMeta(behind, meta);
    return commits.length > 0 || (!!meta && behind.length > 0);
  }

  /** Gives the listing's row the versions that the devices have. Nothing changes in it that a client is shown. */
  async relist(): Promise<void> {
    const { operation, catalog, info, lookup, seen } = this;
    const row = await catalog.rawRow(operation.txn, info.name);
    if (row && row.version >= info.version && row.modified >= info.modified) return;
    const holders = seen.placement.primaries.map(({ id }) => id);
    await listWrite(operation.txn, catalog, {
      name: info.name,
      row: rowOf(info),
      container: lookup.container,
      holders,
    });
  }

  async #fill(devices: WriteSet, form: NewForm, signal: AbortSignal): Promise<ObjectRecord> {
    const { operation, record, seen } = this;
    const { context } = operation.core;
    const subject = pathOf(record.name);
    const { holdings } = devices;
    // The object may have been deleted since the lookup, and its tombstone reclaimed. Open uploads hold off any reclaim.
    const isStillThere =
      latest([newestCommitIn(holdings), ...holdings.map(({ tombstone }) => tombstone)]) === record.version &&
      holdings.filter((holding) => holds(holding, record.version)).length >= seen.placement.readQuorum;
    if (!isStillThere) throw new StoreError('contended', subject);
    const posts = [...holdings.map(({ meta }) => meta), this.meta?.version, this.meta?.contentType?.version];
    // This store leaves a gap behind each version, but Swift does not. The new archives would replace a POST in it.
    if (posts.some((post) => post && post > record.version && post <= lastCopyOf(record.version)))
      throw new StoreError(
        'conflict',
        `${subject} has a POST with the time of its PUT. Send that POST again`,
      );
    const held = [...holdings, ...seen.answers.map(({ stat }) => stat.holding)].flatMap(
      ({ archives }) => archives,
    );
    const version = rewriteVersion(
      context,
      record.version,
      held.map((archive) => archive.version),
    );
    if (!version)
      throw new StoreError('busy', `${subject}, whose unfinished rewrites repair has yet to remove`);

    const stored = await devices.sendBody(form, subject, signal);
    const late = form.finish?.(stored, context.clock.now()) ?? {};
    const object = {
      ...record,
      ...stored,
      version,
      client: late.client ?? record.client,
      headers: { ...form.headers, ...late.headers },
      system: { ...form.system, ...late.system },
      listed: late.listed ?? record.listed,
    };
    checkMetadata(object.contentType, object.headers, object.system);
    return object;
  }

  async #sendMeta(devices: readonly Device[], meta: MetaRecord): Promise<void> {
    const { core, txn } = this.operation;
    const { key } = this.seen.placement;
    await Promise.all(
      devices.map(({ id: device }) =>
        core.context.callDevice(device, 'object.post', { device, key, meta }, { txn }),
      ),
    );
  }

  #hasOldArchive({ archives }: Holding): boolean {
    return archives.some(({ version }) => version < this.record.version);
  }

  #hasOldMeta({ meta }: Holding): boolean {
    return meta !== null && meta < latest([this.record.version, this.meta?.version]);
  }
}
