// The calls by which the store's settings spread from process to process.
import { z } from 'zod';
import { Bytes, Count } from '../records.js';

/** Names one version of the settings. */
export const SettingsVersion = z.object({ version: Count, hash: z.string().max(64) });
export type SettingsVersion = z.infer<typeof SettingsVersion>;

/** Every actor process keeps the settings, and answers these. */
export const settingsCalls = {
  /** Gives the bundle of settings that the process holds. */
  'settings.fetch': { request: z.object({}), reply: z.object({ bytes: Bytes }) },
  /**
   * Offers a new bundle. The process accepts it, and has it on disk, only if it was made from the one that the process
   * holds.
   */
  'settings.offer': { request: z.object({ bytes: Bytes }), reply: z.object({ accepted: z.boolean() }) },
};
