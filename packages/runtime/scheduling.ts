import { loadAddon } from './addons.js';

/**
 * For the parent of processes that wake each other all the time. One that is woken on a busy core then waits its
 * turn, so its waker first hands over all that it has. Their share of the processor stays the same.
 */
export function scheduleChildrenInBatches(): void {
  loadAddon<{ batch(): void }>('scheduling')?.batch();
}
