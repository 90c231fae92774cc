import { Argument, Command } from 'commander';
import { explain, UsageError } from '#host';
import {
  addRootKey,
  confirmBackup,
  exportRootKeys,
  forgetRootKey,
  importRootKeys,
  type KeyringPlace,
  keySourceAt,
  setEncryptsAll,
  useRootKey,
} from '#host/admin';
import {
  backupWarnings,
  encryptionSentence,
  encryptionStatus,
  keyringWarnings,
  type KeysByName,
  presenceOf,
  theKeys,
} from '#host/keyring';
import { currentSettings } from '#host/store';
import { formatTable } from '#host/terminal';
import { recordOf, type RootKeys } from '#settings';
import { keyringOptions } from '../host-options.js';
import { type DirOption, storeCommand } from '../options.js';

function warn(warnings: readonly string[]): void {
  for (const warning of warnings) console.error(`warning: ${warning}`);
}

function showChange(rootKeys: RootKeys): void {
  console.log(encryptionSentence(encryptionStatus(rootKeys)));
  warn(backupWarnings(rootKeys));
}

async function add(name: string | undefined, options: KeyringPlace & { keyFile?: string }): Promise<void> {
  const rootKeys = await addRootKey(options, { name, keyFile: options.keyFile });
  const older = rootKeys.keys.length > 1 ? ' Older objects go on needing their own keys.' : '';
  console.log(`Added the root key ${rootKeys.current}.${older}`);
  console.log(encryptionSentence(encryptionStatus(rootKeys)));
  warn(await keyringWarnings(await keySourceAt(options), rootKeys));
}

async function list(options: KeyringPlace & { json?: boolean }): Promise<void> {
  const [source, { rootKeys }] = [await keySourceAt(options), await currentSettings(options.dir)];
  const held = await source.read().catch((error: unknown): KeysByName => {
    warn([explain(error)]);
    process.exitCode = 1;
    return new Map();
  });
  const status = encryptionStatus(rootKeys);
  const keys = status.keys.map((key) => ({ ...key, here: presenceOf(key, held) }));
  const notAdded = [...held.keys()].filter((name) => !recordOf(rootKeys, name));
  if (options.json) return console.log(JSON.stringify({ ...status, keys, notAdded }, null, 2));
  const rows = keys.map(({ name, fingerprint, addedAt, forgotten, backedUp, here }) => {
    const use = name === status.currentKey ? 'current' : forgotten ? 'forgotten' : 'older';
    return [name, fingerprint, addedAt.slice(0, 10), use, backedUp ? 'confirmed' : 'unconfirmed', here];
  });
  console.log(`${encryptionSentence(status)} This host's keyring is ${source.label}.`);
  if (rows.length > 0)
    console.log(`\n${formatTable(['NAME', 'FINGERPRINT', 'ADDED', 'USE', 'BACKUP', 'HERE'], rows)}`);
  if (notAdded.length > 0)
    console.log(`\nIt also holds ${theKeys(notAdded)}, which \`apus keyring add NAME\` brings into use.`);
  if (!process.exitCode)
    warn(await keyringWarnings({ read: async () => held, warnings: () => source.warnings() }, rootKeys));
}

async function exportKeys(file: string | undefined, options: KeyringPlace): Promise<void> {
  const target = file === '-' ? undefined : file;
  const { text, names, lacking } = await exportRootKeys(options, target);
  if (target)
    console.log(
      `Wrote ${theKeys(names)} to ${target}. Keep it away from this host, and run \`apus keyring confirm\` on it.`,
    );
  else process.stdout.write(text);
  if (lacking.length === 0) return;
  warn([`This backup is not complete: it lacks ${theKeys(lacking)}. Keep the older ones.`]);
  process.exitCode = 1;
}

async function importKeys(file: string, options: KeyringPlace): Promise<void> {
  const { added, label, rootKeys } = await importRootKeys(options, file);
  console.log(
    added.length > 0 ? `Added ${theKeys(added)} to ${label}.` : `All these keys are in ${label} already.`,
  );
  if (rootKeys) warn(await keyringWarnings(await keySourceAt(options), rootKeys));
  else warn([`${options.dir} has no store's settings yet, so the keys were not checked against them.`]);
}

async function confirm(file: string, options: KeyringPlace): Promise<void> {
  const { confirmed, rootKeys } = await confirmBackup(options, file);
  console.log(`The backup holds ${theKeys(confirmed)}.`);
  warn(backupWarnings(rootKeys));
}

async function forget(
  name: string,
  { dir, loseObjects }: DirOption & { loseObjects?: boolean },
): Promise<void> {
  if (!loseObjects) {
    throw new UsageError(
      'Objects may need this key, and `apus status` would no longer say that they cannot be read. ' +
        'If it is lost for good, repeat this with --lose-objects.',
    );
  }
  await forgetRootKey(dir, name);
  console.log(
    `Forgot the root key ${name}. Should it turn up, \`apus keyring import\` makes its objects readable again.`,
  );
}

const withKeyring = (name: string, description: string): Command =>
  keyringOptions().reduce((command, option) => command.addOption(option), storeCommand(name, description));

export function keyringCommand(): Command {
  return new Command('keyring')
    .description('manage the root keys that encrypt objects')
    .addCommand(
      withKeyring('add', 'add a root key, which new objects take from now on')
        .argument('[name]', 'its name (default: one with the date)')
        .option(
          '--key-file <file>',
          'take its secret from this file, or - for standard input (default: a random one)',
        )
        .action(add),
    )
    .addCommand(
      withKeyring('list', 'list the root keys, and whether this host holds them')
        .option('--json', 'print JSON')
        .action(list),
    )
    .addCommand(
      withKeyring('export', "write this host's root keys, with their secrets, to a backup")
        .argument('[file]', 'a new file (default: standard output)')
        .action(exportKeys),
    )
    .addCommand(
      withKeyring('confirm', 'check a backup, and end the reminders for the keys that it holds')
        .argument('<file>', 'or - for standard input')
        .action(confirm),
    )
    .addCommand(
      withKeyring('import', "add the keys of a backup to this host's keyring")
        .argument('<file>', 'or - for standard input')
        .action(importKeys),
    )
    .addCommand(
      withKeyring('use', 'have new objects take another of the root keys')
        .argument('<name>')
        .action(async (name: string, options: KeyringPlace) => showChange(await useRootKey(options, name))),
    )
    .addCommand(
      storeCommand(
        'encrypt-all',
        'encrypt every new object, or only those that a request or a bucket asks for',
      )
        .addArgument(new Argument('<state>').choices(['on', 'off']))
        .action(async (state: string, { dir }: DirOption) =>
          showChange(await setEncryptsAll(dir, state === 'on')),
        ),
    )
    .addCommand(
      storeCommand(
        'forget',
        'give up a root key that is lost for good, so that the store can be healthy again',
      )
        .argument('<name>')
        .option('--lose-objects', 'accept that the objects which need it cannot be read')
        .action(forget),
    );
}
