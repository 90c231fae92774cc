import type { Command } from 'commander';
import { withLock } from '#disk';
import { DEFAULT_SCHEME, UsageError } from '#host';
import { firstSettings, loadPlugIns, loadSettings, planFiles, StoreDir } from '#host/store';
import { DEFAULT_EC_TYPE, schemeOf } from '#ring';
import { type DirOption, storeCommand, wholeNumber } from '../options.js';
import { parseRingDevice } from '../ring/values.js';

interface InitOptions extends DirOption {
  scheme: string;
  ecType: string;
  partPower?: number;
}

/** About this many partitions on each device keep a ring in balance, with room to grow tenfold. */
const PARTITIONS_PER_DEVICE = 100;

async function init(
  written: string[],
  { dir: folder, scheme, ecType, partPower }: InitOptions,
): Promise<void> {
  const dir = new StoreDir(folder);
  const devices = written.map(parseRingDevice);
  const power = partPower ?? Math.max(10, Math.ceil(Math.log2(devices.length * PARTITIONS_PER_DEVICE)));
  const { topology, bundle } = firstSettings(planFiles(devices, scheme, ecType, power));
  await loadPlugIns(dir, topology);
  await withLock(dir.lock('change'), async () => {
    if (await loadSettings(dir)) throw new UsageError(`${dir.root} holds a store already.`);
    await dir.settings.save(bundle);
  });
  for (const warning of topology.warnings) console.error(`warning: ${warning}`);
  console.log(
    `Planned ${schemeOf(topology.defaultPolicy)} on ${devices.length} devices in ${dir.settings.folder}.`,
  );
  console.log('Next: `apus user add`, `apus bus config`, and `apus run` on each host, first on this one.');
}

export function initCommand(): Command {
  return storeCommand('init', 'make the settings of a new store whose devices are on several hosts')
    .argument('<device...>', 'such as r1z2-10.0.0.2:6200/sdb, or with a weight: r1z2-10.0.0.2:6200/sdb=200')
    .option('--scheme <k+m>', 'data and parity fragments', DEFAULT_SCHEME)
    .option('--ec-type <type>', 'the erasure code', DEFAULT_EC_TYPE)
    .option(
      '--part-power <bits>',
      'the rings get 2^bits partitions (default: to suit the devices)',
      wholeNumber(1, 22),
    )
    .action(init);
}
