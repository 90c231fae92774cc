// Runs the keyring of a proxy or a console: it reads the source again when that may help, tells in the heartbeat which
// keys it lacks, and under `apus up` makes the store's first key when a write needs one.
import { KeyError, type Keyring } from '#encryption';
import { type ActorContext, isFault } from '#protocol';
import { every, type Service } from '#runtime';
import { type LiveSettings, publishChange, requireFeature } from '#settings';
import { explain } from '../errors.js';
import type { HostConfig } from '../store/config.js';
import type { StoreDir } from '../store/dir.js';
import { HostKeyring } from './host-keyring.js';
import { ROOT_KEYS, withFirstKey } from './records.js';
import { backupWarnings, lackingSentence } from './reports.js';
import { type KeyringSource, keySourceOf } from './source.js';

const FILE_POLL_MS = 2000;
const COMMAND_RETRY_MS = 10_000;

/** With a proxy on another host, a key that only this one has would make objects unreadable there. */
async function makeFirstKey(
  context: ActorContext,
  settings: LiveSettings,
  source: KeyringSource,
): Promise<void> {
  const { directory, identity, log } = context;
  if (!directory.members('proxy').every(({ beat }) => beat.supervised && beat.host === identity.host)) return;
  await requireFeature(context, ROOT_KEYS);
  try {
    const published = await publishChange(context, settings.current, (files) => withFirstKey(files, source));
    const { bundle, rootKeys } = published.settings;
    // Another process may have made the key, and its offer may still be on its way here.
    await context.peer.call({ address: context.peer.address }, 'settings.offer', { bytes: bundle.bytes });
    if (published.changed)
      log.warn(
        [
          `The store's first root key is in ${source.label}.`,
          ...backupWarnings(rootKeys),
          ...source.warnings(),
        ].join(' '),
      );
  } catch (error) {
    if (isFault(error)) throw error;
    log.error({ reason: explain(error) }, "cannot make the store's first root key");
    throw new KeyError('no-current-key', undefined, "The store's log says why none could be made");
  }
}

export async function startKeyring(
  context: ActorContext,
  settings: LiveSettings,
  dir: StoreDir,
  config: HostConfig,
): Promise<Service & { keys: Keyring }> {
  const { clock, identity, log, peer } = context;
  const source = keySourceOf(dir, config);
  source.checkPlace();
  const keys: HostKeyring = new HostKeyring({
    source,
    settings,
    clock,
    makeFirstKey: identity.supervised ? () => makeFirstKey(context, settings, source) : undefined,
    onRead() {
      const { lacking } = keys;
      if (JSON.stringify(lacking) === JSON.stringify(identity.keysLacking)) return;
      identity.keysLacking = lacking;
      if (lacking) log.error(lackingSentence(lacking));
      else log.info('the keyring has every root key again');
      context.beat();
    },
  });

  const records = (): string => JSON.stringify(settings.current.rootKeys);
  const hasKeys = (): boolean => settings.current.rootKeys.keys.length > 0;
  let seen = records();
  if (hasKeys()) await keys.refresh();
  const running = [
    settings.onChange(() => {
      if (seen !== records()) void keys.refresh();
      seen = records();
    }),
    every(clock, source.file ? FILE_POLL_MS : COMMAND_RETRY_MS, () => {
      if (hasKeys() && (source.file || identity.keysLacking)) void keys.refresh();
    }),
    peer.serve({
      'keyring.holds': async (key) => {
        await keys.refresh();
        return { holds: keys.holds(key), problem: keys.problem };
      },
    }),
  ];
  return {
    keys,
    async stop() {
      for (const cancel of running) cancel();
    },
  };
}
