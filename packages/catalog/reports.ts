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
import { exists, isReport, sumOf } from './merge/index.js';
import { Replicas } from './replicas.js';

type Facts = Omit<ContainerReport, 'version'>;

export function isHidden({ container }: ListingKey): boolean {
  return container.startsWith('\0');
}

export function reportOf(name: string, { header, totals }: ListingCopy): Facts {
  const { objects, bytes } = sumOf(totals);
  const { life, modified, placement } = header;
  const { created, policy } = placement;
  return { name, life: life.version, deleted: !exists(header), created, modified, policy, objects, bytes };
}

export function isCurrent(report: ContainerReport, copy: ListingCopy): boolean {
  const facts = reportOf(report.name, copy);
  return (
    report.life > facts.life || (Object.keys(facts) as (keyof Facts)[]).every((f) => facts[f] === report[f])
  );
}

/**
 * Stores a container's counts in its account, unless the account has them. The counts are read after the account's row,
 * so that an older count does not replace a newer one. With `always`, a row that is right is stored again, since its
 * writer may not have reached a majority yet. Says whether this made the account.
 */
export async function reportToAccount(
  context: ActorContext,
  txn: string,
  key: ListingKey,
  readCounts: () => Promise<ListingCopy>,
  options: { account?: Replicas; always?: boolean } = {},
): Promise<boolean> {
  if (key.container === '' || isHidden(key)) return false;
  const account = options.account ?? new Replicas(context, txn, { account: key.account, container: '' });
  const { header, row } = await account.read(key.container);
  const copy = await readCounts();
  const known = row && isReport(row) ? row : undefined;
  if (copy.header.life.state === 'absent' || (known ? isCurrent(known, copy) : !exists(copy.header))) {
    if (known && options.always) await account.write({ rows: [known] });
    return false;
  }
  await account.write({
    header: exists(header) ? undefined : opened(header, copy.header.placement.created, 0),
    rows: [{ ...reportOf(key.container, copy), version: nextVersion(context, known?.version) }],
  });
  if (!exists(header)) context.peer.announce('catalog.changed', account.key);
  return !exists(header);
}
