import { Command } from 'commander';
import { UsageError } from '#host';
import { addRegion, schemeOf } from '#ring';
import { plural } from '#tracing/words';
import { policyNamed } from '../grow/names.js';
import { freeNames, newcomersOf } from '../grow/newcomers.js';
import { type JoinOptions, NEW_DEVICE, withPlacing, withWait } from '../grow/options.js';
import { conclude, hostOf, welcome } from '../grow/rings.js';
import { repeated, storeCommand } from '../options.js';

async function add(texts: string[], options: JoinOptions): Promise<void> {
  const host = await hostOf(options.dir);
  const known = host.topology.devices;
  const policies = options.policy?.map((name) => policyNamed(host.topology, name).index);
  if (texts.length === 0 && !host.config.created) throw new UsageError(`Name its devices: ${NEW_DEVICE}.`);
  const last = Math.max(...known.map(({ region }) => region));
  const names =
    texts.length > 0 ? texts : freeNames(host, known.filter(({ region }) => region === last).length);
  const newcomers = newcomersOf(host, names, options, last + 1);
  const devices = newcomers.map(({ device }) => device);
  const topology = await welcome(host, newcomers, (files, step) =>
    addRegion(files, devices, { ...step, policies }),
  );
  console.log(`Added region ${devices[0]?.region} with ${plural(devices.length, 'device')}.`);
  for (const policy of topology.policies) {
    const before = host.topology.policy(policy.index);
    if (before && schemeOf(before) !== schemeOf(policy))
      console.log(`Policy ${policy.name} is now ${schemeOf(policy)}.`);
  }
  await conclude(topology, options);
}

export function regionCommand(): Command {
  return new Command('region').description('span one more region').addCommand(
    withWait(
      withPlacing(
        storeCommand('add', 'add a region, in which erasure-coded policies keep one more duplicate'),
      ),
    )
      .argument('[device...]', `all its devices: ${NEW_DEVICE}`)
      .option('--policy <name>', 'only for this policy; repeat for more', repeated)
      .action(add),
  );
}
