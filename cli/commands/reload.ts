import type { Command } from 'commander';
import { reloadSettings } from '#host/admin';
import { StoreDir } from '#host/store';
import { type DirOption, storeCommand } from '../options.js';

async function reload({ dir: folder, discard }: DirOption & { discard?: boolean }): Promise<void> {
  const dir = new StoreDir(folder);
  const { edited, version } = await reloadSettings(dir, { discard });
  const names = edited.join(', ');
  if (edited.length === 0) console.log(`Nothing in ${dir.settings.folder} was edited.`);
  else if (discard) console.log(`Put back ${names}. Your edits are beside them, as *.edited.`);
  else console.log(`Version ${version} of the settings has your edits of ${names}.`);
}

export function reloadCommand(): Command {
  return storeCommand(
    'reload',
    'check the edits to swift.conf, the users, the tuning and the rings in DIR/etc, and put them in force',
  )
    .option('--discard', 'undo the edits instead')
    .action(reload);
}
