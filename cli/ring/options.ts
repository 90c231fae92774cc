// The options by which swift-ring-builder names devices, such as --zone 2, and their --change- forms.
import type { Command } from 'commander';
import { DEVICE_FIELDS, type DeviceField, type DevicePattern, patternFrom } from '#ring';

export type Options = Record<string, string | boolean | undefined>;

const FLAGS: Record<DeviceField, string> = {
  id: 'u',
  region: 'r',
  zone: 'z',
  ip: 'i',
  port: 'p',
  replication_ip: 'j',
  replication_port: 'q',
  device: 'd',
  weight: 'w',
  meta: 'm',
};
export const INFO_FIELDS: DeviceField[] = [
  'ip',
  'port',
  'replication_ip',
  'replication_port',
  'device',
  'meta',
];

export function addDeviceOptions(command: Command): Command {
  for (const field of DEVICE_FIELDS) command.option(`-${FLAGS[field]}, --${field.replace('_', '-')} <value>`);
  return command.option('-y, --yes', 'do not ask when several devices match');
}

export function addChangeOptions(command: Command, fields: DeviceField[]): Command {
  for (const field of fields) {
    command.option(`-${FLAGS[field].toUpperCase()}, --change-${field.replace('_', '-')} <value>`);
  }
  return command;
}

/** What the device options, or those that begin with `--change-`, say; nothing if none was given. */
export function patternFromOptions(options: Options, prefix: '' | 'change_' = ''): DevicePattern | undefined {
  const camelCase = (name: string): string =>
    name.replace(/_(.)/g, (_, letter: string) => letter.toUpperCase());
  const pattern = patternFrom((field) => options[camelCase(prefix + field)]);
  return Object.keys(pattern).length > 0 ? pattern : undefined;
}
