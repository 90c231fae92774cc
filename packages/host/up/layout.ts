import { roles } from '../run/roles.js';
import type { HostConfig } from '../store/config.js';

/** One of the actor processes of `up`. */
export interface Slot {
  name: string;
  roles: string[];
  /** With only this process's devices. */
  config: HostConfig;
}

export function nodesOf({ devices }: HostConfig): number[] {
  return [...new Set(devices.map(({ node }) => node))].sort((a, b) => a - b);
}

export const scaleOf = (config: HostConfig, role: string): number => config.scale[role] ?? 1;

/** A process for each node, and for the other roles as few as their counts allow: memory counts. */
export function slotsOf(config: HostConfig): Slot[] {
  const shared: HostConfig = { mountCheck: false, ...config, devices: [], scale: {} };
  const slots = nodesOf(config).map((node) => ({
    name: `storage-${node}`,
    roles: ['storage'],
    config: { ...shared, devices: config.devices.filter((device) => device.node === node) },
  }));
  for (const [role, { kind }] of Object.entries(roles)) {
    if (kind === 'storage') continue;
    for (let number = 1; number <= scaleOf(config, role); number++) {
      const name = `${kind}-${number}`;
      const slot = slots.find((other) => other.name === name);
      if (slot) slot.roles.push(role);
      else slots.push({ name, roles: [role], config: shared });
    }
  }
  return slots;
}
