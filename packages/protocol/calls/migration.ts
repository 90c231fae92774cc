import { z } from 'zod';
import { Count } from '../records.js';
import { ListingKey } from './catalog.js';

export const MigrationProgress = z.object({
  stage: z.enum(['announcing', 'copying', 'sealing', 'searching']),
  /** Of the stage, from 0 to 1. */
  done: z.number(),
  /** Copied since this reconstructor took the migration on. */
  objects: Count,
  objectBytes: Count,
  /** Why it cannot go on for now. */
  obstacle: z.string().nullable(),
});
export type MigrationProgress = z.infer<typeof MigrationProgress>;

export const migrationCalls = {
  /** Null unless this reconstructor is migrating the container. Asking makes it look whether it should be. */
  'migration.progress': { request: ListingKey, reply: z.object({ progress: MigrationProgress.nullable() }) },
};
