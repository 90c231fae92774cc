// The two ways in which swift-ring-builder names devices: r1z2-10.0.0.1:6200/sdb_meta, and options.
import { isIP, SocketAddress } from 'node:net';
import type { Command } from 'commander';
import {
  formatAddress,
  present,
  quote,
  RingError,
  type Builder,
  type DeviceFields,
  type NewDevice,
  type RingDevice,
} from '#ring';

export type DevicePattern = Partial<DeviceFields & { id: number }>;
export type Options = Record<string, string | boolean | undefined>;
type Field = keyof DevicePattern;

const FLAGS: Record<Field, string> = {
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
const FIELDS = Object.keys(FLAGS) as Field[];
export const INFO_FIELDS: Field[] = ['ip', 'port', 'replication_ip', 'replication_port', 'device', 'meta'];

// A host name is written in lower case, because R begins the replication address.
const HOST = String.raw`\[[^\]]+\]|[a-z\d.][a-z\d.-]*`;
const NOTATION = new RegExp(
  String.raw`^(?:d(?<id>\d+))?(?:r(?<region>\d+))?(?:z(?<zone>\d+))?(?:(?:-|(?=[\d[]))(?<ip>${HOST})?)?` +
    String.raw`(?::(?<port>\d+))?(?:R(?<replication_ip>${HOST})?(?::(?<replication_port>\d+))?)?` +
    String.raw`(?:/(?<device>[^_]+))?(?:_(?<meta>.*))?$`,
  's',
);
const DEFAULT_WEIGHT = '100';
const MAX_NOTATION_LENGTH = 4096;

export function numberFrom(text: string, what: string): number {
  if (/^\+?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?$/i.test(text)) return Number(text);
  throw new RingError(`${what} must be a number from 0, not ${quote(text)}`);
}

/** One spelling for each address, so that a host is one failure domain. */
function normalAddress(text: string): string {
  const address = text.replace(/^\[(.*)\]$/, '$1').toLowerCase();
  return isIP(address) === 6 ? new SocketAddress({ address, family: 'ipv6' }).address : address;
}

function addressFrom(text: string): string {
  const address = normalAddress(text);
  if (isIP(address) || (/^[a-z\d.-]+$/.test(address) && /[a-z]/.test(address))) return address;
  throw new RingError(`${quote(text)} is neither an IP address nor a host name`);
}

function patternFrom(textOf: (field: Field) => unknown): DevicePattern {
  const entries = FIELDS.flatMap((field): [Field, string | number][] => {
    const text = textOf(field);
    if (typeof text !== 'string') return [];
    if (field === 'device' || field === 'meta') return [[field, text]];
    return [[field, field.endsWith('ip') ? addressFrom(text) : numberFrom(text, field)]];
  });
  return Object.fromEntries(entries);
}

export function parsePattern(text: string): DevicePattern {
  const groups = text !== '' && text.length <= MAX_NOTATION_LENGTH && NOTATION.exec(text)?.groups;
  if (groups) return patternFrom((field) => groups[field]);
  throw new RingError(`cannot read ${quote(text)}; a device looks like r1z2-10.0.0.1:6200/sdb or d7`);
}

export function addDeviceOptions(command: Command): Command {
  for (const field of FIELDS) command.option(`-${FLAGS[field]}, --${field.replace('_', '-')} <value>`);
  return command.option('-y, --yes', 'do not ask when several devices match');
}

export function addChangeOptions(command: Command, fields: Field[]): Command {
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

export function newDeviceFrom(pattern: DevicePattern): DeviceFields & { id?: number } {
  const need = <F extends Field>(field: F): NonNullable<DevicePattern[F]> => {
    const value = pattern[field];
    if (value === undefined || value === null) throw new RingError(`a new device needs its ${field}`);
    return value;
  };
  const place = { region: pattern.region ?? 1, zone: need('zone'), ip: need('ip'), port: need('port') };
  return { ...pattern, ...place, device: need('device'), weight: need('weight') };
}

/** As `apus init` and `apus device add` take it: `r1z2-10.0.0.2:6200/sdb[=WEIGHT]`. */
export function parseRingDevice(text: string): NewDevice {
  const [place = '', weight = DEFAULT_WEIGHT] = text.split('=');
  const pattern = { ...parsePattern(place), weight: numberFrom(weight, 'a weight') };
  const { device: name, region, zone, ip, port } = newDeviceFrom(pattern);
  return { name, region, zone, ip, port, weight: pattern.weight };
}

export function matching(builder: Builder, pattern: DevicePattern): RingDevice[] {
  const fits = (device: RingDevice, field: Field): boolean => {
    const [wanted, actual] = [pattern[field], device[field]];
    if (wanted === undefined) return true;
    if (field === 'meta') return String(actual ?? '').includes(String(wanted));
    return wanted === (field.endsWith('ip') ? normalAddress(String(actual)) : actual);
  };
  const found = present(builder.devices).filter((device) => FIELDS.every((field) => fits(device, field)));
  if (found.length === 0) throw new RingError(`no device matches ${JSON.stringify(pattern)}`);
  return found;
}

export function formatDevice({ id, region, zone, ip, port, device }: RingDevice): string {
  return `d${id}r${region}z${zone}-${formatAddress(ip, port)}/${device}`;
}
