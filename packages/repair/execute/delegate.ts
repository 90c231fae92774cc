// Decides where a transfer runs. It is delegated to the storage process that owns most of its archives, which saves
// the bus work. If there is none, or that fails, it runs in this process.
import type { Operation, Placement } from '#objects';
import { type DelegationOrder, isFault, messageOf, pathOf, type ReplyOf } from '#protocol';
import type { Device } from '#ring';
import type { ArchiveLocation, Transfer } from '../plan.js';
import { chooseDelegate } from '../transfer/sources.js';
import {
  runTransfer,
  type TransferBytes,
  type TransferResult,
  type TransferThrottle,
} from '../transfer/transfer.js';

/**
 * What a delegated transfer may write between two reports when there is no rate limit. Under a limit it is one
 * segment.
 */
const UNLIMITED_STEP_BYTES = 4 * 2 ** 20;
const STEP_TIMEOUT_MS = 15_000;

/** How the scheduler of a repair keeps its transfers within limits. */
export interface TransferPacing extends TransferThrottle {
  /** Whether a limit on bytes per second is set now. */
  isRateLimited(): boolean;
  /** Is aborted when the process stops. */
  readonly stopping: AbortSignal;
}

/** Has the process that owns the given device do the transfer, step by step at this process's pace. */
async function runDelegated(
  { core, txn }: Operation,
  { key, topology }: Placement,
  { kind, version, sources, targets }: Transfer,
  { id: device }: Device,
  pacing: TransferPacing,
): Promise<ReplyOf<'repair.errand'>['end']> {
  const { callDevice, random } = core.context;
  const listed = (locations: readonly ArchiveLocation[]): DelegationOrder['sources'] =>
    locations.map((location) => [location.device.id, location.index]);
  const errand = random.hex(8);
  const order = {
    key,
    topologyVersion: topology.version,
    kind,
    version,
    sources: listed(sources),
    targets: listed(targets),
  };
  for (let paid: TransferBytes | undefined; ;) {
    const allowance = pacing.isRateLimited() ? 1 : UNLIMITED_STEP_BYTES;
    const request = { device, errand, allowance, order: paid ? undefined : order };
    const report = await callDevice(device, 'repair.errand', request, {
      txn,
      timeoutMs: STEP_TIMEOUT_MS,
    });
    await pacing.allow({
      archiveBytes: report.archiveBytes - (paid?.archiveBytes ?? 0),
      crossRegionBytes: report.crossRegionBytes - (paid?.crossRegionBytes ?? 0),
    });
    if (report.end) return report.end;
    paid = report;
  }
}

/** Gives the transfer's targets their archives, and counts them for the metrics. */
export async function deliverArchives(
  operation: Operation,
  placement: Placement,
  transfer: Transfer,
  pacing: TransferPacing,
): Promise<TransferResult> {
  const { context } = operation.core;
  const record = (written: TransferResult['written']): void => {
    for (const { device, name, length } of written) {
      context.tracer.count?.('repaired_archives', transfer.kind);
      context.tracer.count?.('repaired_bytes', transfer.kind, length);
      operation.trace.note(`got a ${transfer.kind} of ${pathOf(name)}`, device, 'work');
    }
  };
  const host = chooseDelegate(operation, placement, transfer);
  const end =
    host &&
    (await runDelegated(operation, placement, transfer, host, pacing).catch((error: unknown) => {
      if (!isFault(error) || pacing.stopping.aborted) throw error;
      context.log.debug({ device: host.id, reason: messageOf(error) }, 'a delegated transfer was not done');
    }));
  const before = end?.written ?? [];
  record(before);
  if (end?.isComplete) return { written: before, failures: [] };

  const { written, failures } = await runTransfer(operation, placement, transfer, pacing);
  record(written);
  return { written: [...before, ...written], failures };
}
