// The cutover from Swift. Swift may run again between `apus adopt` and the first start, and what it writes then has no
// sidecars and no catalog rows. So adoption leaves a marker with a fingerprint on each device, and a device is served
// only if the fingerprint still matches.
import fs from 'node:fs';
import path from 'node:path';
import { z } from 'zod';
import { CUTOVER_FILE } from '#archive';
import { readHostFile, RealDisk, replaceHostFile, syncHostPath } from '#disk';
import { systemClock, within } from '#runtime';
import { formatJsonFile, parseJsonFile } from '#settings';
import { StartRefusal } from '../errors.js';
import { changedFolders, type Fingerprint } from './fingerprint.js';
import { runningSwift } from './swift-processes.js';

/** A slower disk does not hold up the start. If it has a cutover marker, its device stays down and says why. */
const DISK_TIMEOUT_MS = 1000;

const Digests = z.record(z.string(), z.string());
const Cutover = z.object({
  version: z.literal(1, 'only version 1 of the format is known'),
  swiftDir: z.string(),
  own: Digests,
  /** The fingerprints, by path, of the host's other Swift folders, such as those that hold only databases. */
  others: z.record(z.string(), Digests),
});
type Cutover = z.infer<typeof Cutover>;

/**
 * Writes the cutover markers. `fingerprints` has every folder that adoption read, and was taken before the reading
 * began.
 */
export async function markDevices(
  swiftDir: string,
  roots: readonly string[],
  fingerprints: ReadonlyMap<string, Fingerprint>,
): Promise<void> {
  const others = Object.fromEntries([...fingerprints].filter(([root]) => !roots.includes(root)));
  for (const root of roots) {
    const cutover: Cutover = { version: 1, swiftDir, own: fingerprints.get(root)!, others };
    await replaceHostFile(path.join(root, CUTOVER_FILE), formatJsonFile(cutover));
  }
}

async function awaitingCutover(roots: readonly string[]): Promise<string[]> {
  const marks = await Promise.all(
    roots.map((root) =>
      within(systemClock, DISK_TIMEOUT_MS, new RealDisk(root).stat(CUTOVER_FILE)).catch(() => undefined),
    ),
  );
  return roots.filter((_, at) => marks[at]);
}

async function cutoversOn(roots: readonly string[]): Promise<Map<string, Cutover>> {
  const found = new Map<string, Cutover>();
  for (const root of await awaitingCutover(roots)) {
    const file = path.join(root, CUTOVER_FILE);
    const bytes = await readHostFile(file);
    if (bytes) found.set(root, parseJsonFile(Cutover, bytes, file));
  }
  return found;
}

/** Where Swift has written since these devices were adopted. Empty once they have been served. */
export async function changesSinceAdoption(roots: readonly string[]): Promise<string[]> {
  const before = new Map(
    [...(await cutoversOn(roots))].flatMap(([root, { own, others }]) => [
      ...Object.entries(others),
      [root, own] as const,
    ]),
  );
  return [...before].flatMap(([root, fingerprint]) => changedFolders(root, fingerprint));
}

export function awaitsCutover(root: string): boolean {
  return fs.existsSync(path.join(root, CUTOVER_FILE));
}

/** Refuses devices that Swift is using, or has written to since they were adopted. It changes nothing. */
export async function checkCutover(roots: readonly string[]): Promise<void> {
  const cutovers = await cutoversOn(roots);
  const swiftDirs = new Set([...cutovers.values()].map(({ swiftDir }) => swiftDir));
  const [running] = [...swiftDirs].flatMap(runningSwift);
  if (running) throw new StartRefusal(`Swift is running on these devices: ${running}. Stop it first.`);
  const [changed] = await changesSinceAdoption(roots);
  if (changed) {
    throw new StartRefusal(
      `Swift has written to ${changed} since it was adopted, and those writes would be lost. Run \`apus adopt\` again.`,
    );
  }
}

/**
 * Removes the markers, so that all or none of these devices can be served. Nothing guards them afterwards, so this must
 * be the last check of a start.
 */
export async function completeCutover(roots: readonly string[]): Promise<void> {
  const adopted = await awaitingCutover(roots);
  await checkCutover(adopted);
  for (const root of adopted) {
    await fs.promises.rm(path.join(root, CUTOVER_FILE), { force: true });
    await syncHostPath(root);
  }
}
