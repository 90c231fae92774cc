// Exports a host's root keys, imports them on another host or after a loss, and checks a backup. Every key is compared
// with the fingerprint in the settings, so that a wrong one is found out before an object needs it.
import fs from 'node:fs';
import path from 'node:path';
import { syncHostPath } from '#disk';
import { errorCode } from '#runtime';
import { NO_ROOT_KEYS, recordOf, type RootKeys } from '#settings';
import { readSmallFile } from '../environment.js';
import { explain, UsageError } from '../errors.js';
import { formatKeys, isSameKey, KEYRING_HEADER, type KeysByName, parseKeyring } from '../keyring/format.js';
import { expectOffDevices } from '../keyring/place.js';
import { keysLackingFrom, presenceOf, theKeys } from '../keyring/reports.js';
import { StoreDir } from '../store/dir.js';
import { currentSettings, ifRunning } from '../store/session.js';
import { changeRootKeys, type KeyringPlace, keySourceAt } from './keyring.js';

/** A host that has yet to join its store, or to be recovered, has no settings. */
async function rootKeysIfKnown(dir: string): Promise<RootKeys | undefined> {
  if (await new StoreDir(dir).settings.load()) return (await currentSettings(dir)).rootKeys;
  return ifRunning(dir, ({ settings }) => settings.rootKeys).catch((error: unknown) => {
    if (!(error instanceof UsageError)) throw error;
    return undefined;
  });
}

async function readBackup(file: string, rootKeys: RootKeys): Promise<KeysByName> {
  const origin = file === '-' ? 'the standard input' : file;
  const bytes = await readSmallFile(file).catch((error: unknown) => {
    throw new UsageError(`The backup cannot be read: ${explain(error)}.`);
  });
  const keys = parseKeyring(bytes, origin);
  if (keys.size === 0) throw new UsageError(`There is no root key in ${origin}.`);
  const wrong = rootKeys.keys.flatMap((record) => (presenceOf(record, keys) === 'wrong' ? record.name : []));
  if (wrong.length === 0) return keys;
  throw new UsageError(
    `In ${origin}, the secret of ${theKeys(wrong)} is wrong: it is mistyped, or another store's. Nothing was changed.`,
  );
}

async function writeBackup(file: string, text: string): Promise<void> {
  expectOffDevices(file, []);
  await fs.promises
    .writeFile(file, text, { mode: 0o600, flag: 'wx', flush: true })
    .catch((error: unknown) => {
      if (errorCode(error) !== 'EEXIST') throw error;
      throw new UsageError(`${file} exists, and may be the only copy of a key. Name a new file.`);
    });
  await syncHostPath(path.dirname(file));
}

/** Gives the text of a backup, and writes it to `file` if there is one. `lacking` names needed keys that it does not hold. */
export async function exportRootKeys(
  place: KeyringPlace,
  file?: string,
): Promise<{ text: string; names: string[]; lacking: string[] }> {
  const source = await keySourceAt(place);
  const [held, rootKeys = NO_ROOT_KEYS] = [await source.read(), await rootKeysIfKnown(place.dir)];
  if (held.size === 0) throw new UsageError(`There is no root key in ${source.label}.`);
  const text = KEYRING_HEADER + formatKeys(held.values());
  if (file) await writeBackup(path.resolve(file), text);
  const { missing = [], wrong = [] } = keysLackingFrom(held, rootKeys) ?? {};
  return { text, names: [...held.keys()], lacking: [...missing, ...wrong] };
}

/** Adds a backup's keys to this host's keyring. One takes the place of another only if the settings vouch for it. */
export async function importRootKeys(
  place: KeyringPlace,
  file: string,
): Promise<{ added: string[]; label: string; rootKeys: RootKeys | undefined }> {
  const [source, rootKeys] = [await keySourceAt(place), await rootKeysIfKnown(place.dir)];
  const backup = await readBackup(file, rootKeys ?? NO_ROOT_KEYS);
  let added: string[] = [];
  await source.add((held) => {
    const fresh = [...backup.values()].filter(
      (key) => !held.has(key.name) || !isSameKey(key, held.get(key.name)!),
    );
    const rival = fresh.find(({ name }) => held.has(name) && !recordOf(rootKeys ?? NO_ROOT_KEYS, name));
    if (rival) {
      throw new UsageError(
        `There is another key named ${rival.name} in ${source.label}, and the store knows neither. Nothing was changed.`,
      );
    }
    added = fresh.map(({ name }) => name);
    return fresh;
  });
  return { added, label: source.label, rootKeys };
}

function isSameFile(a: string, b: string): boolean {
  const [first, second] = [a, b].map((file) => fs.statSync(file, { throwIfNoEntry: false }));
  return !!first && first.dev === second?.dev && first.ino === second.ino;
}

/** Records that the keys in a backup are backed up, which ends the reminders. */
export async function confirmBackup(
  place: KeyringPlace,
  file: string,
): Promise<{ confirmed: string[]; rootKeys: RootKeys }> {
  const [source, { rootKeys: before }] = [await keySourceAt(place), await currentSettings(place.dir)];
  if (source.file && isSameFile(file, source.file))
    throw new UsageError(`${file} is the keyring itself. Make a backup with \`apus keyring export FILE\`.`);
  const backup = await readBackup(file, before);
  const confirmed = before.keys.flatMap(({ name }) => (backup.has(name) ? name : []));
  if (confirmed.length === 0) throw new UsageError("The backup holds none of this store's root keys.");
  const rootKeys = await changeRootKeys(place.dir, (now) => ({
    ...now,
    keys: now.keys.map((key) => (confirmed.includes(key.name) ? { ...key, backedUp: true } : key)),
  }));
  return { confirmed, rootKeys };
}
