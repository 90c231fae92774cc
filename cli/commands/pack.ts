import { type Command, Option } from 'commander';
import { packStore, purgeStore } from '#host/admin';
import { interruption } from '../interruption.js';
import { type DirOption, storeCommand, wholeNumber } from '../options.js';
import { formatPacking, formatPurge } from '../pack-format.js';

const DEFAULT_OBJECTS_PER_SECOND = 100;
const DEFAULT_MIB_PER_SECOND = 50;

interface Options extends DirOption {
  rate: number;
  purge?: boolean;
  purgeRate: number;
  json?: boolean;
}

async function pack({ dir, rate, purge, purgeRate, json }: Options): Promise<void> {
  const signal = interruption('Finishing the steps that are under way.');
  const asJson = (result: object): string => JSON.stringify({ version: 1, ...result }, null, 2);
  if (purge) {
    const unfinished = await purgeStore(dir, purgeRate, signal);
    console.log(json ? asJson({ unfinished }) : formatPurge(unfinished));
    if (unfinished.length > 0) process.exitCode = 1;
    return;
  }
  const result = await packStore(dir, rate, signal);
  console.log(json ? asJson(result) : formatPacking(result));
  if (result.unfinished.length + result.totals.unreadable > 0) process.exitCode = 1;
}

export function packCommand(): Command {
  return storeCommand('pack', 'move small objects that are still files into packs, while the store serves')
    .addOption(
      new Option('--rate <objects>', 'how many each device looks at in a second; 0 is no limit')
        .argParser(wholeNumber(0, 1e6))
        .default(DEFAULT_OBJECTS_PER_SECOND)
        .conflicts('purge'),
    )
    .option('--purge', 'only rewrite the packs that still hold deleted or replaced objects')
    .addOption(
      new Option('--purge-rate <MiB>', 'purge, with each device rewriting so much in a second; 0 is no limit')
        .argParser(wholeNumber(0, 1e6))
        .default(DEFAULT_MIB_PER_SECOND)
        .implies({ purge: true }),
    )
    .option('--json', 'print JSON')
    .action(pack);
}
