// Runs the encryption of a bucket in the operator's command, with this host's root keys.
import { unlessFault } from '#catalog';
import { encryptionOfNewWrites, keyForRewrites } from '#gateway';
import { backgroundTxn } from '#protocol';
import { plural } from '#tracing/words';
import {
  checkEncrypt,
  encryptBucket,
  type EncryptedItem,
  type EncryptRequest,
  type EncryptResult,
  weighBucket,
  weightOfItem,
} from '../../../services/lifecycle/index.js';
import { UsageError } from '../errors.js';
import { backupWarnings, HostKeyring, keySourceOf } from '../keyring/index.js';
import { openClients } from '../store/clients.js';
import { awaitEveryProcess, type StoreSession } from '../store/session.js';
import { withProgress } from '../terminal/progress.js';
import { formatBytes, printable } from '../terminal/table.js';
import { placeNamed } from './buckets.js';

export type { EncryptedItem, EncryptResult };

export interface BucketEncryptionRun {
  request: EncryptRequest;
  /** Whether a write to the bucket that asks for no encryption is stored plain. */
  areNewWritesPlain: boolean;
  warnings: string[];
  /** The bar is drawn on standard error, so on a terminal it does not go with a `report` that prints. */
  run(report: (item: EncryptedItem) => void, options: { withBar: boolean }): Promise<EncryptResult>;
}

/** Such a proxy serves the bucket's objects now, and would answer 503 for each one that is rewritten. */
async function expectOnEveryProxy({ context }: StoreSession, keyName: string): Promise<void> {
  await awaitEveryProcess(context);
  const hosts = context.directory
    .members('proxy')
    .filter(
      ({ beat: { keysLacking } }) =>
        keysLacking && [...keysLacking.missing, ...keysLacking.wrong].includes(keyName),
    )
    .map(({ beat }) => printable(beat.host));
  if (hosts.length === 0) return;
  throw new UsageError(
    `A proxy on ${[...new Set(hosts)].sort().join(', ')} lacks the root key ${keyName}, and could not read the objects. ` +
      'Run `apus keyring import BACKUP` there first.',
  );
}

/** `place` is `BUCKET[/PREFIX]`. It throws if the run must not begin. A dry run needs no key. */
export async function prepareEncryption(
  session: StoreSession,
  place: string,
  wanted: Omit<EncryptRequest, 'bucket' | 'prefix'>,
): Promise<BucketEncryptionRun> {
  const { context, dir, config, settings } = session;
  const { clock } = context;
  const keyring = new HostKeyring({
    source: keySourceOf(dir, config),
    settings: { current: settings },
    clock,
  });
  const { catalog, gateway } = await openClients(context, keyring);
  const request = { ...wanted, ...(await placeNamed(catalog, place)) };
  const caller = gateway.storeCaller(backgroundTxn(context.random));
  await checkEncrypt(caller, request.bucket);
  if (!request.dryRun) {
    if (settings.rootKeys.current === undefined)
      throw new UsageError(
        'The store has no root key yet. Make one with `apus keyring add`, and back it up.',
      );
    const { encryption } = await keyForRewrites(caller, request.bucket);
    if (encryption.kind === 'root') await expectOnEveryProxy(session, encryption.keyName);
  }

  const runWithBar = (report: (item: EncryptedItem) => void): Promise<EncryptResult> =>
    withProgress('Encrypting', async (bar) => {
      bar.update(0, 'counting the objects');
      // A listing that fails part of the way still lets the run do the objects before that.
      const total = (await unlessFault(weighBucket(caller, request))) ?? Infinity;
      let [checked, weight, bytes] = [0, 0, 0];
      const show = (): void =>
        bar.update(
          Math.min(1, Math.max(weight, bytes) / (total || 1)),
          `${plural(checked, 'object')}, ${formatBytes(bytes)} rewritten`,
        );
      return encryptBucket(caller, context, request, {
        purged: (done) => bar.update(done, 'purging the packs of plain bytes'),
        bytes(count) {
          bytes += count;
          show();
        },
        item(item) {
          checked++;
          weight += weightOfItem(item);
          show();
          report(item);
        },
      });
    });
  return {
    request,
    areNewWritesPlain: !(await encryptionOfNewWrites(caller, request.bucket)),
    warnings: backupWarnings(settings.rootKeys),
    run: (report, { withBar }) =>
      withBar ? runWithBar(report) : encryptBucket(caller, context, request, { item: report }),
  };
}
