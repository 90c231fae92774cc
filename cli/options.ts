import { Command, InvalidArgumentError, Option } from 'commander';
import { DEFAULT_DIR } from '#host';

export interface DirOption {
  dir: string;
}

export function dirOption(): Option {
  return new Option('--dir <dir>', "the store's folder on this host").env('APUS_DIR').default(DEFAULT_DIR);
}

/** A command that takes `--dir`. */
export function storeCommand(name: string, description: string): Command {
  return new Command(name).description(description).addOption(dirOption());
}

export function wholeNumber(min: number, max: number): (text: string) => number {
  return (text) => {
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw new InvalidArgumentError(`It must be a whole number from ${min} to ${max}.`);
  };
}

/** For an option that may be given many times. */
export function repeated(text: string, earlier: string[] = []): string[] {
  return [...earlier, text];
}

export function userOption(): Option {
  return new Option(
    '--user <account:user>',
    "or an access key's id; the secret comes from APUS_KEY or DIR (default: DIR's first admin)",
  ).env('APUS_USER');
}
