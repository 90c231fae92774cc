// Between adoption and the first start Swift may run again. What it then wrote has no sidecars and no rows.
import fs from 'node:fs';
import path from 'node:path';
import { z } from 'zod';
import { HANDOVER_FILE } from '#archive';
import { readHostFile, RealDisk, replaceHostFile, syncHostPath } from '#disk';
import { systemClock, within } from '#runtime';
import { formatJsonFile, parseJsonFile } from '#settings';
import { StartRefusal } from '../errors.js';
import { changedFolders, type Fingerprint } from './fingerprint.js';
import { runningSwift } from './running.js';

/** A disk that takes longer holds up no start. If it does await a handover, its device stays down and says so. */
const DISK_PATIENCE_MS = 1000;

const Digests = z.record(z.string(), z.string());
const Handover = z.object({
  version: z.literal(1, 'only version 1 of the format is known'),
  swiftDir: z.string(),
  own: Digests,
  /** By path, the host's folders that are no devices of ours, such as those with only databases. */
  others: z.record(z.string(), Digests),
});
type Handover = z.infer<typeof Handover>;

/** `fingerprints` has every folder that adoption read, from before it did. */
export async function markDevices(
  swiftDir: string,
  roots: readonly string[],
  fingerprints: ReadonlyMap<string, Fingerprint>,
): Promise<void> {
  const others = Object.fromEntries([...fingerprints].filter(([root]) => !roots.includes(root)));
  for (const root of roots) {
    const handover: Handover = { version: 1, swiftDir, own: fingerprints.get(root)!, others };
    await replaceHostFile(path.join(root, HANDOVER_FILE), formatJsonFile(handover));
  }
}

async function awaitingHandover(roots: readonly string[]): Promise<string[]> {
  const marks = await Promise.all(
    roots.map((root) =>
      within(systemClock, DISK_PATIENCE_MS, new RealDisk(root).stat(HANDOVER_FILE)).catch(() => undefined),
    ),
  );
  return roots.filter((_, at) => marks[at]);
}

async function handoversOn(roots: readonly string[]): Promise<Map<string, Handover>> {
  const found = new Map<string, Handover>();
  for (const root of await awaitingHandover(roots)) {
    const file = path.join(root, HANDOVER_FILE);
    const bytes = await readHostFile(file);
    if (bytes) found.set(root, parseJsonFile(Handover, bytes, file));
  }
  return found;
}

/** Where Swift has written since these devices were adopted. Empty once they have been served. */
export async function changesSinceAdoption(roots: readonly string[]): Promise<string[]> {
  const before = new Map(
    [...(await handoversOn(roots))].flatMap(([root, { own, others }]) => [
      ...Object.entries(others),
      [root, own] as const,
    ]),
  );
  return [...before].flatMap(([root, fingerprint]) => changedFolders(root, fingerprint));
}

export function awaitsHandover(root: string): boolean {
  return fs.existsSync(path.join(root, HANDOVER_FILE));
}

/** Refuses devices that Swift is using, or has written to since they were adopted. It changes nothing. */
export async function checkHandover(roots: readonly string[]): Promise<void> {
  const handovers = await handoversOn(roots);
  const swiftDirs = new Set([...handovers.values()].map(({ swiftDir }) => swiftDir));
  const [running] = [...swiftDirs].flatMap(runningSwift);
  if (running) throw new StartRefusal(`Swift is running on these devices: ${running}. Stop it first.`);
  const [changed] = await changesSinceAdoption(roots);
  if (changed) {
    throw new StartRefusal(
      `Swift has written to ${changed} since it was adopted, and those writes would be lost. Run \`apus adopt\` again.`,
    );
  }
}

/** Lets adopted devices be served, all or none of them. Nothing guards them afterwards, so call it last. */
export async function completeHandover(roots: readonly string[]): Promise<void> {
  const adopted = await awaitingHandover(roots);
  await checkHandover(adopted);
  for (const root of adopted) {
    await fs.promises.rm(path.join(root, HANDOVER_FILE), { force: true });
    await syncHostPath(root);
  }
}
