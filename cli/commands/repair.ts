import type { Command } from 'commander';
import { repairStore } from '#host/admin';
import { type StoreSession, withStore } from '#host/store';
import { plural } from '#tracing/words';
import { type DirOption, storeCommand } from '../options.js';

async function repair(session: StoreSession): Promise<void> {
  const { mended, health } = await repairStore(session);
  const { summary, repair: rest } = health;
  console.log(`Repaired ${plural(mended, 'object')}.\n${summary}`);
  if (rest.left > 0) console.log(`Repair goes on with ${plural(rest.left, 'object')}.`);
  if (rest.lastFailure) console.log(`Last failure: ${rest.lastFailure}`);
}

export function repairCommand(): Command {
  return storeCommand('repair', 'read every folder again, and repair all that can be repaired now').action(
    ({ dir }: DirOption) => withStore(dir, repair),
  );
}
