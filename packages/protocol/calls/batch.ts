// The calls by which a small object is written from feature level 2 on. A batch is the uploads of one version to all
// devices of one storage process. It has the same two phases as a single upload, and `upload.abort` withdraws it.
import { z } from 'zod';
import { Bytes, Count, DeviceName, Holding, ObjectKey, Token, Trailer } from '../records.js';

export const MAX_BATCH_ARCHIVES = 256;

const Batch = z.object({ upload: Token });
/** What one device did not do, as the code and the detail of a `StoreError`. */
const DeviceFault = z.object({ code: z.string(), detail: z.string() });

export const batchCalls = {
  /**
   * Does what `upload.open` and `upload.footer` do, on each device. The archives have at most one fragment each, and
   * `bytes` are those in turn. They share the `trailer`, but for their indexes and checksums.
   */
  'batch.store': {
    request: Batch.extend({
      key: ObjectKey,
      trailer: Trailer,
      archives: z
        .array(z.object({ device: DeviceName, index: Count.nullable(), checksums: Bytes }))
        .min(1)
        .max(MAX_BATCH_ARCHIVES),
      bytes: Bytes,
    }),
    reply: z.object({
      /** The process's clock, in milliseconds since 1970. */
      now: z.number(),
      /** For each archive: what its device held before, and how long it took to sync the archive. */
      results: z.array(
        z.union([z.object({ holding: Holding, ms: Count }), z.object({ fault: DeviceFault })]),
      ),
    }),
  },
  /** Does what `upload.commit` does, on each device. `faults` has a null for each archive that is committed. */
  'batch.commit': { request: Batch, reply: z.object({ faults: z.array(DeviceFault.nullable()) }) },
  /**
   * The two calls above answer when the slowest device has done. If that takes long, these two ask one device, so that a
   * disk that hangs holds up no other. `batch.held` tells what `upload.open` would, without waiting for the sync.
   */
  'batch.held': {
    request: Batch.extend({ device: DeviceName }),
    reply: z.object({ holding: Holding, now: z.number() }),
  },
  /** Answers when the device has done its part of `batch.store` or `batch.commit`. */
  'batch.await': {
    request: Batch.extend({ device: DeviceName, phase: z.enum(['footer', 'commit']) }),
    reply: z.object({}),
  },
};
