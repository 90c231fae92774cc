// Background work is repair, audit and migration: no client waits for it. Its calls to devices say so, because
// devices serve clients first, and repair removes no file of an object that a client is uploading.
import type { Random } from '#runtime';
import type { ActorContext } from './actor.js';
import { RELEASED_BACKGROUND_PREFIX } from './calls/index.js';

/** The same process, with all its calls to devices marked as background work. */
export function asBackground(context: ActorContext): ActorContext {
  return {
    ...context,
    callDevice: (device, name, request, options) =>
      context.callDevice(device, name, request, { ...options, isBackground: true }),
  };
}

export function backgroundTxn(random: Random, job?: 'audit' | 'migrate'): string {
  return `${RELEASED_BACKGROUND_PREFIX}${job ? `${job}-` : ''}${random.hex(8)}`;
}
