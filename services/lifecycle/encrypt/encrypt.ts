// Encrypts what a bucket holds already, in place and while it serves. It keeps no state: what is encrypted already costs
// only a lookup, so a run can be cut short and repeated, and several may run at once.
import { type ContainerName, hiddenContainerOf, partsContainerOf } from '#catalog';
import {
  type EncryptOutcome,
  encryptStored,
  type GatewayCaller,
  listStored,
  readContainer,
  type StoredItem,
  unlessMissing,
} from '#gateway';
import { type ActorContext, isFault, messageOf } from '#protocol';
import { Pacer } from '#repair';
import { forEachLimited } from '#runtime';
import { Tuning, unchanging } from '#settings';
import { purgeDevices, type UnfinishedDevice } from '../pack.js';

const PAGE_ROWS = 1000;
const PARALLEL_ITEMS = 4;
/** What the syncs of one write count for under the rate, and what one lookup does. */
const WRITE_BYTES = 256 * 1024;
const LOOKUP_BYTES = 16 * 1024;

export interface EncryptRequest {
  bucket: ContainerName;
  prefix: string;
  /** 0 is no limit. */
  mibPerSecond: number;
  /** Reports what would be done, and writes nothing. */
  dryRun?: boolean;
  /** Ends the run. An object that is under way stays as it was. */
  signal?: AbortSignal;
  pageRows?: number;
}

export interface EncryptedItem extends Omit<StoredItem, 'stored'> {
  outcome: EncryptOutcome | 'failed';
  error?: string;
}

export interface EncryptResult {
  /** `bytes` counts the plain bytes that were rewritten, or would be. The others count objects, versions and uploads. */
  totals: Record<EncryptedItem['outcome'] | 'checked' | 'bytes', number>;
  /** Whether the listings had every object, as far as the catalog knows. */
  isListingWhole: boolean;
  /** The devices whose packs may still hold the plain bytes of small objects that have been encrypted. */
  unpurged: UnfinishedDevice[];
  /** Why it ended before the last item, if it did. */
  stopped?: string;
}

export interface EncryptProgress {
  item(item: EncryptedItem): void;
  /** So many more bytes have been read, to be encrypted. */
  bytes?(count: number): void;
  /** All items are done, and so much of the purge, from 0 to 1. */
  purged?(done: number): void;
}

/** A run that must not begin. The message says why. */
export class EncryptRefusal extends Error {
  override readonly name = 'EncryptRefusal';
}

/** Throws an `EncryptRefusal` if the bucket cannot be encrypted now, and `no-container` if it does not exist. */
export async function checkEncrypt(caller: GatewayCaller, bucket: ContainerName): Promise<void> {
  const read = (name: ContainerName): ReturnType<typeof readContainer> =>
    readContainer(caller, 'apus:Maintain', name, { fresh: true });
  const hidden = [partsContainerOf(bucket), hiddenContainerOf('versions', bucket)];
  const containers = await Promise.all([read(bucket), ...hidden.map((name) => unlessMissing(read(name)))]);
  if (containers.some((container) => container?.migration))
    throw new EncryptRefusal('The bucket is migrating to another policy. Encrypt it when that has ended.');
}

/** An item's share of the work, for a progress bar. */
export const weightOfItem = ({ size }: Pick<StoredItem, 'size'>): number => size + WRITE_BYTES;

/** The weight of all items. It costs one listing of them. */
export async function weighBucket(
  caller: GatewayCaller,
  { bucket, prefix, signal }: EncryptRequest,
): Promise<number> {
  let weight = 0;
  for await (const { items } of listStored(caller, bucket, { prefix, limit: PAGE_ROWS })) {
    if (signal?.aborted) break;
    for (const item of items) weight += weightOfItem(item);
  }
  return weight;
}

/** Call `checkEncrypt` first. A fault of one item is reported, and only one of the listing ends the run. */
export async function encryptBucket(
  caller: GatewayCaller,
  context: ActorContext,
  request: EncryptRequest,
  progress: EncryptProgress,
): Promise<EncryptResult> {
  const {
    bucket,
    prefix,
    mibPerSecond,
    dryRun,
    signal = new AbortController().signal,
    pageRows = PAGE_ROWS,
  } = request;
  const pacer = new Pacer(
    context.clock,
    unchanging(Tuning.parse({ repairMibPerSecond: mibPerSecond })),
    signal,
  );
  const totals = {
    checked: 0,
    encrypted: 0,
    bytes: 0,
    unchanged: 0,
    locked: 0,
    gone: 0,
    lingering: 0,
    open: 0,
    failed: 0,
  };
  const result: EncryptResult = { totals, isListingWhole: true, unpurged: [] };

  const encryptOne = async (item: StoredItem): Promise<void> => {
    if (signal.aborted) return;
    let ending: Pick<EncryptedItem, 'outcome' | 'error'>;
    try {
      const outcome = await encryptStored(caller, item, {
        dryRun,
        beforeLookup: () => pacer.spend(LOOKUP_BYTES),
        beforeWrite: () => pacer.spend(WRITE_BYTES),
        beforeBytes(count) {
          progress.bytes?.(count);
          return pacer.spend(count);
        },
        replaced: (bytes) => (totals.bytes += bytes),
      });
      ending = { outcome };
    } catch (error) {
      if (signal.aborted) return;
      if (!isFault(error)) throw error;
      ending = { outcome: 'failed', error: messageOf(error) };
    }
    totals.checked++;
    totals[ending.outcome]++;
    const { key, versionId, uploadId, size } = item;
    progress.item({ key, versionId, uploadId, size, ...ending });
  };

  try {
    for await (const { items, isWhole } of listStored(caller, bucket, { prefix, limit: pageRows })) {
      result.isListingWhole &&= isWhole;
      // A dry run takes one item at a time, so that it reports them in order.
      await forEachLimited(items, dryRun ? 1 : PARALLEL_ITEMS, encryptOne);
      if (signal.aborted) return { ...result, stopped: 'it was interrupted' };
    }
  } catch (error) {
    if (!isFault(error)) throw error;
    return { ...result, stopped: `the bucket could not be listed (${error.message})` };
  }
  if (dryRun) return result;
  // A packed entry that has been replaced stays in its file until that is rewritten. An earlier run may have been cut
  // short before this point, so the purge does not depend on what this one has encrypted.
  const unpurged = await purgeDevices(context, mibPerSecond, {
    signal,
    onProgress: (done) => progress.purged?.(done),
  });
  return { ...result, unpurged };
}
