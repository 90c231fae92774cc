import { formatBytes, formatTable } from '../table.js';
import type { DeviceStatus, StatusReport } from './report.js';

function deviceRow(device: DeviceStatus): (string | number)[] {
  const { name, region, zone, state, problem, freeBytes, path } = device;
  const free = state === 'down' || freeBytes === null ? '-' : formatBytes(freeBytes);
  return [name, region, zone, problem ? `${state}: ${problem}` : state, free, path ?? '-'];
}

export function formatStatus({ devices, actors, policies, settingsVersion, warnings }: StatusReport): string {
  const up = devices.filter(({ state }) => state !== 'down').length;
  const named = policies.map(
    (policy) => `${policy.name} (${policy.scheme}${policy.default ? ', default' : ''})`,
  );
  return [
    `${up} of ${devices.length} devices are up. Settings version ${settingsVersion}. Policies: ${named.join(', ')}.`,
    formatTable(['DEVICE', 'REGION', 'ZONE', 'STATE', 'FREE', 'PATH'], devices.map(deviceRow)),
    formatTable(
      ['ROLE', 'HOST', 'PID', 'SETTINGS'],
      actors.map((actor) => [actor.role, actor.host, actor.pid, actor.settingsVersion]),
    ),
    ...warnings.map((warning) => `warning: ${warning}`),
  ].join('\n\n');
}
