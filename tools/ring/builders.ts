// The steps of `apus ring` that read or write both a builder and the ring beside it.
import {
  type Builder,
  builderFromRing,
  formatRingFile,
  parseRingFile,
  rebalance,
  type Rebalanced,
  type RebalanceOptions,
  type RingData,
  RingError,
  ringOf,
  sameRing,
} from '#ring';
import { type BuilderFile, formerRing, readIfThere, replaceWithBackup } from './files.js';

/** Makes the builder file from the ring. */
export async function writeBuilder(file: BuilderFile, minPartHours: number): Promise<Builder> {
  const bytes = await readIfThere(file.ringPath);
  if (!bytes) throw new RingError(`${file.ringPath} does not exist`);
  const builder = builderFromRing(parseRingFile(bytes, file.ringPath), minPartHours);
  await file.save(builder);
  return builder;
}

export async function writeRing(file: BuilderFile): Promise<void> {
  await replaceWithBackup(file.ringPath, formatRingFile(ringOf(await file.load())));
}

/** Without `force`, a rebalance that changes nothing writes nothing. */
export async function rebalanceFile(
  file: BuilderFile,
  options: RebalanceOptions,
  force: boolean,
): Promise<Rebalanced & { ring: RingData; written: boolean }> {
  const result = rebalance(await file.load(), options);
  const ring = ringOf(result.builder);
  const former = result.moved === 0 && !force ? await formerRing(file.ringPath) : undefined;
  if (former && sameRing(former, ring)) return { ...result, ring, written: false };
  // The builder goes first: write_ring can make its ring again, but nothing else remembers when partitions moved.
  await file.save(result.builder, replaceWithBackup);
  await replaceWithBackup(file.ringPath, formatRingFile(ring));
  return { ...result, ring, written: true };
}
