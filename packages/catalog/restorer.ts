// Writes what a walk of the objects finds into partitions that have lost too many copies. Clients can neither read nor
// change the headers there meanwhile, so this alone takes the word of replicas that are not filled.
import {
  type ActorContext,
  type ListingHeader,
  type ListingKey,
  logFieldsOf,
  MAX_LISTING_LIMIT,
  nextVersion,
  type Version,
} from '#protocol';
import { BoundedCache, forEachLimited, KeyedLock } from '#runtime';
import { bucketOfHidden } from './hidden-containers.js';
import { allListings } from './inventory.js';
import { updated, opened, versionAfter, withMetadata } from './headers.js';
import { exists, isReport, labelOf } from './merge/index.js';
import { Replicas } from './replicas.js';
import { countsByQuorum, isHidden, reportToAccount } from './reports.js';
import { doubtSettings } from './system-metadata.js';
import type { ObjectRow } from './types.js';

const MAX_REMEMBERED_CONTAINERS = 10_000;

/** Marks a container whose record was made again after it was lost. Clients do not see it. */
export const RESTORED = 'x-container-sysmeta-restored';

const PAGE_ROWS = MAX_LISTING_LIMIT / 10;
const PARALLEL_CONTAINERS = 16;

function policiesIn(header: ListingHeader): number[] {
  const { policy, migration } = header.placement;
  if (!exists(header)) return [];
  return migration ? [migration.from, migration.to] : [policy];
}

export class CatalogRestorer {
  /** How many containers it has made again. */
  containers = 0;
  /** The policies that each container was last seen to read. A rebuild only ever adds to them. */
  readonly #policies: BoundedCache<string, number[]>;
  readonly #locks = new KeyedLock();
  readonly #began: Version;

  constructor(
    private readonly context: ActorContext,
    private readonly txn: string,
    private readonly partitions: ReadonlySet<number>,
  ) {
    this.#policies = new BoundedCache(MAX_REMEMBERED_CONTAINERS, context.clock);
    this.#began = nextVersion(context, '');
  }

  isLost({ account, container }: ListingKey): boolean {
    const topology = this.context.topology.current;
    return this.partitions.has(topology.catalogRing.partitionOf(topology.hash(account, container)));
  }

  /** Brings back the containers that accounts still list, the empty ones too. */
  async restoreFromAccounts(): Promise<void> {
    for await (const { key } of allListings(this.context, this.txn, 'any')) {
      for (let marker = key.container === '' ? '' : undefined; marker !== undefined;) {
        const { entries } = await this.#replicas(key).list({ marker, limit: PAGE_ROWS });
        const reports = entries.flatMap((entry) => ('subdir' in entry || !isReport(entry) ? [] : [entry]));
        await forEachLimited(reports, PARALLEL_CONTAINERS, async ({ name, life, policy }) => {
          const replicas = this.#replicas({ account: key.account, container: name });
          if (!this.isLost(replicas.key)) return;
          const { header } = await replicas.read();
          if (!exists(header) && life > header.life.version)
            await this.#reopen(replicas, header, life, policy);
        });
        marker = reports[PAGE_ROWS - 1]?.name;
      }
    }
  }

  /**
   * Makes the container exist and read `policy`, provided that `findLive` gives the version of a live object there.
   * Says whether the container reads that policy now.
   */
  admit(key: ListingKey, policy: number, findLive: () => Promise<Version | undefined>): Promise<boolean> {
    const label = labelOf(key);
    return this.#locks.run(label, async () => {
      if (this.#policies.get(label)?.includes(policy)) return true;
      const replicas = this.#replicas(key);
      let { header } = await replicas.read();
      const live = policiesIn(header).includes(policy) ? undefined : await findLive();
      // Copies that outlived the others may have missed a migration, or that a deleted container was made again.
      if (live && exists(header)) header = await this.#widen(replicas, header, policy);
      else if (live && live > header.life.version)
        header = await this.#reopen(replicas, header, live, policy);
      this.#policies.set(label, policiesIn(header), Infinity);
      return policiesIn(header).includes(policy);
    });
  }

  async addRows(key: ListingKey, rows: ObjectRow[]): Promise<void> {
    if (rows.length > 0) await this.#replicas(key).write({ rows, rebuiltAt: this.#began });
  }

  /** Ends a rebuild: brings back the buckets that have settings or versions, and lists the containers in their accounts. */
  async restoreAccounts(): Promise<void> {
    for await (const { key, header } of allListings(this.context, this.txn, 'any')) {
      if (key.container === '' || header.life.state === 'absent') continue;
      const bucket = bucketOfHidden('settings', key) ?? bucketOfHidden('versions', key);
      if (bucket && this.isLost(bucket)) await this.#restoreBucket(bucket, key);
      else if (!isHidden(key)) await this.#listInAccount(key);
    }
  }

  /**
   * A bucket comes back for a row in its `hidden` container, even if its own listing is empty. Copies that outlived the
   * others may have old settings.
   */
  async #restoreBucket(bucket: ListingKey, hidden: ListingKey): Promise<void> {
    const replicas = this.#replicas(bucket);
    const { header } = await replicas.read();
    if (!exists(header)) {
      const page = await this.#replicas(hidden).list({ limit: 1 });
      const [row] = page.entries;
      if (!row || 'subdir' in row || row.version <= header.life.version) return;
      await this.#reopen(replicas, header, row.version, page.header.placement.policy);
    }
    await doubtSettings(replicas);
    await this.#listInAccount(bucket);
  }

  async #listInAccount(key: ListingKey): Promise<void> {
    const { context, txn } = this;
    const account = this.#replicas({ account: key.account, container: '' });
    if (!this.isLost(key) && !this.isLost(account.key)) return;
    const readCounts = countsByQuorum(context, txn, 'any');
    if (await reportToAccount(context, txn, key, { readCounts, account }))
      context.log.warn(
        { account: key.account },
        'restored a lost account, without its metadata, ACLs and keys',
      );
  }

  #replicas(key: ListingKey): Replicas {
    return new Replicas(this.context, this.txn, key, 'any');
  }

  async #reopen(
    replicas: Replicas,
    old: ListingHeader,
    version: Version,
    policy: number,
  ): Promise<ListingHeader> {
    const header = withMetadata(opened(old, version, policy), { [RESTORED]: 'yes' }, version);
    await replicas.write({ header });
    this.containers++;
    this.context.log.warn(
      logFieldsOf(replicas.key),
      'restored a lost container, without its metadata and ACLs',
    );
    return header;
  }

  /** Objects in two policies mean a migration, and the container must read both until that is finished. */
  async #widen(replicas: Replicas, old: ListingHeader, from: number): Promise<ListingHeader> {
    if (old.placement.migration) return old;
    const epoch = versionAfter(this.context, old);
    const placement = { ...old.placement, epoch, migration: { from, to: old.placement.policy } };
    const header = updated(old, { placement });
    await replicas.write({ header });
    this.context.peer.announce('catalog.changed', replicas.key);
    return header;
  }
}
