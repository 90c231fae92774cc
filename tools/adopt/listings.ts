// Checks the staged listings for what cannot be carried over, and writes them into the catalog.
import { setImmediate as yieldToEventLoop } from 'node:timers/promises';
import { reportOf, isHidden, type ObjectRow } from '#catalog';
import { addToTotals, exists } from '#catalog/merge';
import type { Progress } from '#host/terminal';
import type { ListingTotal } from '#protocol';
import { CatalogSeeder } from '../../services/catalog/index.js';
import type { Findings } from './findings.js';
import { listingHeaderOf, type SwiftHeader, valueIn } from './header.js';
import type { AdoptedCluster } from './objects.js';
import type { SwiftRow } from './rows.js';
import type { Staging } from './staging.js';

export interface SwiftListingCounts {
  accounts: number;
  containers: number;
  objects: number;
}

const VERSIONING = [
  'x-container-sysmeta-versions-location',
  'x-container-sysmeta-versions-container',
  'x-versions-location',
];

/** Rows of another policy are left over from Swift's reconciler, and Swift does not list them. */
function listable(rows: readonly SwiftRow[], header: SwiftHeader | undefined): ObjectRow[] {
  return rows.filter(({ policy }) => policy === (header?.policies[0] ?? policy));
}

export function checkListings(
  { topology, partial }: AdoptedCluster,
  staging: Staging,
  findings: Findings,
): SwiftListingCounts {
  const tally = { accounts: 0, containers: 0, objects: 0 };
  for (const { id, key, header } of staging.listings()) {
    const label = `${key.account}/${key.container}`;
    let live = 0;
    for (const page of staging.pages(id)) {
      for (const { name, policy } of page.filter(({ deleted }) => !deleted)) {
        if (policy === (header?.policies[0] ?? policy)) live++;
        else findings.add('misplaced', `${label}/${name}`);
      }
    }
    if (!header && !partial && staging.isFirst(label)) findings.add('no-database', label);
    if (!header || !exists(listingHeaderOf(header, live > 0))) continue;
    tally[key.container ? 'containers' : 'accounts']++;
    tally.objects += live;
    const account = staging.header({ ...key, container: '' });
    if (key.container && account && account.deleted > account.put) findings.add('deleted-account', label);
    if (header.policies.length > 1) findings.add('misplaced', label, 'its replicas name different policies');
    if (key.container && !topology.policy(header.policies[0] ?? 0)) findings.add('foreign', label);
    if (VERSIONING.some((name) => valueIn(header, name))) findings.add('versioned', label);
    if (valueIn(header, 'x-container-sync-to')) findings.add('synced', label);
    for (const [name, value] of header.metadata)
      if (value && name.startsWith('x-account-sysmeta-quota-')) findings.add('quota', key.account, name);
  }
  return tally;
}

/** Writes the catalog's databases, with each container's row in its account. */
export async function writeListings(
  { topology, devices }: AdoptedCluster,
  staging: Staging,
  objects: number,
  progress: Progress,
): Promise<void> {
  const seeder = new CatalogSeeder(topology, devices);
  let written = 0;
  try {
    for (const { id, key, header: theirs } of staging.listings()) {
      const totals: ListingTotal[] = [];
      for (const page of staging.pages(id)) {
        const rows = listable(page, theirs);
        for (const row of rows) addToTotals(totals, row, 1);
        seeder.add(key, undefined, rows);
        written += rows.filter(({ deleted }) => !deleted).length;
        progress.update(Math.min(1, written / (objects || 1)), `${written} rows`);
        await yieldToEventLoop();
      }
      if (!theirs) continue;
      const header = listingHeaderOf(theirs, totals.length > 0);
      // Apus never deletes accounts, so one that Swift has deleted is created again by its next write.
      if (key.container === '' && !exists(header)) continue;
      seeder.add(key, header, []);
      if (key.container === '' || isHidden(key) || !exists(header)) continue;
      const report = { ...reportOf(key.container, { header, totals, digest: 0 }), version: header.modified };
      seeder.add({ account: key.account, container: '' }, undefined, [report]);
    }
    seeder.commit();
  } finally {
    seeder.close();
  }
}
