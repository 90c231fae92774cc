import { type Command, InvalidArgumentError } from 'commander';
import { MAX_PROCESSES } from '#host';
import { type DirOption, wholeNumber } from '../options.js';
import type { Placing } from './newcomers.js';

export type WaitOptions = DirOption & { wait?: boolean };
export type JoinOptions = WaitOptions & Placing & { policy?: string[] };

export const NEW_DEVICE =
  'r1z2-10.0.0.2:6200/sdb[=WEIGHT]; under `apus up` also the path of a disk, or a name';

export function positiveWeight(text: string): number {
  if (/^\d{1,9}(\.\d{1,6})?$/.test(text) && Number(text) > 0) return Number(text);
  throw new InvalidArgumentError('It must be a number above 0. To empty a device, use `apus device drain`.');
}

export const withWait = (command: Command): Command =>
  command.option('--wait', 'show progress, and return when all data has moved');

export function withPlacing(command: Command): Command {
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
