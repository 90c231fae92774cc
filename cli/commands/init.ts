import type { Command } from 'commander';
import { DEFAULT_SCHEME } from '#host';
import { initStore, StoreDir } from '#host/store';
import { layoutWarnings } from '#repair';
import { DEFAULT_EC_TYPE, parseRingDevice, schemeOf } from '#ring';
import { type DirOption, storeCommand, wholeNumber } from '../options.js';

interface InitOptions extends DirOption {
  scheme: string;
  ecType: string;
  partPower?: number;
}

const ONE_HOST =
  'all devices are on one host, so the store takes no reads or writes while that host is away.';

async function init(
  written: string[],
  { dir: folder, scheme, ecType, partPower }: InitOptions,
): Promise<void> {
  const dir = new StoreDir(folder);
  const devices = written.map(parseRingDevice);
  const topology = await initStore(dir, devices, { scheme, ecType, partPower });
  const warnings = [
    ...topology.warnings,
    ...layoutWarnings(
      topology,
      (better) => `run \`apus init --scheme ${better}\` with an empty --dir, and use that instead`,
    ),
    ...(devices.every(({ ip }) => ip === devices[0]?.ip) ? [ONE_HOST] : []),
  ];
  for (const warning of warnings) console.error(`warning: ${warning}`);
  console.log(
    `Planned ${schemeOf(topology.defaultPolicy)} on ${devices.length} devices in ${dir.settings.folder}.`,
  );
  console.log('Next: `apus user add`, `apus bus config`, and `apus run` on each host, first on this one.');
}

export function initCommand(): Command {
  return storeCommand('init', 'make the settings of a new store whose devices are on several hosts')
    .argument('<device...>', 'such as r1z2-10.0.0.2:6200/sdb, or with a weight: r1z2-10.0.0.2:6200/sdb=200')
    .option('--scheme <k+m>', 'data and parity fragments, or auto to suit the hosts', DEFAULT_SCHEME)
    .option('--ec-type <type>', 'the erasure code', DEFAULT_EC_TYPE)
    .option(
      '--part-power <bits>',
      'the rings get 2^bits partitions (default: to suit the devices)',
      wholeNumber(1, 22),
    )
    .action(init);
}
