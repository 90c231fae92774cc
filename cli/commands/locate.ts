import type { Command } from 'commander';
import { isSameArchive } from '#archive';
import { locateVersion, type VersionLocations } from '#gateway';
import { openClients, parseObjectPath, withStore } from '#host/store';
import { formatTable } from '#host/terminal';
import type { Location } from '#objects';
import { schemeOf } from '#ring';
import { type DirOption, storeCommand } from '../options.js';

interface Options extends DirOption {
  versionId?: string;
  json?: boolean;
}

function describeHolding({ holding, packed }: Location['devices'][number], current: string | null): string {
  if (!holding) return 'no answer';
  const archives = holding.archives.map(({ version, index, durable }) =>
    [
      index === null ? 'copy' : `archive ${index}`,
      packed.some((archive) => isSameArchive(archive, { version, index })) && '(packed)',
      !durable && '(uncommitted)',
      version !== current && `of ${version}`,
    ]
      .filter(Boolean)
      .join(' '),
  );
  const { tombstone, meta, lost } = holding;
  const marks = [
    tombstone && `tombstone ${tombstone}`,
    meta && `metadata ${meta}`,
    lost && `quarantined ${lost}`,
  ];
  return [...archives, ...marks].filter(Boolean).join(', ') || 'nothing';
}

function verdict({ version, margin }: Location): string {
  if (version === null || margin === null) return 'No device that answered holds a live version.';
  if (margin < 0)
    return `Version ${version}, margin ${margin}: it cannot be read until ${-margin} more return.`;
  return `Version ${version}, margin ${margin}: it can lose ${margin === 0 ? 'no' : margin} more.`;
}

function formatLocation(location: Location): string {
  const { policy, partition, hash, devices, version } = location;
  const rows = devices.map(({ device, home, primary }, at) => [
    device.name,
    `r${device.region}z${device.zone}-${device.ip}`,
    !primary ? '- (handoff)' : home === null ? 'copy' : `archive ${home}`,
    describeHolding(devices[at]!, version),
  ]);
  return [
    `Policy ${policy.name} (${schemeOf(policy)}), partition ${partition}, hash ${hash}`,
    formatTable(['DEVICE', 'PLACE', 'SHOULD HOLD', 'HOLDS'], rows),
    verdict(location),
  ].join('\n\n');
}

function formatAll({ locations, versionId, pointer = [] }: VersionLocations): string {
  return [
    ...(versionId === undefined ? [] : [`Version id ${versionId}`]),
    ...locations.map(formatLocation),
    ...pointer.map((location) => `The key's pointer to it: ${formatLocation(location)}`),
  ].join('\n\n');
}

function asJson({ locations, versionId, pointer }: VersionLocations): string {
  const plain = (location: Location): object => ({ ...location, policy: location.policy.name });
  const fields = { version: 1, versionId, locations: locations.map(plain), pointer: pointer?.map(plain) };
  return JSON.stringify(fields, null, 2);
}

async function locate(path: string, { dir, json, versionId }: Options): Promise<void> {
  const name = parseObjectPath(path);
  const found = await withStore(dir, async ({ context }) => {
    const { gateway } = await openClients(context);
    return locateVersion(gateway.storeCaller(`locate-${context.random.hex(8)}`), name, { versionId });
  });
  console.log(json ? asJson(found) : formatAll(found));
}

export function locateCommand(): Command {
  return storeCommand('locate', "show where an object's archives should be and are, and its margin")
    .argument('<account/container/object>')
    .option('--version-id <id>', 'in a bucket with versions: this one, and not the latest')
    .option('--json', 'print JSON')
    .action(locate);
}
