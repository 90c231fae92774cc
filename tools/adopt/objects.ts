// Walks every object folder of Swift's devices: once to check it, and once to write its sidecars.
import fs from 'node:fs';
import path from 'node:path';
import { setImmediate as yieldToEventLoop } from 'node:timers/promises';
import { ExpiryIndex, objectFolder, type ObjectFile, encodeRecord, sidecarName } from '#archive';
import { RealDisk } from '#disk';
import { MAX_ACCOUNT_NAME_BYTES, MAX_CONTAINER_NAME_BYTES } from '#gateway';
import { hashesIn, namesIn, partitionsIn, policyFolders } from '#host/cutover';
import type { DeviceConfig } from '#host/store';
import type { Progress } from '#host/terminal';
import { MAX_OBJECT_NAME_BYTES, Placement } from '#objects';
import { type ObjectKey, type ObjectName, pathOf } from '#protocol';
import type { Topology } from '#ring';
import type { Findings } from './findings.js';
import { translateFolder, type Translation } from './folder.js';
import { obstacleIn } from './records.js';
import type { Staging } from './staging.js';

export interface AdoptedCluster {
  topology: Topology;
  devices: readonly DeviceConfig[];
  /** Other hosts, or lost disks, have the rest of the cluster. */
  partial: boolean;
}

export interface SwiftFileCounts {
  archives: number;
  bytes: number;
  marks: number;
}

async function* everyFolder(
  { topology, devices }: AdoptedCluster,
  progress: Progress,
  astray?: (folder: string, home: ObjectKey) => void,
): AsyncGenerator<{ root: string; key: ObjectKey; found: Translation }, void> {
  let folders = 0;
  for (const [number, { path: root }] of devices.entries()) {
    const partitions = policyFolders(root, 'objects')
      .filter(({ policy }) => topology.policy(policy))
      .flatMap(({ policy, folder }) => partitionsIn(folder).map((name) => ({ policy, folder, name })));
    for (const [at, { policy, folder, name }] of partitions.entries()) {
      const partition = Number(name);
      for (const { hash, folder: own } of hashesIn(path.join(folder, name))) {
        const key = { policy, partition: topology.ring(policy).partitionOf(hash), hash };
        if (key.partition !== partition) {
          astray?.(own, key);
          continue;
        }
        folders++;
        yield { root, key, found: translateFolder(topology, root, key) };
      }
      progress.update((number + at / partitions.length) / devices.length, `${folders} folders`);
      await yieldToEventLoop();
    }
  }
}

/** Whether the other files of the object make up for this one. */
function isDispensable({ topology, devices }: AdoptedCluster, key: ObjectKey, lost: ObjectFile): boolean {
  const sound = devices.flatMap(({ path: root }) =>
    translateFolder(topology, root, key).sound.map(({ file }) => file),
  );
  const replaces = (file: ObjectFile): boolean =>
    file.kind === 'meta' ? lost.kind === 'meta' : file.kind !== 'archive' || file.durable;
  if (lost.kind === 'meta') return sound.some((file) => replaces(file) && file.version >= lost.version);
  if (sound.some((file) => replaces(file) && file.version > lost.version)) return true;
  const siblings = sound.flatMap((file) =>
    file.kind === 'archive' && file.version === lost.version ? [file.index] : [],
  );
  return new Placement(topology, key).coding.needed(siblings) !== undefined;
}

/** Swift's limits can be raised in swift.conf. */
function isTooLong({ account, container, object }: ObjectName): boolean {
  return (
    Buffer.byteLength(account) > MAX_ACCOUNT_NAME_BYTES ||
    Buffer.byteLength(container) > MAX_CONTAINER_NAME_BYTES ||
    Buffer.byteLength(object) > MAX_OBJECT_NAME_BYTES
  );
}

/** Reads the attributes of every file, and writes nothing. */
export async function checkObjects(
  cluster: AdoptedCluster,
  staging: Staging,
  findings: Findings,
  progress: Progress,
): Promise<SwiftFileCounts> {
  const tally = { archives: 0, bytes: 0, marks: 0 };
  // A folder in the wrong partition can be left out only if it is a second link, as an increase of the part power
  // leaves.
  const astray = (folder: string, home: ObjectKey): void => {
    const isLinked = cluster.devices.some(
      (device) => namesIn(path.join(device.path, objectFolder(home))).length > 0,
    );
    if (!isLinked && namesIn(folder).some((name) => name.endsWith('.data'))) findings.add('astray', folder);
  };
  for await (const { root, key, found } of everyFolder(cluster, progress, astray)) {
    const at = (name: string): string => path.join(root, objectFolder(key), name);
    for (const name of found.odd)
      findings.add(/\.(data|meta|ts)$/.test(name) ? 'unreadable' : 'odd', at(name));
    for (const { file, reason } of found.damaged)
      findings.add(isDispensable(cluster, key, file) ? 'damaged' : 'unreadable', at(file.name), reason);
    for (const { file, record, metadata } of found.sound) {
      const row = metadata && 'trailer' in record ? staging.row(metadata.name, key.policy) : undefined;
      // A disk that missed a DELETE or an overwrite holds nothing that could be lost.
      const isReplaced = !!row && row.version > file.version;
      const obstacle = metadata && !isReplaced && obstacleIn(metadata.headers);
      if (obstacle && staging.isFirst(`${obstacle} ${key.hash}`))
        findings.add(obstacle, pathOf(metadata.name));
      if (!('trailer' in record)) tally.marks++;
      else {
        tally.archives++;
        tally.bytes += record.trailer.length;
        const { name } = record.trailer.object;
        const { account, container } = name;
        if (isTooLong(name) && staging.isFirst(`long-name ${key.hash}`))
          findings.add('long-name', pathOf(name));
        if (cluster.partial) continue;
        if (!staging.header({ account, container })) {
          if (staging.isFirst(`${account}/${container}`))
            findings.add('no-database', `${account}/${container}`);
        } else if (!row && file.kind === 'archive' && file.durable && staging.isFirst(`unlisted ${key.hash}`))
          findings.add('unlisted', pathOf(name));
      }
    }
  }
  return tally;
}

/** Nothing is synced here: until the store's settings are written, the whole adoption can be repeated. */
export async function writeSidecars(cluster: AdoptedCluster, progress: Progress): Promise<void> {
  const deadlines = new Map(
    cluster.devices.map(({ path: root }) => [root, new ExpiryIndex(new RealDisk(root))]),
  );
  for await (const { root, key, found } of everyFolder(cluster, progress)) {
    for (const { file, record } of found.sound) {
      fs.writeFileSync(path.join(root, objectFolder(key), sidecarName(file)), encodeRecord(record));
      const { headers = {} } =
        'trailer' in record ? record.trailer.object : 'headers' in record ? record : {};
      await deadlines.get(root)!.note(key, headers);
    }
  }
}
