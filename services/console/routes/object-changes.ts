// Makes containers, folders and objects, and deletes them.
import {
  createContainer,
  type Gateway,
  guessContentType,
  listContainer,
  removeContainer,
  removeObject,
  storeObject,
  unlessMissing,
} from '#gateway';
import type { Upload } from '#objects';
import { isFault } from '#protocol';
import { forEachLimited } from '#runtime';
import type { Viewer } from '../auth.js';
import type { FolderDeletionView } from '../object-views.js';
import { plainWords } from '../plain-words.js';
import { ConsoleError, type ConsoleRequest } from '../request.js';
import { authorizeUnder, callerOf, containerOf, namePartOf, objectOf } from './object-names.js';
import type { Routes } from './routes.js';

const FOLDER_TYPE = 'application/directory';
const DELETE_BATCH = 100;
const PARALLEL_DELETES = 8;

/** The page has promised that the object can be restored, which is untrue if versioning has been suspended since. */
const removalOf = ({ query }: ConsoleRequest): { keepsNull: boolean } => ({
  keepsNull: query.has('restorable'),
});

/** Without a `condition` that refuses what is there, the object replaces it. */
async function store(
  gateway: Gateway,
  exchange: ConsoleRequest,
  viewer: Viewer,
  upload: Upload,
  taken: string,
): Promise<{ txn: string }> {
  try {
    await storeObject(callerOf(gateway, exchange, viewer), objectOf(exchange, viewer), upload, {
      noQuotaExemption: true,
    });
    return { txn: exchange.txn };
  } catch (error) {
    if (!isFault(error, 'precondition-failed')) throw error;
    throw new ConsoleError(409, taken, 'exists');
  }
}

export function objectChangeRoutes(gateway: Gateway): Routes {
  return {
    'PUT /api/container': (exchange, viewer) =>
      createContainer(callerOf(gateway, exchange, viewer), containerOf(exchange, viewer), { metadata: {} }),

    async 'DELETE /api/container'(exchange, viewer): Promise<{ txn: string }> {
      await removeContainer(callerOf(gateway, exchange, viewer), containerOf(exchange, viewer));
      return { txn: exchange.txn };
    },

    'PUT /api/object'(exchange, viewer): Promise<{ txn: string }> {
      const length = exchange.request.headers['content-length'];
      const upload: Upload = {
        body: exchange.body(),
        size: length === undefined ? undefined : Number(length),
        contentType: guessContentType(exchange.required('object')),
        // An object is replaced only on request, so that nothing is lost by a slip of the hand.
        condition: exchange.query.get('replace') === 'yes' ? undefined : (current) => !current,
      };
      const taken = 'An object has that name already, and the console never overwrites one unasked.';
      return store(gateway, exchange, viewer, upload, taken);
    },

    /** As in other tools, a folder is an empty object whose name ends in a slash. */
    'PUT /api/folder'(exchange, viewer): Promise<{ txn: string }> {
      if (!exchange.required('object').endsWith('/'))
        throw new ConsoleError(400, "A folder's name ends in a slash.");
      const upload: Upload = {
        body: [],
        size: 0,
        contentType: FOLDER_TYPE,
        condition: (current) => !current,
      };
      return store(gateway, exchange, viewer, upload, 'That folder exists already.');
    },

    async 'DELETE /api/object'(exchange, viewer): Promise<{ txn: string }> {
      // With a condition, a key that is deleted already gets no second delete marker.
      await removeObject(
        callerOf(gateway, exchange, viewer),
        objectOf(exchange, viewer),
        () => true,
        removalOf(exchange),
      );
      return { txn: exchange.txn };
    },

    /** Deletes one batch. The page asks for the next, so that it can show progress and stop. */
    async 'DELETE /api/folder'(exchange, viewer): Promise<FolderDeletionView> {
      const [caller, bucket] = [callerOf(gateway, exchange, viewer), containerOf(exchange, viewer)];
      const [prefix, marker] = [namePartOf(exchange, 'prefix'), namePartOf(exchange, 'marker')];
      if (!prefix.endsWith('/')) throw new ConsoleError(400, "A folder's name ends in a slash.");
      await authorizeUnder(caller, 's3:DeleteObject', bucket, prefix);
      const { entries } = await listContainer(caller, bucket, {
        prefix,
        marker,
        limit: DELETE_BATCH,
        rowsOnly: true,
      });
      const names = entries.flatMap((entry) => ('name' in entry ? [entry.name] : []));
      const view: FolderDeletionView = { deleted: 0, failed: [], next: names[DELETE_BATCH - 1] ?? null };
      await forEachLimited(names, PARALLEL_DELETES, async (object) => {
        try {
          await unlessMissing(removeObject(caller, { ...bucket, object }, () => true, removalOf(exchange)));
          view.deleted++;
        } catch (error) {
          if (!isFault(error)) throw error;
          exchange.access.fail(error.status, error.message);
          view.failed.push({ name: object, error: plainWords(error) });
        }
      });
      return view;
    },
  };
}
