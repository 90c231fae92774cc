// Reads and writes swift-ring-builder's notation for a device, r1z2-10.0.0.1:6200/sdb_meta, and finds the devices
// that match a search value in it.
import { isIP, SocketAddress } from 'node:net';
import { formatAddress } from './address.js';
import type { Builder, DeviceFields } from './builder/builder.js';
import { quote, RingError } from './errors.js';
import { present, type RingDevice } from './ring-data.js';
import type { NewDevice } from './ring-set.js';

export type DevicePattern = Partial<DeviceFields & { id: number }>;
export type DeviceField = keyof DevicePattern;

export const DEVICE_FIELDS: readonly DeviceField[] = [
  'id',
  'region',
  'zone',
  'ip',
  'port',
  'replication_ip',
  'replication_port',
  'device',
  'weight',
  'meta',
];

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

/** `textOf` gives the text of each field that was written. */
export function patternFrom(textOf: (field: DeviceField) => unknown): DevicePattern {
  const entries = DEVICE_FIELDS.flatMap((field): [DeviceField, string | number][] => {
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

export function newDeviceFrom(pattern: DevicePattern): DeviceFields & { id?: number } {
  const need = <F extends DeviceField>(field: F): NonNullable<DevicePattern[F]> => {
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
  const fits = (device: RingDevice, field: DeviceField): boolean => {
    const [wanted, actual] = [pattern[field], device[field]];
    if (wanted === undefined) return true;
    if (field === 'meta') return String(actual ?? '').includes(String(wanted));
    return wanted === (field.endsWith('ip') ? normalAddress(String(actual)) : actual);
  };
  const found = present(builder.devices).filter((device) =>
    DEVICE_FIELDS.every((field) => fits(device, field)),
  );
  if (found.length === 0) throw new RingError(`no device matches ${JSON.stringify(pattern)}`);
  return found;
}

export function formatDevice({ id, region, zone, ip, port, device }: RingDevice): string {
  return `d${id}r${region}z${zone}-${formatAddress(ip, port)}/${device}`;
}
