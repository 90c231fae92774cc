import { Command, Option } from 'commander';
import {
  type AccessKey,
  existingKey,
  type KeyState,
  parseExpiry,
  parsePresetGrant,
  type Preset,
  type PresetGrant,
  presetPolicy,
  PRESETS,
  shortSecretWarning,
  stateOfKey,
} from '#auth';
import { explain, readSecret, readSmallFile, UsageError } from '#host';
import { addKey, disableKey, enableKey, removeKey } from '#host/admin';
import { currentSettings } from '#host/store';
import { formatTable, printable } from '#host/terminal';
import { type DirOption, repeated, storeCommand } from '../options.js';

type PrintOptions = DirOption & { json?: boolean };

interface AddOptions extends PrintOptions {
  readOnly?: string[];
  readWrite?: string[];
  appendOnly?: string[];
  policy?: string;
  expires?: string;
  comment?: string;
  id?: string;
  secret?: string;
  secretFile?: string;
  secretStdin?: boolean;
}

type KeyView = Pick<AccessKey, 'id' | 'user' | 'comment' | 'created' | 'expires' | 'policy'> & {
  state: KeyState;
};

const PRESET_OPTIONS = {
  'read-only': { name: 'readOnly', help: 'may read and list' },
  'append-only': { name: 'appendOnly', help: 'may also add objects, but not overwrite or delete them' },
  'read-write': { name: 'readWrite', help: 'may also overwrite and delete objects' },
} as const satisfies Record<Preset, { name: keyof AddOptions; help: string }>;

const warn = (warning: string): void => console.error(`warning: ${warning}`);
const printJson = (fields: object): void => console.log(JSON.stringify({ version: 1, ...fields }, null, 2));
const shownTime = (time: string | null): string => time?.replace(/\.\d+/, '') ?? 'never';

/** All of a key but its secret. */
function viewOf(key: AccessKey): KeyView {
  const { id, user, comment, created, expires, policy } = key;
  return { id, user, state: stateOfKey(key, Date.now()), comment, created, expires, policy };
}

function readInput<T>(what: string, file: string, read: (file: string) => Promise<T>): Promise<T> {
  return read(file).catch((error: unknown) => {
    throw new UsageError(`The ${what} cannot be read: ${explain(error)}.`);
  });
}

function describeGrant({ preset, bucket, prefix }: PresetGrant): string {
  if (bucket === undefined) return `${preset} in all buckets`;
  return printable(`${preset} in the bucket ${bucket}${prefix && `, for names that begin with "${prefix}"`}`);
}

async function add(user: string, options: AddOptions): Promise<void> {
  const { dir, id, comment, json } = options;
  const secretFile = options.secretStdin ? '-' : options.secretFile;
  if (secretFile === '-' && options.policy === '-')
    throw new UsageError('Standard input can hold the secret or the policy, not both.');
  const grants = PRESETS.flatMap((preset) =>
    (options[PRESET_OPTIONS[preset].name] ?? []).map((place) => parsePresetGrant(preset, place)),
  );
  const expires = options.expires === undefined ? undefined : parseExpiry(options.expires, Date.now());
  const secret =
    secretFile === undefined ? options.secret : await readInput('secret', secretFile, readSecret);
  const ownPolicy =
    options.policy === undefined ? undefined : await readInput('policy', options.policy, readSmallFile);
  const policy = grants.length > 0 ? presetPolicy(grants) : ownPolicy;

  const key = await addKey(dir, { user, id, secret, comment, expires, policy });
  const madeUp = secret === undefined ? key.secret : undefined;
  if (json) printJson({ key: { ...viewOf(key), secret: madeUp } });
  else {
    const unnamed = policy ? 'those of its policy' : `all those of ${user}`;
    console.log(`Added a key for ${user}.`);
    console.log(`Id:      ${key.id}`);
    if (madeUp) console.log(`Secret:  ${madeUp}`);
    for (const rights of grants.length > 0 ? grants.map(describeGrant) : [unnamed])
      console.log(`Rights:  ${rights}`);
    console.log(`Expires: ${shownTime(key.expires)}`);
    if (madeUp) console.log('The secret is not shown again.');
  }
  const tooShort = shortSecretWarning(`the secret of ${key.id}`, key.secret);
  if (tooShort) warn(tooShort);
  if (grants.some(({ bucket = '', prefix }) => /[*?]/.test(bucket + prefix)))
    warn(
      '"*" and "?" in a bucket or a prefix stand for themselves. A prefix already covers all names that begin with it.',
    );
}

