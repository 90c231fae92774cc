import { Command } from 'commander';
import { DEFAULT_PORT, MAX_PORT } from '#host';
import { demo } from '../../tools/demo/index.js';
import { wholeNumber } from '../options.js';

export function demoCommand(): Command {
  return new Command('demo')
    .description('run a throw-away store with sample traffic, and buttons to break it')
    .option(
      '--port <port>',
      'the first port; the console is on the next',
      wholeNumber(1, MAX_PORT),
      DEFAULT_PORT,
    )
    .action(demo);
}
