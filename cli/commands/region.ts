import { Command } from 'commander';
import { addStoreRegion, NEW_DEVICE } from '#host/admin';
import { schemeOf } from '#ring';
import { plural } from '#tracing/words';
import { followRingChange, type JoinOptions, withJoinOptions, withWait } from '../device-options.js';
import { repeated, storeCommand } from '../options.js';

async function add(texts: string[], options: JoinOptions): Promise<void> {
  const { devices, before, topology } = await addStoreRegion(options.dir, texts, options);
  console.log(`Added region ${devices[0]?.region} with ${plural(devices.length, 'device')}.`);
  for (const policy of topology.policies) {
    const former = before.policy(policy.index);
    if (former && schemeOf(former) !== schemeOf(policy))
      console.log(`Policy ${policy.name} is now ${schemeOf(policy)}.`);
  }
  await followRingChange(topology, options);
}

export function regionCommand(): Command {
  return new Command('region').description('span one more region').addCommand(
    withWait(
      withJoinOptions(
        storeCommand('add', 'add a region, in which erasure-coded policies keep one more duplicate'),
      ),
    )
      .argument('[device...]', `all its devices: ${NEW_DEVICE}`)
      .option('--policy <name>', 'only for this policy; repeat for more', repeated)
      .action(add),
  );
}
