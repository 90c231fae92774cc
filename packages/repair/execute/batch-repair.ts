// Has devices fill themselves with batches of small archives, and remembers what that has done. A batch that fails costs
// only time: whatever it has not done is left to each object's own repair.
import type { Operation } from '#objects';
import { isFault, messageOf, type PartitionKey } from '#protocol';
import { plural } from '#tracing/words';
import { callDevice } from '../call-device.js';
import type { Batch } from '../plan-batches.js';
import type { ArchiveLocation } from '../plan.js';
import type { Scan } from '../scan.js';
import type { TransferBytes } from '../transfer/transfer.js';

/** A target that needs nothing more. If its archive `isWritten`, that was checked as it arrived. */
export interface Delivery {
  target: ArchiveLocation;
  isWritten: boolean;
}

export class BatchRepair {
  readonly #deliveries = new Map<string, Delivery[]>();

  constructor(
    private readonly scan: Scan,
    private readonly operation: Operation,
    private readonly key: PartitionKey,
  ) {}

  deliveriesOf(hash: string): readonly Delivery[] {
    return this.#deliveries.get(hash) ?? [];
  }

  async run({ kind, sources, target, objects }: Batch): Promise<TransferBytes> {
    const { scan, key } = this;
    const { log, tracer } = scan.context;
    const { done, crossRegionBytes } = await callDevice(scan, target.device, 'repair.batch', {
      key,
      topologyVersion: scan.topology.version,
      index: target.index,
      sources: sources.map(({ device, index }) => [device.id, index]),
      objects,
    }).catch((error: unknown) => {
      if (!isFault(error)) throw error;
      log.debug({ device: target.device.id, reason: messageOf(error) }, 'a batch of archives was not done');
      return { done: [], crossRegionBytes: 0 };
    });
    const lengths: number[] = [];
    for (const [hash, length] of done) {
      this.#deliveries.set(hash, [...this.deliveriesOf(hash), { target, isWritten: length !== null }]);
      if (length !== null) lengths.push(length);
    }
    const archiveBytes = lengths.reduce((sum, length) => sum + length, 0);
    if (lengths.length > 0) {
      tracer.count?.('repaired_archives', kind, lengths.length);
      tracer.count?.('repaired_bytes', kind, archiveBytes);
      this.operation.trace.note(
        `got a ${kind} of ${plural(lengths.length, 'small object')}`,
        target.device.id,
        'work',
      );
    }
    return { archiveBytes, crossRegionBytes };
  }
}
