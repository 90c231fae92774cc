// A cheap digest of what Swift keeps on a device, which shows whether Swift has written to it since.
import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { hashesIn, namesIn, partitionsIn } from './swift-folders.js';

/** A digest for each of Swift's folders at the top of a device. */
export type Fingerprint = Record<string, string>;

/** The header of an SQLite file holds a counter that every transaction changes. */
const DATABASE_HEADER_BYTES = 100;

/** Every write to a partition, also a replicator's, shows in its list of suffixes or in its hash files. */
function* hashFiles(top: string): Generator<string, void> {
  for (const partition of partitionsIn(top))
    for (const name of namesIn(path.join(top, partition))) yield path.join(top, partition, name);
}

function* databaseFiles(top: string): Generator<string, void> {
  for (const partition of partitionsIn(top))
    for (const { folder } of hashesIn(path.join(top, partition)))
      for (const name of namesIn(folder)) yield path.join(folder, name);
}

function* updateFiles(top: string): Generator<string, void> {
  for (const suffix of namesIn(top))
    for (const name of namesIn(path.join(top, suffix))) yield path.join(top, suffix, name);
}

const FILES_BY_FOLDER = [
  [/^objects(-\d+)?$/, hashFiles],
  [/^(accounts|containers)$/, databaseFiles],
  [/^async_pending(-\d+)?$/, updateFiles],
] as const;

function contentOf(file: string): Uint8Array {
  if (/(\.pending|\/hashes\.(pkl|invalid))$/.test(file)) return fs.readFileSync(file);
  if (!file.endsWith('.db')) return Buffer.of();
  const header = Buffer.alloc(DATABASE_HEADER_BYTES);
  const handle = fs.openSync(file, 'r');
  try {
    return header.subarray(0, fs.readSync(handle, header));
  } finally {
    fs.closeSync(handle);
  }
}

/**
 * A device's fingerprint changes when Swift writes to it, but not when it is copied. Taking one costs time for each
 * partition and database, not for each object.
 */
export function fingerprintOf(root: string): Fingerprint {
  const fingerprint: Fingerprint = {};
  for (const top of namesIn(root)) {
    const [, filesIn] = FILES_BY_FOLDER.find(([pattern]) => pattern.test(top)) ?? [];
    if (!filesIn) continue;
    const digest = createHash('sha256');
    for (const file of filesIn(path.join(root, top))) {
      digest.update(`${path.relative(root, file)}\0`);
      try {
        digest.update(contentOf(file));
      } catch {
        // Adoption has already reported an unreadable file, so only its name goes into the digest.
      }
    }
    fingerprint[top] = digest.digest('hex');
  }
  return fingerprint;
}

/** The folders whose digest has changed. One that is gone does not count: Swift removes none, but an operator may. */
export function changedFolders(root: string, before: Fingerprint): string[] {
  return Object.entries(fingerprintOf(root))
    .filter(([top, digest]) => digest !== before[top])
    .map(([top]) => path.join(root, top));
}
