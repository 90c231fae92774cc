// How the migration of a container to another policy is followed.
import { z } from 'zod';
import { Count } from '../records.js';
import { ListingKey } from './catalog.js';

export const MigrationProgress = z.object({
  stage: z.enum(['announcing', 'copying', 'sealing', 'searching']),
  /** The share of the stage that is done, from 0 to 1. */
  done: z.number(),
  /** What was copied since this process took the migration on. */
  objects: Count,
  objectBytes: Count,
  /** Why the migration cannot go on for now. */
  obstacle: z.string().nullable(),
});
export type MigrationProgress = z.infer<typeof MigrationProgress>;

export const migrationCalls = {
  /**
   * Tells how far the container's migration is, or null if this process is not running it. The call also makes the
   * process check whether it should be.
   */
  'migration.progress': { request: ListingKey, reply: z.object({ progress: MigrationProgress.nullable() }) },
  /** Names the migrations that this process is running. `to` is null until one has read its container's record. */
  'migration.list': {
    request: z.object({}),
    reply: z.object({
      migrations: z.array(z.object({ name: ListingKey, to: Count.nullable(), progress: MigrationProgress })),
    }),
  },
};
