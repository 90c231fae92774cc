// What an operator should do about a device. docs/failures.md has the same advice at more length.
import type { DeviceFault } from '#protocol';
import type { ManagedDeviceView } from '../admin/views.js';

const FOR_FAULT: Record<DeviceFault, string> = {
  full: 'It takes no new objects. Delete some, or add a disk with `apus device add`.',
  'read-only':
    'It serves reads only. Read the kernel’s log on its host. Then remount it, correct its owner and permissions, or replace it.',
  failing: 'Its disk gives I/O errors. Release it, unmount it, and mount an empty disk at the same path.',
  hung: 'A call to its disk does not return. Reset the disk, or detach it and mount an empty one at the same path.',
  released: 'Its files are closed, so it can be unmounted. Mount a disk at its path, or resume it.',
};

/** Undefined if there is nothing to do or to wait for. */
export function adviceFor(device: ManagedDeviceView, isNearlyFull: boolean): string | undefined {
  const { label, state, fault, stalled, safeToPull, weight, isServed } = device;
  if (safeToPull)
    return `It holds nothing that is needed. Take it out of the store with \`apus device remove ${label}\`.`;
  if (!isServed) return 'Start its storage process, or check its host and that host’s connection to NATS.';
  if (fault) return FOR_FAULT[fault];
  if (state === 'down')
    return `Put the disk back, or mount an empty one at its path. To do without it, run \`apus device remove --force ${label}\`.`;
  if (stalled) return 'Its disk is slow to answer. If this lasts, read the kernel’s log on its host.';
  if (weight === 0) return 'Its data is moving to the other devices. Leave it in until it is safe to pull.';
  if (state === 'filling') return 'Repair is filling it. Take no other disk out until that is done.';
  if (state === 'late') return 'Repair is checking it for objects that were deleted while it was away.';
  return isNearlyFull
    ? 'Delete objects, or add a disk with `apus device add`, before it is full.'
    : undefined;
}
