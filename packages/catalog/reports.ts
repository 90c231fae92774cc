// An account's listing has one row for each container: the report of its state and counts. This file keeps that row
// current.
import {
  type ActorContext,
  type ContainerReport,
  type ListingCopy,
  type ListingKey,
  nextVersion,
} from '#protocol';
import { opened } from './headers.js';
import { exists, isReport } from './merge/index.js';
import type { Trust } from './quorum.js';
import { Replicas } from './replicas.js';
import type { Usage } from './types.js';
import { countedIn, type CountsReader, listedUsage, usageOf } from './usage.js';

type Facts = Omit<ContainerReport, 'version'>;

export function isHidden({ container }: ListingKey): boolean {
  return container.startsWith('\0');
}

export function reportOf(
  name: string,
  copy: ListingCopy,
  { objects, bytes }: Usage = listedUsage(copy),
): Facts {
  const { life, modified, placement } = copy.header;
  const { created, policy } = placement;
  return {
    name,
    life: life.version,
    deleted: !exists(copy.header),
    created,
    modified,
    policy,
    objects,
    bytes,
  };
}

/** Reads a listing's counts from a replica that has caught up with a majority. */
export function countsByQuorum(context: ActorContext, txn: string, trust?: Trust): CountsReader {
  return (key) => new Replicas(context, txn, key, trust).list({ limit: 0 });
}

export async function readFacts(key: ListingKey, readCounts: CountsReader): Promise<Facts> {
  const copy = await readCounts(key);
  return reportOf(key.container, copy, await usageOf(key, copy, readCounts));
}

export function isCurrent(report: ContainerReport, facts: Facts): boolean {
  return (
    report.life > facts.life || (Object.keys(facts) as (keyof Facts)[]).every((f) => facts[f] === report[f])
  );
}

/**
 * Stores a container's counts in its account, unless the account has them. The counts are read after the account's row,
 * so that an older count does not replace a newer one. With `always`, a row that is right is stored again, since its
 * writer may not have reached a majority yet. Says whether this made the account. For a listing of versions, it
 * reports their bucket.
 */
export async function reportToAccount(
  context: ActorContext,
  txn: string,
  listing: ListingKey,
  options: { readCounts?: CountsReader; account?: Replicas; always?: boolean } = {},
): Promise<boolean> {
  const key = countedIn(listing);
  if (key.container === '' || isHidden(key)) return false;
  const account = options.account ?? new Replicas(context, txn, { account: key.account, container: '' });
  const { header, row } = await account.read(key.container);
  const facts = await readFacts(key, options.readCounts ?? countsByQuorum(context, txn));
  const known = row && isReport(row) ? row : undefined;
  if (known ? isCurrent(known, facts) : facts.deleted) {
    if (known && options.always) await account.write({ rows: [known] });
    return false;
  }
  await account.write({
    header: exists(header) ? undefined : opened(header, facts.created, 0),
    rows: [{ ...facts, version: nextVersion(context, known?.version) }],
  });
  if (!exists(header)) context.peer.announce('catalog.changed', account.key);
  return !exists(header);
}
