// The client of the catalog service: it turns each method of `Catalog` into quorum reads and writes on a listing's
// replicas. types.ts says what each method promises.
import {
  type ActorContext,
  containerPathOf,
  type ListingKey,
  MAX_LISTING_LIMIT,
  StoreError,
  successorOf,
} from '#protocol';
import { BoundedCache } from '#runtime';
import { listContainers } from './accounts.js';
import { allContainers } from './inventory.js';
import { HeaderCache } from './header-cache.js';
import { accountInfo, updated, containerInfo, seeded, versionAfter, withMetadata } from './headers.js';
import { create, existing, remove } from './create-delete.js';
import { expectNoLoss } from './lost-objects.js';
import { exists, isReport, labelOf, NO_HEADER } from './merge/index.js';
import { RowWriter } from './row-writer.js';
import { type Page, Replicas, unavailable } from './replicas.js';
import { isHidden, reportToAccount } from './reports.js';
import type {
  Catalog,
  CatalogAdmin,
  ContainerLookup,
  ContainerName,
  ListEntry,
  ListQuery,
  LookupOptions,
  ObjectRow,
} from './types.js';
import { countedIn, listedUsage, usageOf } from './usage.js';

const MAX_REMEMBERED_WRITES = 10_000;
const BULK_ROWS = 2000;
const SYNC_TIMEOUT_MS = 24 * 3_600_000;
/** A container reports a write to its account within this time. */
const REPORTED_AFTER_MS = 5000;

function accountKey(account: string): ListingKey {
  if (account === '' || account.includes('/')) {
    throw new StoreError('bad-request', "an account's name is empty or has a slash");
  }
  return { account, container: '' };
}

function containerKey({ account, container }: ContainerName): ListingKey {
  if (container === '') throw new StoreError('bad-request', "a container's name is empty");
  return { ...accountKey(account), container };
}

function checked<Query extends ListQuery>(query: Query): Query {
  if (Number.isInteger(query.limit) && query.limit >= 0 && query.limit <= MAX_LISTING_LIMIT) return query;
  throw new StoreError('bad-request', `a listing's limit is from 0 to ${MAX_LISTING_LIMIT}`);
}

function objectEntries({ entries }: Page): ListEntry<ObjectRow>[] {
  return entries.filter((entry): entry is ListEntry<ObjectRow> => 'subdir' in entry || !isReport(entry));
}

