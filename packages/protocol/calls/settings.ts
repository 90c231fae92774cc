import { z } from 'zod';
import { Bytes, Count } from '../records.js';

/** Names one version of the settings. */
export const Stamp = z.object({ version: Count, hash: z.string().max(64) });
export type Stamp = z.infer<typeof Stamp>;

/** Every actor process keeps the settings, and answers these. */
export const settingsCalls = {
  'settings.fetch': { request: z.object({}), reply: z.object({ bytes: Bytes }) },
  /** Accepted, and on disk, only if the bundle was made from the one that the process holds. */
  'settings.offer': { request: z.object({ bytes: Bytes }), reply: z.object({ accepted: z.boolean() }) },
};
