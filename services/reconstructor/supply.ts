import type { Operation, Placement } from '#objects';
import { type ErrandOrder, isFault, messageOf, pathOf, type ReplyOf } from '#protocol';
import {
  errandHost,
  runTransfer,
  type Spot,
  type TransferBytes,
  type Transfer,
  type TransferResult,
} from '#repair';
import type { Device } from '#ring';
import type { Workshop } from './workshop.js';

/** What an errand may write between two reports, when there is no rate limit. Under one, it is one segment. */
const UNLIMITED_STEP_BYTES = 4 * 2 ** 20;
const STEP_TIMEOUT_MS = 15_000;

async function pay(
  { pacer, meter }: Workshop,
  { archiveBytes, crossRegionBytes }: TransferBytes,
): Promise<void> {
  await pacer.spend(archiveBytes);
  meter.archiveBytes += archiveBytes;
  meter.crossRegionBytes += crossRegionBytes;
}

/** Has the process that owns `host` do the transfer, step by step at this reconstructor's pace. */
async function sendOnErrand(
  workshop: Workshop,
  { txn }: Operation,
  { key, topology }: Placement,
  { kind, version, sources, targets }: Transfer,
  { id: device }: Device,
): Promise<ReplyOf<'repair.errand'>['end']> {
  const { callDevice, random } = workshop.context;
  const listed = (spots: readonly Spot[]): ErrandOrder['sources'] =>
    spots.map((spot) => [spot.device.id, spot.index]);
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
    const allowance = workshop.tuning.current.repairMibPerSecond > 0 ? 1 : UNLIMITED_STEP_BYTES;
    const request = { device, errand, allowance, order: paid ? undefined : order };
    const report = await callDevice(device, 'repair.errand', request, {
      txn,
      timeoutMs: STEP_TIMEOUT_MS,
    });
    await pay(workshop, {
      archiveBytes: report.archiveBytes - (paid?.archiveBytes ?? 0),
      crossRegionBytes: report.crossRegionBytes - (paid?.crossRegionBytes ?? 0),
    });
    if (report.end) return report.end;
    paid = report;
  }
}

/** Gives the targets their archives: next to the data if that saves the bus work, and else, or if that fails, from here. */
export async function supply(
  workshop: Workshop,
  operation: Operation,
  placement: Placement,
  transfer: Transfer,
): Promise<TransferResult> {
  const { context, stopping } = workshop;
  const record = (written: TransferResult['written']): void => {
    for (const { device, name, length } of written) {
      context.tracer.count?.('repaired_archives', transfer.kind);
      context.tracer.count?.('repaired_bytes', transfer.kind, length);
      operation.trace.note(`got a ${transfer.kind} of ${pathOf(name)}`, device);
    }
  };
  const host = errandHost(operation, placement, transfer);
  const end =
    host &&
    (await sendOnErrand(workshop, operation, placement, transfer, host).catch((error: unknown) => {
      if (!isFault(error) || stopping.aborted) throw error;
      context.log.debug({ device: host.id, reason: messageOf(error) }, 'an errand was not done');
    }));
  const before = end?.written ?? [];
  record(before);
  if (end?.isComplete) return { written: before, failures: [] };

  const { written, failures } = await runTransfer(operation, placement, transfer, {
    allow: (traffic) => pay(workshop, traffic),
  });
  record(written);
  return { written: [...before, ...written], failures };
}
