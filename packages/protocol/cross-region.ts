// Counts the fragment bytes that travel between regions, for the `cross_region_bytes` metric.
import type { DeviceId, TopologySource } from '#ring';
import type { Tracer } from '#runtime';
import type { CallName } from './calls/index.js';

/** Is called for each call that a device has answered. */
export type CallMeter = (device: DeviceId, name: CallName, request: object, reply: object) => void;

/** The calls that carry fragments. */
const DIRECTIONS: Partial<Record<CallName, 'read' | 'written'>> = {
  'object.look': 'read',
  'archive.read': 'read',
  'repair.read': 'read',
  'upload.data': 'written',
  'upload.footer': 'written',
  'batch.store': 'written',
};

/** Counts the fragment bytes that leave or enter `region`. An actor that was told no region cannot know. */
export function countCrossRegionBytes(
  tracer: Tracer,
  topology: TopologySource,
  region: number | null,
): CallMeter | undefined {
  if (region === null) return undefined;
  return (device, name, request, reply) => {
    const direction = DIRECTIONS[name];
    if (!direction || (topology.current.device(device)?.region ?? region) === region) return;
    const { bytes } = (direction === 'read' ? reply : request) as { bytes: Uint8Array };
    if (bytes.length > 0) tracer.count?.('cross_region_bytes', direction, bytes.length);
  };
}
