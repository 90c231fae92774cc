import { nameOf } from '#host/admin';
import { encryptionSentence } from '#host/keyring';
import type { DeviceStatus, StatusReport } from '#host/status';
import { formatBytes, formatTable, printable } from '#host/terminal';
import { accessSentence, type DeviceHealth, type Health, heldUpSentence } from '#repair';
import { plural } from '#tracing/words';

const MAX_SHOWN_OBJECTS = 20;
const LOST = 'Lost (`apus audit --lost` says more, and `--forget-lost` clears the list):';
const RINGS_CHANGING = 'The rings are changing. They take their next step once all data is home.';

function stateOf({ state, fault, problem, weight }: DeviceStatus, health: DeviceHealth | undefined): string {
  if (problem) return `${fault ?? state}: ${printable(problem)}`;
  if (health?.stalled) return 'slow: a test write has not finished';
  if (health?.safeToPull) return 'safe to pull';
  if (weight === 0 && health?.state === 'up') return 'draining';
  return health?.state === 'down' ? `down: ${printable(health.problem ?? '')}` : (health?.state ?? state);
}

function deviceCells(device: DeviceStatus, health: DeviceHealth | undefined): (string | number)[] {
  const { region, zone, state, freeBytes, path } = device;
  const free = state === 'down' || freeBytes === null ? '-' : formatBytes(freeBytes);
  const work = [health?.lacking ?? '-', health?.misplaced ?? '-'];
  return [region, zone, stateOf(device, health), ...work, free, path ?? '-'];
}

function formatDuration(seconds: number): string {
  if (seconds < 120) return `${seconds} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : `${Math.round(seconds / 3600)} h`;
}

function repairLines({ repair, uncheckedPartitions, complete }: Health): string[] {
  const { left, objectsPerSecond, bytesPerSecond, secondsToGo, lastFailure } = repair;
  const rate = `${objectsPerSecond.toFixed(1)} objects and ${formatBytes(bytesPerSecond)} a second`;
  const pace = secondsToGo === null ? '' : `, at ${rate}: about ${formatDuration(secondsToGo)} to go`;
  const unchecked = uncheckedPartitions > 0 ? plural(uncheckedPartitions, 'partition') : 'partitions';
  return [
    ...(left > 0 ? [`Repair has ${plural(left, 'object')} left${pace}.`] : []),
    ...(lastFailure ? [`Its last failure: ${printable(lastFailure)}`] : []),
    ...(complete
      ? []
      : [`The counts may leave out ${unchecked}. If no device is down, allow more --seconds.`]),
  ];
}

function namedLines(title: string, count: number, names: readonly string[]): string[] {
  if (count === 0) return [];
  const shown = names.slice(0, MAX_SHOWN_OBJECTS).map((name) => printable(name));
  const more = count > shown.length ? [`and ${count - shown.length} more`] : [];
  return [[title, ...shown, ...more].join('\n  ')];
}

function unreadableLines({ unreadable, gone, unreadableObjects, lost }: Health): string[] {
  const names = (areGone: boolean): string[] =>
    unreadableObjects
      .filter((object) => object.gone === areGone)
      .map(
        ({ name, policy, partition, hash }) => name ?? `${hash} (policy ${policy}, partition ${partition})`,
      );
  return [
    ...namedLines('Cannot be read now:', unreadable - gone, names(false)),
    ...namedLines('Gone for good, since too few archives are left:', gone, names(true)),
    ...namedLines(LOST, lost?.count ?? 0, lost?.names ?? []),
  ];
}

export function formatStatus({
  devices,
  actors,
  policies,
  encryption,
  health,
  settingsVersion,
  featureLevel,
  upgradeNotes,
  ringsChanging,
  warnings,
}: StatusReport): string {
  const healthOf = new Map(health.devices.map((device) => [device.id, device]));
  const up = devices.filter(
    ({ id, state, fault }) => state !== 'down' && !fault && healthOf.get(id)?.state !== 'down',
  ).length;
  const named = policies.map(
    (policy) => `${policy.name} (${policy.scheme}${policy.default ? ', default' : ''})`,
  );
  const margins = health.margins.map(({ policy, margin, objects }) => [
    policies.find(({ index }) => index === policy)?.name ?? policy,
    margin < 0 ? 'unreadable' : margin,
    objects,
  ]);
  const names = new Map(devices.map((device) => [device.id, nameOf(device, devices)]));
  const headlines = [
    health.summary,
    accessSentence(health),
    ...repairLines(health),
    heldUpSentence(health.heldUp, (id) => names.get(id) ?? id),
    ringsChanging && RINGS_CHANGING,
    ...upgradeNotes.map((note) => printable(note)),
  ];
  return [
    headlines.filter(Boolean).join('\n'),
    ...unreadableLines(health),
    ...(margins.length > 0 ? [formatTable(['POLICY', 'MARGIN', 'OBJECTS'], margins)] : []),
    `${up} of ${devices.length} devices are up. Settings version ${settingsVersion}. Policies: ${named.join(', ')}. Feature level ${featureLevel}.`,
    ...(encryption.currentKey ? [encryptionSentence(encryption)] : []),
    formatTable(
      ['DEVICE', 'REGION', 'ZONE', 'STATE', 'LACKS', 'MISPLACED', 'FREE', 'PATH'],
      devices.map((device) => [nameOf(device, devices), ...deviceCells(device, healthOf.get(device.id))]),
    ),
    formatTable(
      ['ROLE', 'HOST', 'PID', 'SETTINGS', 'VERSION'],
      actors.map((actor) => [actor.role, actor.host, actor.pid, actor.settingsVersion, actor.version]),
    ),
    ...warnings.map((warning) => `warning: ${printable(warning)}`),
  ].join('\n\n');
}
