import type { Command } from 'commander';
import { adopt } from '../../tools/adopt/index.js';
import { storeCommand } from '../options.js';

export function adoptCommand(): Command {
  return storeCommand('adopt', "take over a stopped Swift cluster's devices where they lie")
    .argument(
      '<nodedir...>',
      "the folders that hold Swift's devices, such as /srv/node; or IP[:PORT]=NODEDIR",
    )
    .requiredOption(
      '--swift-dir <etc>',
      "the folder with swift.conf, the rings and the proxy's configuration",
    )
    .option('--dry-run', 'report what was found and what cannot be carried over, and change nothing')
    .option('--partial', 'the other devices of the rings are on other hosts, or lost')
    .option('--accept-losses', 'go on in spite of what is marked LOSS')
    .action(adopt);
}
