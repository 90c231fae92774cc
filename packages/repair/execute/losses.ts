import { recordLoss, Replicas } from '#catalog';
import { exists, isReport } from '#catalog/merge';
import { type Operation, Placement, policiesOf, quorumLookup } from '#objects';
import { type ObjectName, pathOf, StoreError, successorOf, type Version } from '#protocol';
import type { Scan } from '../scan.js';

/**
 * Records a version as lost, if it is still listed, before its last archive under `policy` goes. No census finds the
 * object afterwards, so only the list of lost objects keeps the store from seeming healthy.
 */
export async function recordIfListed(
  { context, txn, topology }: Scan,
  operation: Operation,
  { name, version }: { name: ObjectName; version: Version },
  policy: number,
): Promise<void> {
  const { account, container } = name;
  const { header, row } = await new Replicas(context, txn, { account, container }).read(name.object);
  if (!exists(header) || !row || isReport(row) || row.deleted) return;
  // A row that was given up once, and listed again, has the successor.
  if (row.version !== version && row.version !== successorOf(version)) return;
  for (const other of policiesOf(header.placement).filter((index) => index !== policy)) {
    const { verdict } = await quorumLookup(operation, Placement.of(topology, other, name), {
      everyone: true,
    });
    if (verdict.kind === 'found') return;
    if (verdict.kind !== 'absent' && verdict.kind !== 'deleted')
      throw new StoreError('unavailable', pathOf(name));
  }
  // The loss is not certain: past the reclaim age, a DELETE that reached neither this disk nor the listing looks the
  // same.
  await recordLoss(context, txn, name, row, false);
}
