import type { Command } from 'commander';
import { migrateContainer } from '#host/admin';
import { parseContainerPath, withStore } from '#host/store';
import { type DirOption, storeCommand } from '../options.js';

export function migrateCommand(): Command {
  return storeCommand('migrate', 'move a container to another policy, while clients go on using it')
    .argument('<account/container>')
    .argument('<policy>')
    .option('--no-wait', 'return once it has begun')
    .action(async (path: string, policy: string, { dir, wait }: DirOption & { wait: boolean }) => {
      const name = parseContainerPath(path);
      console.log(await withStore(dir, (session) => migrateContainer(session, name, policy, wait)));
    });
}
