import { DEVICE_FAULTS } from '#protocol';
import { HEALTH_STATES } from '#repair';
import { type Family, family, type Sample } from '#tracing';
import type { DeviceView, HealthView } from './views.js';

/** The metrics of the store as a whole. */
export function healthFamilies(health: HealthView): Family[] {
  const { devices, policies, repair } = health;
  const one = (value: number): Sample[] => [{ labels: {}, value }];
  const each = (some: readonly DeviceView[], value: (device: DeviceView) => number | null): Sample[] =>
    some.map((device) => {
      const { id, region, zone } = device;
      return { labels: { device: id, region, zone }, value: value(device) ?? 0 };
    });
  const serving = devices.filter(({ state }) => state !== 'down');
  const byMargin = policies.flatMap(({ name, margins }) =>
    margins.map(({ margin, objects }) => ({ labels: { policy: name, margin }, value: objects })),
  );
  const states = HEALTH_STATES.map((state) => ({ labels: { state }, value: Number(state === health.state) }));
  const faults = DEVICE_FAULTS.flatMap((fault) =>
    each(devices, (device) => Number(device.fault === fault)).map(({ labels, value }) => ({
      labels: { ...labels, fault },
      value,
    })),
  );
  const spare = Object.entries(health.hostsToSpare).map(([access, value]) => ({ labels: { access }, value }));
  return [
    family('health', '1 for the state that the store is in.', states),
    family('readable', 'Whether every object can be read.', one(Number(health.readable))),
    family('writable', 'Whether new objects can be written.', one(Number(health.writable))),
    family('hosts_to_spare', 'Hosts that may go before some reads or writes fail.', spare),
    family('objects', 'Objects by how many more devices they can lose; -1 is unreadable.', byMargin),
    family('objects_degraded', 'Objects that are short of archives.', one(health.degraded)),
    family('objects_unreadable', 'Objects that cannot be read now.', one(health.unreadable)),
    family('objects_gone', 'Unreadable objects that no disk can bring back.', one(health.gone)),
    family('tombstones_held', 'Tombstones whose reclaim a device holds up.', one(health.heldUp.tombstones)),
    family(
      'objects_lost',
      'Listed objects of which no archive is left.',
      health.lost ? one(health.lost.count) : [],
    ),
    family(
      'partitions_unchecked',
      'Partitions whose objects may be missing from the counts.',
      one(health.uncheckedPartitions),
    ),
    family('repair_objects_left', 'Objects for which repair has something to do now.', one(repair.left)),
    family('reconstructors', 'Reconstructors that answer.', one(repair.reconstructors)),
    family('feature_level', "The store's feature level.", one(health.featureLevel)),
    family(
      'processes_outdated',
      'Running processes that are too old for the feature level.',
      one(health.outdatedProcesses),
    ),
    family(
      'device_up',
      'Whether the device answers.',
      each(devices, ({ state }) => Number(state !== 'down')),
    ),
    family('device_fault', "1 for what is wrong with the device's disk.", faults),
    family(
      'device_size_bytes',
      "The size of the device's file system.",
      each(serving, (device) => device.totalBytes),
    ),
    family(
      'device_free_bytes',
      'Its free space.',
      each(serving, (device) => device.freeBytes),
    ),
    family(
      'device_objects_lacking',
      'Objects of which it lacks something.',
      each(serving, (device) => device.lacking),
    ),
    family(
      'device_objects_misplaced',
      'Objects of which it holds what belongs elsewhere.',
      each(serving, (device) => device.misplaced),
    ),
  ];
}
