import type { Gateway } from '#gateway';
import { type ActorContext, asBackground } from '#protocol';
import type { Service } from '#runtime';
import { DEFAULT_SWEEP_TIMING, PartCollector, type SweepTiming } from './collector.js';
import { PartSweep } from './sweep.js';

/**
 * Frees the parts of multipart uploads that no object uses: those whose ending `gateway` reports, and those that the
 * sweep finds. Its process must have the role `proxy`, by which one sweeper is chosen and the store's health asks.
 */
export function startPartCleanup(
  context: ActorContext,
  gateway: Gateway,
  timing: Partial<SweepTiming> = {},
): Service {
  const background = asBackground(context);
  const collector = new PartCollector(background, gateway, { ...DEFAULT_SWEEP_TIMING, ...timing });
  const sweep = new PartSweep(background, gateway, collector);
  return {
    async stop() {
      await Promise.all([sweep.stop(), collector.stop()]);
    },
  };
}
