// Shows an object's versions, makes an old one the latest again, and rewinds a bucket. None of this removes a version.
import { copyVersion, type Gateway, listVersions, readVersioning } from '#gateway';
import { type ActorContext, versionTime } from '#protocol';
import { checkRestore, type RestoredKey, restoreKeys, RestoreRefusal, type RestoreRequest } from '#restore';
import type { RewindView, VersioningView, VersionsView } from '../object-views.js';
import { plainWords } from '../plain-words.js';
import { ConsoleError } from '../request.js';
import { authorizeUnder, callerOf, containerOf, namePartOf, objectOf } from './object-names.js';
import type { Routes } from './routes.js';

const PAGE = 50;
const REWIND_BATCH_ROWS = 200;

export function versionRoutes({ clock }: ActorContext, gateway: Gateway): Routes {
  return {
    async 'GET /api/versioning'(exchange, viewer): Promise<VersioningView> {
      const status = await readVersioning(callerOf(gateway, exchange, viewer), containerOf(exchange, viewer));
      return { status: status ?? 'Off' };
    },

    async 'GET /api/versions'(exchange, viewer): Promise<VersionsView> {
      const name = objectOf(exchange, viewer);
      const versionId = exchange.query.get('after');
      const after = versionId ? { key: name.object, versionId } : undefined;
      // Of all the keys that begin with a name, that name itself is listed first.
      const query = { prefix: name.object, after, limit: PAGE };
      const { entries, next } = await listVersions(callerOf(gateway, exchange, viewer), name, query);
      const versions = entries
        .filter((entry) => 'name' in entry)
        .filter((entry) => entry.name === name.object)
        .map(({ versionId: id, version, size: bytes, isMarker, isLatest }) => {
          return { id, stored: versionTime(version), bytes, isMarker, isLatest };
        });
      return { versions, next: (next?.key === name.object && next.versionId) || null };
    },

    /** `latest` is the version that the page showed as such. A write that the user has not seen is not overridden. */
    async 'POST /api/restore'(exchange, viewer): Promise<{ versionId: string | undefined }> {
      const [version, latest] = [exchange.required('version'), exchange.required('latest')];
      const caller = callerOf(gateway, exchange, viewer);
      exchange.allowSilence();
      const copy = await copyVersion(
        caller,
        objectOf(exchange, viewer),
        version,
        (found) => found?.versionId === latest,
      );
      return { versionId: copy.versionId };
    },

    /** Does one batch. The page asks for the next, so that it can show progress and stop. */
    async 'POST /api/rewind'(exchange, viewer): Promise<RewindView> {
      const caller = callerOf(gateway, exchange, viewer);
      const to = exchange.required('to');
      if (!/^\d{1,15}$/.test(to))
        throw new ConsoleError(400, 'The time is given in milliseconds since 1970.');
      const request: RestoreRequest = {
        bucket: containerOf(exchange, viewer),
        prefix: namePartOf(exchange, 'prefix'),
        to: Number(to),
        dryRun: exchange.query.get('apply') !== 'yes',
        pageRows: REWIND_BATCH_ROWS,
        batch: { after: namePartOf(exchange, 'marker') },
        describe: plainWords,
      };
      // A dry run asks for these too, so that it promises nothing that would then be refused.
      for (const action of ['s3:PutObject', 's3:DeleteObject'] as const)
        await authorizeUnder(caller, action, request.bucket, request.prefix);
      await checkRestore(caller, request, clock.now()).catch((error: unknown) => {
        throw error instanceof RestoreRefusal ? new ConsoleError(409, error.message) : error;
      });
      exchange.allowSilence();
      const keys: RestoredKey[] = [];
      const result = await restoreKeys(caller, request, (item) => {
        if (item.outcome !== 'unchanged' || item.doubts.length > 0) keys.push(item);
      });
      const { failed } = result.totals;
      if (failed > 0) exchange.access.fail(409, `Keys that could not be rewound: ${failed}`);
      return { ...result, keys };
    },
  };
}
