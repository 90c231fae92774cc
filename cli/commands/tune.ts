import type { Command } from 'commander';
import { UsageError } from '#host';
import { requireStoreFeature } from '#host/admin';
import { changeSettings } from '#host/store';
import { formatTable } from '#host/terminal';
import { LEVEL_2_TUNING, level2SettingsIn, Tuning, withTuning } from '#settings';
import { type DirOption, storeCommand } from '../options.js';

/** What the settings count as while the file does not name them. */
const UNSET = { auditFilesPerSecond: 'none', ...LEVEL_2_TUNING };
const defaults: Record<string, unknown> = { ...Tuning.parse({}), ...UNSET };
const names = Object.keys(Tuning.shape).filter((name) => name !== 'version');

function parseChange(word: string): [string, unknown] {
  const [, name = word, text] = /^([^=]*)=(.*)$/s.exec(word) ?? [];
  if (!names.includes(name))
    throw new UsageError(`There is no setting ${JSON.stringify(name)}. There are ${names.join(', ')}.`);
  if (!text?.trim())
    throw new UsageError(
      `Give a value, as in ${name}=${defaults[name] === 'none' ? 100 : String(defaults[name])}.`,
    );
  if (name in UNSET && (text === 'default' || (text === 'none' && defaults[name] === text)))
    return [name, undefined];
  const value = text === 'default' ? defaults[name] : Number(text);
  if (Number.isNaN(value)) throw new UsageError(`${name} takes a plain number, not ${JSON.stringify(text)}.`);
  const { error } = Tuning.safeParse({ [name]: value });
  if (error) throw new UsageError(`${name} cannot be ${JSON.stringify(text)}. ${error.issues[0]?.message}.`);
  return [name, value];
}

async function tune(words: string[], { dir }: DirOption): Promise<void> {
  const changes = Object.fromEntries(words.map(parseChange));
  for (const name of level2SettingsIn(changes))
    await requireStoreFeature(dir, { name: `The setting ${name}`, level: 2 });
  const { settings } = await changeSettings(dir, (files) =>
    words.length > 0 ? withTuning(files, changes) : files,
  );
  const values: Record<string, unknown> = { ...UNSET, ...settings.tuning };
  const shown = words.length > 0 ? Object.keys(changes) : names;
  console.log(
    formatTable(
      ['SETTING', 'VALUE', 'DEFAULT'],
      shown.map((name) => [name, String(values[name]), String(defaults[name])]),
    ),
  );
}

export function tuneCommand(): Command {
  return storeCommand(
    'tune',
    'show or change the rates and delays of background work, also while the store runs',
  )
    .argument('[NAME=VALUE...]', 'the value `default` takes a change back')
    .action(tune);
}
