import { roles } from '../run/roles.js';
import type { HostConfig } from '../store/config.js';

/** One of the actor processes of `up`. */
export interface WorkerSpec {
  name: string;
  roles: string[];
  /** The host's configuration, with only this process's devices. */
  config: HostConfig;
}

export function nodesOf({ devices }: HostConfig): number[] {
  return [...new Set(devices.map(({ node }) => node))].sort((a, b) => a - b);
}

export const scaleOf = (config: HostConfig, role: string): number => config.scale[role] ?? 1;

/** One process for each node, and for the other roles as few as their counts allow, which saves memory. */
export function workerSpecsOf(config: HostConfig): WorkerSpec[] {
  const shared: HostConfig = { mountCheck: false, ...config, devices: [], scale: {} };
  const specs = nodesOf(config).map((node) => ({
    name: `storage-${node}`,
    roles: ['storage'],
    config: { ...shared, devices: config.devices.filter((device) => device.node === node) },
  }));
  for (const [role, { kind }] of Object.entries(roles)) {
    if (kind === 'storage') continue;
    for (let number = 1; number <= scaleOf(config, role); number++) {
      const name = `${kind}-${number}`;
      const spec = specs.find((other) => other.name === name);
      if (spec) spec.roles.push(role);
      else specs.push({ name, roles: [role], config: shared });
    }
  }
  return specs;
}
