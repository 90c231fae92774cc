// Runs `apus adopt`: it reads a stopped Swift cluster, reports what cannot be carried over, and then writes sidecars
// and a catalog beside Swift's files. Swift's own files are never changed.
import { execFileSync } from 'node:child_process';
import path from 'node:path';
import { writeLabel } from '#archive';
import { RealDisk, withLock } from '#disk';
import { UsageError } from '#host';
import {
  awaitsCutover,
  changesSinceAdoption,
  type Fingerprint,
  fingerprintOf,
  markDevices,
  runningSwift,
} from '#host/cutover';
import { changeConfig, loadPlugIns, loadSettings, StoreDir } from '#host/store';
import { formatBytes, withProgress } from '#host/terminal';
import { schemeOf } from '#ring';
import type { Settings } from '#settings';
import { plural } from '#tracing/words';
import { databaseDevices, hasSameRings, readCluster } from './cluster.js';
import { readDatabases } from './databases.js';
import { deviceFolders, foldersIn, matchDevices, wasServed } from './devices.js';
import { Findings } from './findings.js';
import { checkListings, writeListings } from './listings.js';
import { type AdoptedCluster, checkObjects, writeSidecars } from './objects.js';
import { Staging } from './staging.js';

export interface AdoptOptions {
  dir: string;
  swiftDir: string;
  dryRun?: boolean;
  partial?: boolean;
  acceptLosses?: boolean;
}

function expectNoObstacle(findings: Findings, { acceptLosses }: AdoptOptions): void {
  const [stops, losses] = [findings.count('fatal'), findings.count('loss')];
  if (stops > 0)
    throw new UsageError(
      `Nothing was changed. Put right what is marked STOP (${stops}), and run this again.`,
    );
  if (losses > 0 && !acceptLosses) {
    throw new UsageError(
      `Nothing was changed. What is marked LOSS (${losses}) cannot be carried over: put it right in Swift, or use --accept-losses.`,
    );
  }
}

/** What was read of Swift. */
interface Reading {
  staging: Staging;
  objects: number;
  swiftDir: string;
  fingerprints: ReadonlyMap<string, Fingerprint>;
}

/** The settings are written last: until then there is no store, and all of this may be run again. */
async function takeOver(
  dir: StoreDir,
  settings: Settings,
  cluster: AdoptedCluster,
  { staging, objects, swiftDir, fingerprints }: Reading,
): Promise<void> {
  const { topology, devices } = cluster;
  await withProgress('Writing sidecars ', (progress) => writeSidecars(cluster, progress));
  await withProgress('Writing listings ', (progress) => writeListings(cluster, staging, objects, progress));
  for (const { id, path: root } of devices)
    await writeLabel(new RealDisk(root), {
      store: topology.storeId,
      device: id,
      filled: true,
      level: settings.level,
    });
  // One sync of each file system takes the place of a sync for every sidecar.
  const roots = devices.map((device) => device.path);
  execFileSync('sync', ['-f', ...roots]);
  await markDevices(swiftDir, roots, fingerprints);
  await changeConfig(dir, (config) => ({ ...config, devices: [...devices] }));
  await dir.settings.save(settings.bundle);
}

export async function adopt(nodes: readonly string[], options: AdoptOptions): Promise<void> {
  const dir = new StoreDir(options.dir);
  const swiftDir = path.resolve(options.swiftDir);
  if (dir.at('etc') === swiftDir)
    throw new UsageError("--dir must be a folder of Apus's own, not the one that holds Swift's.");
  const findings = new Findings(console.log);
  const swiftSettings = await readCluster(swiftDir, findings);
  const folders = foldersIn(nodes);
  const roots = folders.map((folder) => folder.path);
  const partial = options.partial ?? false;
  const existing = await loadSettings(dir);
  if (existing) {
    if (existing.topology.storeId !== swiftSettings.topology.storeId)
      throw new UsageError(`${dir.root} holds another store. Choose another --dir.`);
    // A device with neither a cutover marker nor a catalog gives no way to tell whether Swift has written to it.
    const own = deviceFolders(swiftSettings.topology, folders, partial);
    const isMarked = own.length > 0 && own.every((root) => awaitsCutover(root) || wasServed(root));
    if (isMarked && (await changesSinceAdoption(roots)).length === 0)
      return console.log(`${dir.root} has adopted this cluster already. Nothing was changed.`);
    if (!hasSameRings(existing, swiftSettings))
      throw new UsageError(`Swift's rings are no longer those of ${dir.root}. Choose another --dir.`);
    console.log(
      `Swift may have run since it was adopted, so all is read again. ${dir.root} keeps its users.`,
    );
  }
  const settings = existing ?? swiftSettings;
  const { topology, users } = settings;
  await loadPlugIns(dir, topology);

  for (const program of runningSwift(swiftDir)) findings.add('running', program);
  const forDatabases = await databaseDevices(swiftDir);
  const cluster = {
    topology,
    partial,
    devices: matchDevices(topology, folders, { partial, forDatabases }, findings),
  };
  const staging = new Staging();
  try {
    // Files that are changing, or are Apus's by now, would only bury the reason under false findings.
    if (findings.has('running', 'used')) expectNoObstacle(findings, options);
    const fingerprints = new Map(roots.map((root) => [root, fingerprintOf(root)]));
    await withProgress('Reading databases', (progress) => readDatabases(roots, staging, findings, progress));
    const listed = checkListings(cluster, staging, findings);
    const held = await withProgress('Reading files    ', (progress) =>
      checkObjects(cluster, staging, findings, progress),
    );
    console.log(
      [
        `Policies:  ${topology.policies.map((policy) => `${policy.name} (${schemeOf(policy)})`).join(', ')}`,
        `Devices:   ${cluster.devices.length} of ${topology.devices.length}`,
        `Users:     ${users.all.length}`,
        `Listings:  ${plural(listed.accounts, 'account')}, ${plural(listed.containers, 'container')}, ${plural(listed.objects, 'object')}`,
        `Files:     ${held.archives} archives and replicas (${formatBytes(held.bytes)}), ${held.marks} POSTs and deletes`,
      ].join('\n'),
    );
    expectNoObstacle(findings, options);
    if (options.dryRun)
      return console.log('The cluster can be adopted. This was a dry run: nothing was changed.');
    const reading = { staging, objects: listed.objects, swiftDir, fingerprints };
    await withLock(dir.lock('adopt'), () => takeOver(dir, settings, cluster, reading));
    console.log(`Adopted. Keep Swift stopped, and start the store with \`apus up --dir ${dir.root}\`.`);
  } finally {
    staging.close();
  }
}
