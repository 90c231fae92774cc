import { Command } from 'commander';
import { describeLevel, raiseStoreLevel } from '#host/admin';
import { LATEST_LEVEL, RELEASE } from '#protocol';
import { type DirOption, repeated, storeCommand } from '../options.js';

async function show({ dir }: DirOption): Promise<void> {
  const { level, notes } = await describeLevel(dir);
  console.log(`The store is at feature level ${level}. Apus ${RELEASE} reads up to level ${LATEST_LEVEL}.`);
  for (const note of notes) console.log(note);
}

async function raise({ dir, without }: DirOption & { without?: string[] }): Promise<void> {
  const { level, changed, unlabelled } = await raiseStoreLevel(dir, without);
  console.log(
    changed
      ? `Raised the store to feature level ${level}. Earlier releases of Apus cannot run it now.`
      : `The store is at feature level ${level} already.`,
  );
  if (unlabelled) {
    console.error(
      `warning: the level is not yet in the label of ${unlabelled}. A disk gets it once it takes writes again. ` +
        'Until then, give it to no earlier release.',
    );
  }
}

export function levelCommand(): Command {
  return new Command('level')
    .description("show the store's feature level, or raise it after an upgrade")
    .addCommand(storeCommand('show', 'show the level, and what keeps it from being raised').action(show), {
      isDefault: true,
    })
    .addCommand(
      storeCommand('raise', "allow this release's features; earlier releases cannot run the store afterwards")
        .option('--without <device>', 'a device or host that is gone for good; repeat for more', repeated)
        .action(raise),
    );
}
