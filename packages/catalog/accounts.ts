// Lists an account's containers, with counts that include the writes which a client has just made.
import { type ActorContext, type ContainerReport, isFault, type ListingKey } from '#protocol';
import { accountInfo } from './headers.js';
import { isReport, sumOf } from './merge/index.js';
import { type Page, Replicas } from './replicas.js';
import { countsByQuorum, isCurrent, readFacts, reportToAccount } from './reports.js';
import type { Catalog, ContainerRow, ListEntry, ListQuery } from './types.js';

/** Up to this many containers are asked for their counts during one listing of their account. */
const MAX_RECOUNTS = 32;

function reportsOn({ entries }: Page): ContainerReport[] {
  return entries.flatMap((entry) => ('subdir' in entry || !isReport(entry) ? [] : [entry]));
}

/**
 * Asks a container for its counts, and says whether the account's row was out of date. If the container is unavailable,
 * its last report stands.
 */
async function recount(account: Replicas, container: string, known?: ContainerReport): Promise<boolean> {
  const { context, txn } = account;
  const key = { account: account.key.account, container };
  try {
    if (known && isCurrent(known, await readFacts(key, countsByQuorum(context, txn)))) return false;
    await reportToAccount(context, txn, key, { always: true });
    return true;
  } catch (error) {
    if (isFault(error)) return false;
    throw error;
  }
}

function entryOf(entry: Page['entries'][number]): ListEntry<ContainerRow>[] {
  if ('subdir' in entry) return [entry];
  if (!isReport(entry)) return [];
  const { name, created, modified, policy, objects, bytes } = entry;
  return [{ name, created, modified, policy, objects, bytes }];
}

/**
 * Containers report their counts a moment after a write. To hide that delay, this asks containers directly: all of a
 * small account's, and otherwise those on a short page and those that were `written` to lately.
 */
export async function listContainers(
  context: ActorContext,
  txn: string,
  key: ListingKey,
  query: ListQuery,
  written: readonly string[],
): ReturnType<Catalog['listContainers']> {
  const account = new Replicas(context, txn, key);
  let page = await account.list(query);
  const containers = sumOf(page.totals).rows;
  let reports = reportsOn(page);
  if (containers <= MAX_RECOUNTS && reports.length < containers) {
    reports = reportsOn(await account.list({ limit: MAX_RECOUNTS }));
  }
  const known = new Map(reports.map((report) => [report.name, report]));
  const suspects = new Set([
    ...written.slice(-MAX_RECOUNTS),
    ...(known.size <= MAX_RECOUNTS ? known.keys() : []),
  ]);
  const changed = await Promise.all([...suspects].map((name) => recount(account, name, known.get(name))));
  if (changed.includes(true)) page = await account.list(query);

  const { rows, objects, bytes } = sumOf(page.totals);
  const byPolicy = new Map(
    page.totals.map((total) => [
      total.policy,
      { containers: total.rows, objects: total.objects, bytes: total.bytes },
    ]),
  );
  return {
    info: accountInfo(page.header),
    usage: { containers: rows, objects, bytes, byPolicy },
    entries: page.entries.flatMap(entryOf),
  };
}
