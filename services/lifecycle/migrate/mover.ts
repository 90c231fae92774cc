// Moves one object between policies. The old copy is dropped only after every new primary has verified its own,
// and has stored the object's lock.
import type { ContainerInfo } from '#catalog';
import { dropCopy, type Gateway, recordRow } from '#gateway';
import {
  type Found,
  infoOf,
  Lease,
  type Operation,
  Placement,
  quorumLookup,
  type QuorumLookup,
  readRange,
  rowOf,
  runWrite,
  StripeReader,
} from '#objects';
import {
  latest,
  mergeAllMeta,
  type ObjectName,
  type ObjectRecord,
  pathOf,
  StoreError,
  successorOf,
  type Version,
} from '#protocol';
import { callDevice, CONFIRM_TIMEOUT_MS, type Pacer, type Scan } from '#repair';
import type { Device } from '#ring';
import type { Move } from './phases.js';
import { type MovePlan, planMove } from './plan.js';

/** Something keeps an object from moving now, and may pass. */
export class MigrationBlocked extends Error {
  override readonly name = 'MigrationBlocked';
}

export interface MoverDeps {
  operation: Operation;
  scan: Scan;
  gateway: Gateway;
  pacer: Pacer;
  move: Move;
  /**
   * The container's record, at most as old as a proxy's. It throws unless the record still belongs to this
   * migration.
   */
  record(): Promise<ContainerInfo>;
  copied(bytes: number): void;
}

function isOnEveryHome({ placement, answers }: QuorumLookup, version: Version): boolean {
  const knowing = answers.filter(
    ({ stat: { holding } }) =>
      latest([holding.tombstone, ...holding.archives.map((file) => (file.durable ? file.version : null))]) >=
      version,
  );
  return placement.primaries.every(({ id }) => knowing.some(({ device }) => device.id === id));
}

/** Moves one name from the old policy to the new. Every step may be repeated, by anyone, at any time. */
export class ObjectMover {
  readonly #old: Placement;
  readonly #new: Placement;
  readonly #lease: Lease;

  constructor(
    private readonly deps: MoverDeps,
    private readonly name: ObjectName,
  ) {
    const { scan, move, operation } = deps;
    this.#old = Placement.of(scan.topology, move.from, name);
    this.#new = Placement.of(scan.topology, move.to, name);
    this.#lease = new Lease(operation);
  }

  /** When it returns, the new policy alone gives the right answer, and the old one holds no committed archive. */
  async run(): Promise<void> {
    const { operation, record } = this.deps;
    try {
      const old = await quorumLookup(operation, this.#old, { everyone: true, lease: this.#lease });
      if (old.hasQuorum && old.newest === '') return;
      const fresh = await quorumLookup(operation, this.#new, { everyone: true });
      // The record is checked after the lookups. What they saw while this migration lasted is safe to move,
      // however late.
      const container = await record();
      const holders = old.answers.filter(({ stat }) =>
        stat.holding.archives.some(({ version }) => version <= old.verdict.version),
      );
      const plan = planMove(old, fresh, holders.length > 0);
      if (typeof plan === 'string') throw new MigrationBlocked(plan);
      // Either policy may have changes to the lock that the other lacks, whichever has the later metadata.
      const merged = mergeAllMeta([old.meta, fresh.meta]);
      await this.#carryOut(
        merged?.lock ? { ...plan, meta: merged } : plan,
        fresh,
        container,
        holders.map(({ device }) => device),
      );
      if (old.contested) await this.#expectNoCommit(old);
    } finally {
      this.#lease.release();
    }
  }

  async #carryOut(
    { tombstone, copy, meta, needs, drop }: MovePlan,
    fresh: QuorumLookup,
    container: ContainerInfo,
    holders: Device[],
  ): Promise<void> {
    const { scan } = this.deps;
    const { key, primaries } = this.#new;
    if (tombstone) await this.#writeTombstone(this.#new, primaries, tombstone);
    if (meta)
      await Promise.all(primaries.map((home) => callDevice(scan, home, 'object.post', { key, meta })));
    const written = copy && (await this.#copy(copy));
    if (!needs || (!drop && isOnEveryHome(fresh, needs))) return;

    const terms = {
      key,
      topologyVersion: scan.topology.version,
      version: needs,
      meta: null,
      verify: !!drop,
    };
    await Promise.all(
      primaries.map((home) => callDevice(scan, home, 'repair.confirm', terms, CONFIRM_TIMEOUT_MS)),
    );
    if (!drop) return;
    const object = written ?? (fresh.verdict.kind === 'found' ? fresh.verdict.object : undefined);
    if (object?.version === successorOf(drop))
      await this.#list(infoOf(object, meta ?? fresh.meta, key.policy), container);
    await this.#writeTombstone(this.#old, [...this.#old.primaries, ...holders], drop);
    scan.context.log.info(
      { object: pathOf(this.name), version: drop, from: this.#old.policy.name, to: this.#new.policy.name },
      'dropped the old copy of a migrated object',
    );
  }

  async #copy(found: Found): Promise<ObjectRecord> {
    const { operation, pacer, copied } = this.deps;
    const object = { ...found.object, version: successorOf(found.version) };
    const stripes = new StripeReader(operation, this.#old, found, this.#lease);
    const current = {
      found,
      placement: this.#old,
      info: infoOf(found.object, undefined, this.#old.policy.index),
    };
    async function* body(): AsyncGenerator<Uint8Array, void> {
      for await (const chunk of readRange(operation, current, stripes, [0, object.size])) {
        await pacer.spend(chunk.length);
        yield chunk;
      }
    }
    const subject = pathOf(this.name);
    const devices = await runWrite({
      operation,
      subject,
      // An earlier attempt may have committed this very version.
      plan: () => ({ placement: this.#new, size: object.size, isCopy: true }),
      async fill(devices, signal) {
        // The stored bytes of an encrypted object may be over the limit on those of a client.
        const { size, etag } = object;
        await devices.sendBody({ body: body(), size, maxSize: size, etag }, subject, signal);
        return object;
      },
    }).finally(() => stripes.close());
    await devices.settled;
    copied(object.size);
    return object;
  }

  /** Gives the listing's row the copy's version. An object that had no row gets one. */
  async #list(info: Parameters<typeof rowOf>[0], { epoch }: ContainerInfo): Promise<void> {
    const { gateway, operation } = this.deps;
    if ((await recordRow(gateway.storeCaller(operation.txn), this.name, rowOf(info), epoch)) === 'stale')
      throw new StoreError('contended', pathOf(this.name));
  }

  /** Every one of the devices must take the tombstone. */
  #writeTombstone(placement: Placement, devices: readonly Device[], version: Version): Promise<void> {
    const { gateway, scan } = this.deps;
    return dropCopy(gateway.storeCaller(scan.txn), this.name, { placement, version, from: devices });
  }

  /** An uncommitted version in the old policy is left behind only once its writer has gone. */
  async #expectNoCommit({ answers, verdict }: QuorumLookup): Promise<void> {
    const { policy, partition, hash } = this.#old.key;
    const request = { key: { policy, partition }, hashes: [hash] };
    const replies = await Promise.all(
      answers.map(({ device }) => callDevice(this.deps.scan, device, 'repair.look', request)),
    );
    const isAlive = replies
      .flatMap(({ entries }) => entries)
      .some(
        ({ busy, holding }) =>
          busy || holding.archives.some(({ durable, version }) => durable && version > verdict.version),
      );
    if (isAlive) throw new MigrationBlocked('a write to the old policy is under way');
  }
}
