import { LOCAL_FIRST } from './affinity.js';
import { RingError } from './errors.js';
import { CONF_FILE, DEFAULT_SEGMENT_SIZE, ringFileName, type Policy } from './policy.js';
import { formatRingFile } from './ring-file.js';
import type { Device } from './ring.js';
import { formatSwiftConf } from './swift-conf.js';

export type NewDevice = Omit<Device, 'id'>;

export interface StorePlan {
  devices: readonly NewDevice[];
  k: number;
  m: number;
  ecType: string;
  salt: { prefix: string; suffix: string };
  partPower?: number;
  segmentSize?: number;
}

function stripedRing(
  groups: NewDevice[][],
  replicas: (group: NewDevice[]) => number,
  partPower: number,
): Uint8Array {
  const all = groups.flat();
  const rows = groups.flatMap((group) => {
    if (replicas(group) > group.length)
      throw new RingError(`${replicas(group)} replicas need as many devices`);
    return Array.from({ length: replicas(group) }, (_, replica) =>
      Uint16Array.from({ length: 2 ** partPower }, (_, part) =>
        all.indexOf(group[(part + replica) % group.length]!),
      ),
    );
  });
  const devices = all.map(({ name, ...rest }, id) => ({ ...rest, id, device: name }));
  return formatRingFile({ partPower, devices, rows });
}

/** The files of a new store. */
export function planStore(plan: StorePlan): Map<string, Uint8Array> {
  const { devices, k, m, ecType, partPower = 10, segmentSize = DEFAULT_SEGMENT_SIZE } = plan;
  const regions = [...new Set(devices.map(({ region }) => region))].sort((a, b) => a - b);
  const groups = regions.map((region) => devices.filter((device) => device.region === region));
  const base = { aliases: [], deprecated: false, readAffinity: LOCAL_FIRST };
  const policies: Policy[] = [
    {
      ...base,
      index: 0,
      name: 'ec',
      isDefault: true,
      kind: 'erasure_coding',
      ecType,
      k,
      m,
      segmentSize,
      duplication: regions.length,
    },
    {
      ...base,
      index: 1,
      name: 'triple',
      isDefault: false,
      kind: 'replication',
      segmentSize: DEFAULT_SEGMENT_SIZE,
    },
  ];
  const salt = { prefix: Buffer.from(plan.salt.prefix), suffix: Buffer.from(plan.salt.suffix) };
  return new Map([
    [CONF_FILE, formatSwiftConf({ salt, policies })],
    [ringFileName(0), stripedRing(groups, () => k + m, partPower)],
    [ringFileName(1), stripedRing([[...devices]], (group) => Math.min(3, group.length), partPower)],
    [
      ringFileName('catalog'),
      stripedRing(groups, (group) => Math.min(Math.max(5, m + 1), group.length), partPower),
    ],
  ]);
}