export function connectCatalog(context: ActorContext): Catalog & CatalogAdmin & { close(): void } {
  const cache = new HeaderCache(context);
  const rowWriter = new RowWriter(context);
  const written = new BoundedCache<string, ListingKey>(MAX_REMEMBERED_WRITES, context.clock);
  const replicasOf = (txn: string, name: ContainerName): Replicas =>
    new Replicas(context, txn, containerKey(name));

  function noteWrite(listing: ListingKey): void {
    const key = countedIn(listing);
    written.set(labelOf(key), key, REPORTED_AFTER_MS);
  }

  /** Runs a change that the container's account must show too. */
  async function change<T>(
    txn: string,
    name: ContainerName,
    work: (replicas: Replicas) => Promise<T>,
  ): Promise<T> {
    const replicas = replicasOf(txn, name);
    const result = await cache.changing(replicas.key, () => work(replicas));
    if (!isHidden(replicas.key)) await reportToAccount(context, txn, replicas.key);
    return result;
  }

  async function lookUpContainer(
    txn: string,
    name: ContainerName,
    options?: LookupOptions,
  ): Promise<ContainerLookup> {
    const key = containerKey(name);
    const { header, isConclusive, isHalfMade } = await cache.get(txn, key, options);
    return { info: containerInfo(existing(key, header)), cleared: header.cleared, isConclusive, isHalfMade };
  }

  async function list(
    txn: string,
    name: ContainerName,
    query: ListQuery & { raw?: boolean },
    whole = false,
  ): Promise<Page> {
    const replicas = replicasOf(txn, name);
    if (!(await rowWriter.flush(txn, replicas.key)) && whole) throw unavailable(replicas.key);
    const page = await replicas.list(checked(query));
    if (!exists(page.header)) cache.forget(replicas.key);
    existing(replicas.key, page.header);
    return page;
  }

  return {
    account: async (txn, account) => accountInfo((await cache.get(txn, accountKey(account))).header),

    async listContainers(txn, account, query) {
      const lately = written.values().flatMap((key) => (key.account === account ? [key.container] : []));
      return listContainers(context, txn, accountKey(account), checked(query), lately);
    },

    async updateAccount(txn, account, metadata, check) {
      const replicas = new Replicas(context, txn, accountKey(account));
      return { created: await cache.changing(replicas.key, () => create(replicas, { metadata, check })) };
    },

    container: async (txn, name, options) => (await lookUpContainer(txn, name, options)).info,

    lookUpContainer,

    forgetEverywhere: (txn, { account, container }) => cache.forgetEverywhere(txn, { account, container }),

    onForget: (listener) => cache.onForget(listener),

    putContainer: (txn, name, settings) =>
      change(txn, name, async (replicas) => ({ created: await create(replicas, settings) })),

    updateContainer: (txn, name, metadata, check) =>
      change(txn, name, async (replicas) => {
        const header = existing(replicas.key, (await replicas.read()).header);
        await replicas.write({
          header: withMetadata(header, metadata, versionAfter(context, header), check),
        });
      }),

    deleteContainer: (txn, name, whileClosed) =>
      change(txn, name, async (replicas) => {
        await rowWriter.flush(txn, replicas.key);
        await remove(replicas, whileClosed);
      }),

    setPolicy: (txn, name, { policy, migration }, after) =>
      change(txn, name, async (replicas) => {
        const before = existing(replicas.key, (await replicas.read()).header);
        if (after && after !== before.placement.epoch)
          throw new StoreError('conflict', `the policy of ${containerPathOf(name)} has just changed`);
        const epoch = after ? successorOf(after) : versionAfter(context, before);
        const placement = { ...before.placement, epoch, policy, migration };
        const header = updated(before, { placement });
        await replicas.write({ header });
        return containerInfo(header);
      }),

    async listObjects(txn, name, query, options) {
      const page = await list(txn, name, query, options?.whole);
      const [info, entries] = [containerInfo(page.header), objectEntries(page)];
      if (options?.whole) {
        const names = entries.map((entry) => ('name' in entry ? entry.name : entry.subdir));
        await expectNoLoss(replicasOf(txn, name), info.created, query, names);
      }
      if (!options?.withVersions) return { info, usage: listedUsage(page), entries };
      const usage = await usageOf(name, page, async (versions) => {
        await rowWriter.flush(txn, versions);
        return replicasOf(txn, versions).list({ limit: 0 });
      });
      return { info, usage, entries };
    },

    async recordObject(txn, name, row, epoch, holders) {
      const key = containerKey(name);
      const outcome = await rowWriter.record(txn, key, row, epoch, holders);
      if (outcome === 'stale') cache.forget(key);
      else noteWrite(key);
      return outcome;
    },

    allContainers: (txn) => allContainers(context, txn),

    async rawRows(txn, name, { marker, limit }) {
      const page = await list(txn, name, { marker, limit, raw: true });
      return objectEntries(page).filter((entry): entry is ObjectRow => !('subdir' in entry));
    },

    async rawRow(txn, name) {
      const { row } = await replicasOf(txn, name).read(name.object);
      return row && !isReport(row) ? row : undefined;
    },

    async mergeRows(txn, name, rows) {
      const replicas = replicasOf(txn, name);
      for (let at = 0; at < rows.length; at += BULK_ROWS) {
        await replicas.write({ rows: rows.slice(at, at + BULK_ROWS) });
      }
      noteWrite(replicas.key);
    },

    restoreContainer: (txn, name, seed) =>
      change(txn, name, async (replicas) => {
        if ((await replicas.read()).header.life.state !== 'absent') return false;
        await replicas.write({ header: seeded(seed) });
        return true;
      }),

    async restoreAccount(txn, account, seed) {
      const replicas = new Replicas(context, txn, accountKey(account));
      const { life, placement, modified, metadata } = seeded({ ...seed, policy: 0 });
      const known = exists((await replicas.read()).header);
      const header = updated(NO_HEADER, { modified, metadata, ...(known ? {} : { life, placement }) });
      await cache.changing(replicas.key, () => replicas.write({ header }));
    },

    deviceStatus: (txn, device) => context.callDevice(device, 'catalog.status', { device }, { txn }),

    syncDevice: (txn, device) =>
      context.callDevice(device, 'catalog.sync', { device }, { txn, timeoutMs: SYNC_TIMEOUT_MS }),

    close() {
      cache.close();
      rowWriter.close();
    },
  };
}
