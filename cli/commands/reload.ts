import type { Command } from 'commander';
import { changeSettings, loadSettings, noStore, StoreDir, withHandEdits } from '#host/store';
import { CONF_FILE } from '#ring';
import { ifRunning } from '../grow/rings.js';
import { unusedPolicies } from '../grow/unused-policies.js';
import { type DirOption, storeCommand } from '../options.js';

async function reload({ dir: folder, discard }: DirOption & { discard?: boolean }): Promise<void> {
  const dir = new StoreDir(folder);
  const base = await loadSettings(dir);
  if (!base) throw noStore(dir);
  const edits = await dir.settings.handEdits();
  const names = [...edits.keys()].join(', ');
  if (edits.size === 0) return console.log(`Nothing in ${dir.settings.folder} was edited.`);
  if (discard) {
    await dir.settings.discardHandEdits();
    return console.log(`Put back ${names}. Your edits are beside them, as *.edited.`);
  }
  const unused = edits.has(CONF_FILE)
    ? await ifRunning(folder, ({ context }) => unusedPolicies(context))
    : undefined;
  const { settings } = await changeSettings(
    folder,
    (files) => withHandEdits(files, edits, base.bundle.files),
    {
      holdsData: (policy) => !unused?.has(policy),
    },
  );
  console.log(`Version ${settings.bundle.version} of the settings has your edits of ${names}.`);
}

export function reloadCommand(): Command {
  return storeCommand(
    'reload',
    'check the edits to swift.conf, the users, the tuning and the rings in DIR/etc, and put them in force',
  )
    .option('--discard', 'undo the edits instead')
    .action(reload);
}
