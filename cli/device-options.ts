// The options and the ending that `apus device`, `apus policy` and `apus region` share.
import { type Command, InvalidArgumentError } from 'commander';
import { MAX_PROCESSES } from '#host';
import { awaitRebalance, type JoinRequest } from '#host/admin';
import type { Topology } from '#ring';
import { isRebalancing } from '../services/reconstructor/index.js';
import { type DirOption, wholeNumber } from './options.js';

export type WaitOptions = DirOption & { wait?: boolean };
export type JoinOptions = WaitOptions & JoinRequest;

export const KNOWN_DEVICE = "a device's name or id, or a host's address for all its devices";

export function positiveWeight(text: string): number {
  if (/^\d{1,9}(\.\d{1,6})?$/.test(text) && Number(text) > 0) return Number(text);
  throw new InvalidArgumentError('It must be a number above 0. To empty a device, use `apus device drain`.');
}

export const withWait = (command: Command): Command =>
  command.option('--wait', 'show progress, and return when all data has moved');

export function withJoinOptions(command: Command): Command {
  return command
    .option('--weight <weight>', "in proportion to the disk's size (default: 100)", positiveWeight)
    .option('--region <number>', "the region of this host's new folders", wholeNumber(1, 256))
    .option('--zone <number>', 'their zone', wholeNumber(1, 255))
    .option(
      '--node <number>',
      'the storage process that serves them, which restarts (default: a new one)',
      wholeNumber(1, MAX_PROCESSES),
    );
}

/** Ends a command that has changed the rings: with `--wait`, once the data has moved. */
export async function followRingChange(topology: Topology, { dir, wait }: WaitOptions): Promise<void> {
  if (wait) console.log((await awaitRebalance(dir)).summary);
  else if (isRebalancing(topology))
    console.log('Data moves in the background while the store runs. Follow it with `apus device list`.');
}
