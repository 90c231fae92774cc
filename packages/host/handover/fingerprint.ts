import { createHash } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { hashesIn, namesIn, partitionsIn } from './tree.js';

/** A digest for each of Swift's folders at the top of a device. */
export type Fingerprint = Record<string, string>;

/** SQLite counts its transactions there. */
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

const WITNESSES = [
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

/** It changes when Swift writes, but not when the device is copied. Its cost follows partitions and databases. */
export function fingerprintOf(root: string): Fingerprint {
  const fingerprint: Fingerprint = {};
  for (const top of namesIn(root)) {
    const [, filesIn] = WITNESSES.find(([pattern]) => pattern.test(top)) ?? [];
    if (!filesIn) continue;
    const digest = createHash('sha256');
    for (const file of filesIn(path.join(root, top))) {
      digest.update(`${path.relative(root, file)}\0`);
      try {
        digest.update(contentOf(file));
      } catch {
        // Adoption has reported what is unreadable. Its name stands for it.
      }
    }
    fingerprint[top] = digest.digest('hex');
  }
  return fingerprint;
}

/** A folder that is gone does not count: Swift removes none of them, but an operator may. */
export function changedFolders(root: string, before: Fingerprint): string[] {
  return Object.entries(fingerprintOf(root))
    .filter(([top, digest]) => digest !== before[top])
    .map(([top]) => path.join(root, top));
}