async function list(user: string | undefined, { dir, json }: PrintOptions): Promise<void> {
  const { users } = await currentSettings(dir);
  if (user !== undefined) users.existing(user);
  const keys = users.keys.filter((key) => user === undefined || key.user === user).map(viewOf);
  if (json) return printJson({ keys });
  const rows = keys.map((key) => [
    key.id,
    key.user,
    key.state,
    shownTime(key.expires),
    key.policy ? 'yes' : 'none',
    key.comment,
  ]);
  console.log(formatTable(['ID', 'USER', 'STATE', 'EXPIRES', 'POLICY', 'COMMENT'], rows));
}

async function showPolicy(id: string, { dir }: DirOption): Promise<void> {
  const { policy, user } = existingKey((await currentSettings(dir)).users, id);
  if (!policy) throw new UsageError(`Key ${id} has no policy, and so all the rights of ${user}.`);
  console.log(JSON.stringify(policy, null, 2));
}

function addCommand(): Command {
  const command = storeCommand(
    'add',
    "add a key; without a policy or a preset it has all its user's rights",
  ).argument('<account:user>');
  for (const preset of PRESETS)
    command.option(`--${preset} <bucket[/prefix]>`, PRESET_OPTIONS[preset].help, repeated);
  const presetNames = Object.values(PRESET_OPTIONS).map(({ name }) => name);
  return command
    .addOption(
      new Option('--policy <file>', "a policy in AWS's language, or - for standard input").conflicts(
        presetNames,
      ),
    )
    .option('--expires <when>', 'a duration such as 90d, or a date such as 2030-01-31 (default: never)')
    .option('--comment <text>', 'what the key is for')
    .option('--id <id>', 'an existing id, instead of making one up')
    .addOption(new Option('--secret <secret>', 'an existing secret').conflicts(['secretFile', 'secretStdin']))
    .addOption(new Option('--secret-file <file>', 'read that secret from a file').conflicts('secretStdin'))
    .option('--secret-stdin', 'read that secret from standard input')
    .option('--json', 'print JSON')
    .addHelpText('after', "\nThe presets may be repeated and mixed. For all buckets, give '*'.")
    .action(add);
}

function changeCommand(
  name: string,
  help: string,
  change: (dir: string, id: string) => Promise<void>,
  done: string,
): Command {
  return storeCommand(name, help)
    .argument('<id>')
    .action(async (id: string, { dir }: DirOption) => {
      await change(dir, id);
      console.log(`Key ${id} is ${done}.`);
    });
}

export function keyCommand(): Command {
  return new Command('key')
    .description('manage access keys; a change is in force on every proxy when the command returns')
    .addCommand(addCommand())
    .addCommand(
      storeCommand('list', 'list the keys, without their secrets')
        .argument('[account:user]')
        .option('--json', 'print JSON, with the policies')
        .action(list),
    )
    .addCommand(
      storeCommand('policy', "print a key's policy, as --policy takes it")
        .argument('<id>')
        .action(showPolicy),
    )
    .addCommand(
      changeCommand(
        'disable',
        'refuse a key, and void its tokens',
        disableKey,
        'disabled, and its tokens are void',
      ),
    )
    .addCommand(changeCommand('enable', 'accept a disabled key again', enableKey, 'enabled'))
    .addCommand(changeCommand('remove', 'remove a key, and void its tokens', removeKey, 'removed'));
}
