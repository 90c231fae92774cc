// Adds, rotates and gives up root keys, and sets the store-wide switch. A key comes into use only once every running
// proxy holds it, since an object that one proxy writes may be read through any other.
import { keyIdOf, type RootKey } from '#encryption';
import { isFault } from '#protocol';
import {
  isKeyName,
  KEY_NAME_RULE,
  readRootKeys,
  recordOf,
  type RootKeyRecord,
  type RootKeys,
  withRootKeys,
} from '#settings';
import { readSecret } from '../environment.js';
import { explain, UsageError } from '../errors.js';
import { COMMAND_TIMEOUT_MS } from '../keyring/command.js';
import { isSameKey, parseSecret, SECRET_RULE } from '../keyring/format.js';
import {
  type KeyringSource,
  keySourceOf,
  makeRootKey,
  presenceOf,
  ROOT_KEYS,
  withCurrentKey,
} from '../keyring/index.js';
import { changeSettings } from '../store/change-settings.js';
import { type HostConfig, readCommandConfig, withFlags } from '../store/config.js';
import { StoreDir } from '../store/dir.js';
import { awaitEveryProcess, currentSettings, ifRunning } from '../store/session.js';
import { printable } from '../terminal/index.js';
import { requireStoreFeature } from './level.js';

/** A store's folder, and the flags that say where this host's keys are. */
export type KeyringPlace = { dir: string } & Pick<HostConfig, 'keyring' | 'keyringCommand'>;

export async function keySourceAt({
  dir: folder,
  keyring,
  keyringCommand,
}: KeyringPlace): Promise<KeyringSource> {
  const dir = new StoreDir(folder);
  const source = keySourceOf(dir, withFlags(await readCommandConfig(dir), { keyring, keyringCommand }));
  source.checkPlace();
  return source;
}

export async function changeRootKeys(
  dir: string,
  change: (rootKeys: RootKeys) => RootKeys,
): Promise<RootKeys> {
  const { settings } = await changeSettings(dir, (files) => withRootKeys(files, change(readRootKeys(files))));
  return settings.rootKeys;
}

function existingRecord(rootKeys: RootKeys, name: string): RootKeyRecord {
  const record = recordOf(rootKeys, name);
  if (record) return record;
  throw new UsageError(`The store has no root key ${printable(name)}. See \`apus keyring list\`.`);
}

async function expectOnEveryProxy(
  dir: string,
  name: string,
  fingerprint: string,
  again: string,
): Promise<void> {
  const lacking = await ifRunning(dir, async ({ context }) => {
    await awaitEveryProcess(context);
    const options = { timeoutMs: 2 * COMMAND_TIMEOUT_MS };
    const lines = context.directory.members('proxy').map(async ({ beat: { address, host, pid } }) => {
      const { holds, problem } = await context.peer
        .call({ address }, 'keyring.holds', { name, fingerprint }, options)
        .catch((error: unknown) => {
          if (!isFault(error)) throw error;
          return { holds: false, problem: 'It does not answer.' };
        });
      return holds ? [] : [printable(`  ${host}, process ${pid}${problem ? `. ${problem}` : ''}`)];
    });
    return (await Promise.all(lines)).flat().sort();
  });
  if (!lacking?.length) return;
  throw new UsageError(
    [
      `The root key ${name} is not in use yet, because these proxies do not hold it:`,
      ...lacking,
      'Bring it to each host with a proxy or a console: apus keyring export | ssh HOST apus keyring import -',
      `Then run: apus keyring ${again}`,
    ].join('\n'),
  );
}

async function readGivenSecret(file: string): Promise<Buffer> {
  const refuse = (why: string): UsageError => new UsageError(`The key in ${file} cannot be used: ${why}.`);
  const text = await readSecret(file).catch((error: unknown) => Promise.reject(refuse(explain(error))));
  const secret = parseSecret(text);
  if (!secret) throw refuse(`it must be ${SECRET_RULE}`);
  return secret;
}

function expectUnusedName(rootKeys: RootKeys, name: string): void {
  if (!recordOf(rootKeys, name)) return;
  throw new UsageError(
    `The store has a root key ${name} already, and a name is never given to another. ` +
      'Choose a new name, or see `apus keyring use` and `apus keyring import`.',
  );
}

/**
 * Adds a root key, which new objects then take. If the keyring has a key of that name that the store does not know yet,
 * that is the key. So this can be run again after the key has been brought to other hosts.
 */
export async function addRootKey(
  place: KeyringPlace,
  { name, keyFile }: { name?: string; keyFile?: string },
): Promise<RootKeys> {
  if (name !== undefined && !isKeyName(name))
    throw new UsageError(`A root key's name must be ${KEY_NAME_RULE}.`);
  const [source, before] = [await keySourceAt(place), await currentSettings(place.dir)];
  const wanted: RootKey = {
    ...makeRootKey(name),
    ...(keyFile && { secret: await readGivenSecret(keyFile) }),
  };
  expectUnusedName(before.rootKeys, wanted.name);
  const held = await source.add((keys) => (keys.has(wanted.name) ? [] : [wanted]));
  const key = held.get(wanted.name)!;
  if (keyFile && !isSameKey(key, wanted))
    throw new UsageError(`There is another key named ${key.name} in ${source.label}. Choose a new name.`);
  if (before.level < ROOT_KEYS.level) await requireStoreFeature(place.dir, ROOT_KEYS);
  await expectOnEveryProxy(place.dir, key.name, keyIdOf(key.secret), `add ${key.name}`);
  return changeRootKeys(place.dir, (rootKeys) => {
    const rival = recordOf(rootKeys, key.name);
    if (rival && presenceOf(rival, held) !== 'held') expectUnusedName(rootKeys, key.name);
    return withCurrentKey(rootKeys, key);
  });
}

/** Makes a key of the store the one that new objects take. */
export async function useRootKey(place: KeyringPlace, name: string): Promise<RootKeys> {
  const source = await keySourceAt(place);
  const record = existingRecord((await currentSettings(place.dir)).rootKeys, name);
  const held = await source.read();
  const presence = presenceOf(record, held);
  if (presence !== 'held')
    throw new UsageError(
      `The root key ${name} is ${presence} in ${source.label}. See \`apus keyring import\`.`,
    );
  await expectOnEveryProxy(place.dir, name, record.fingerprint, `use ${name}`);
  return changeRootKeys(place.dir, (rootKeys) => withCurrentKey(rootKeys, held.get(name)!));
}

/** Stops counting on a key. Its secret stays in every keyring that has it, and its name stays taken. */
export function forgetRootKey(dir: string, name: string): Promise<RootKeys> {
  return changeRootKeys(dir, (rootKeys) => {
    const record = existingRecord(rootKeys, name);
    return {
      ...rootKeys,
      keys: rootKeys.keys.map((key) => (key === record ? { ...key, forgotten: true } : key)),
    };
  });
}

export function setEncryptsAll(dir: string, encryptsAll: boolean): Promise<RootKeys> {
  return changeRootKeys(dir, (rootKeys) => {
    if (encryptsAll && rootKeys.current === undefined)
      throw new UsageError('The store has no root key. Make one with `apus keyring add`.');
    return { ...rootKeys, encryptsAll };
  });
}
