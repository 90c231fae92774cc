import { Argument, type Command } from 'commander';
import { MAX_PROCESSES } from '#host';
import { roles } from '#host/run';
import { scaleRole } from '#host/store';
import { plural } from '#tracing/words';
import { type DirOption, storeCommand, wholeNumber } from '../options.js';

async function scale(role: string, count: number, options: DirOption): Promise<void> {
  await scaleRole(options.dir, role, count);
  console.log(`\`apus up\` now runs ${plural(count, `${role} process`, `${role} processes`)}.`);
}

export function scaleCommand(): Command {
  return storeCommand('scale', 'set how many processes of a role `apus up` runs')
    .addArgument(new Argument('<role>', 'any but storage').choices(Object.keys(roles)))
    .argument('<count>', `0 to ${MAX_PROCESSES}`, wholeNumber(0, MAX_PROCESSES))
    .action(scale);
}
