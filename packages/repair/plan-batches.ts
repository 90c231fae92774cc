// Gathers the transfers of a page's packed objects into batches, without I/O. A batch fills one device from one set of
// sources. Packing needs feature level 2, so every process that holds a packed archive knows the calls of batches.
import { MAX_BATCH_OBJECTS, type Version } from '#protocol';
import type { ObjectDiff } from './partition-diff.js';
import { type ArchiveLocation, readsCheaply, type Transfer } from './plan.js';

export interface Batch {
  kind: Transfer['kind'];
  sources: ArchiveLocation[];
  target: ArchiveLocation;
  objects: [hash: string, version: Version][];
  /** About as much as the batch will write. */
  bytes: number;
  /** The lowest margin of its objects. */
  margin: number;
}

const nameOf = ({ device, index }: ArchiveLocation): string => `${index} ${device.id}`;

/** The transfers that nothing else in the plan must come before. */
function leadingTransfers({ plan }: ObjectDiff): Transfer[] {
  const transfers: Transfer[] = [];
  for (const action of plan.actions) {
    if (action.kind !== 'copy' && action.kind !== 'rebuild') break;
    transfers.push(action);
  }
  return transfers;
}

/** A batch takes up to `maxBytes`, or else one object. */
export function planBatches(page: readonly ObjectDiff[], maxBytes: number): Batch[] {
  const batches: Batch[] = [];
  const open = new Map<string, Batch>();
  for (const object of page) {
    const bytes = Math.max(0, ...object.views.map(({ packedBytes }) => packedBytes ?? 0));
    if (bytes === 0) continue;
    for (const { kind, version, sources, targets } of leadingTransfers(object).filter(readsCheaply)) {
      for (const target of targets) {
        const route = [kind, ...[target, ...sources].map(nameOf)].join('\n');
        let batch = open.get(route);
        if (!batch || batch.objects.length === MAX_BATCH_OBJECTS || batch.bytes + bytes > maxBytes) {
          batch = { kind, sources, target, objects: [], bytes: 0, margin: Infinity };
          batches.push(batch);
          open.set(route, batch);
        }
        batch.objects.push([object.hash, version]);
        batch.bytes += bytes;
        batch.margin = Math.min(batch.margin, object.plan.margin ?? Infinity);
      }
    }
  }
  return batches;
}
