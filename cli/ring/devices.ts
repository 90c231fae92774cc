// The commands of `apus ring` that add, change and remove devices.
import { createInterface } from 'node:readline';
import type { Command } from 'commander';
import {
  deviceIdOf,
  formatDevice,
  matching,
  newDeviceFrom,
  numberFrom,
  parsePattern,
  present,
  RingError,
  withDeviceChange,
  withDevices,
  withoutDevices,
  type Builder,
  type DevicePattern,
  type RingDevice,
} from '#ring';
import type { BuilderFile } from '../../tools/ring/index.js';
import {
  addChangeOptions,
  addDeviceOptions,
  INFO_FIELDS,
  type Options,
  patternFromOptions,
} from './options.js';

type Change = [which: DevicePattern, change: DevicePattern];

function pairs(words: string[], what: string): [DevicePattern, string][] {
  if (words.length === 0 || words.length % 2 !== 0)
    throw new RingError(`expected pairs of a device and its ${what}`);
  return words.flatMap((word, index) => (index % 2 === 0 ? [[parsePattern(word), words[index + 1]!]] : []));
}

/** The one device that the options name, or those that the words name. */
export function patternsFrom(words: string[], options: Options): DevicePattern[] {
  const pattern = patternFromOptions(options);
  if (pattern && words.length > 0)
    throw new RingError('name devices by options or by search values, not both');
  if (!pattern && words.length === 0) throw new RingError('name a device, for example d7 or --zone 2');
  return pattern ? [pattern] : words.map(parsePattern);
}

async function confirmed(devices: RingDevice[], options: Options): Promise<RingDevice[]> {
  if (devices.length === 1 || options.yes) return devices;
  process.stdout.write(
    `${devices.map(formatDevice).join('\n')}\nChange these ${devices.length} devices? (y/N) `,
  );
  let answer = '';
  const lines = createInterface({ input: process.stdin });
  for await (answer of lines) break;
  lines.close();
  if (/^y(es)?$/i.test(answer.trim())) return devices;
  throw new RingError('nothing was changed; answer y, or pass --yes');
}

async function applyChanges(file: BuilderFile, changes: Change[], options: Options): Promise<void> {
  let builder = await file.load();
  const report: string[] = [];
  for (const [which, change] of changes) {
    const devices = await confirmed(matching(builder, which), options);
    builder = withDeviceChange(
      builder,
      devices.map(({ id }) => id),
      change,
    );
    const what = Object.entries(change).map(([field, value]) => `${field} set to ${JSON.stringify(value)}`);
    report.push(...devices.map((device) => `${formatDevice(device)} ${what.join(', ')}`));
  }
  await file.save(builder);
  console.log(report.join('\n'));
}

async function add(file: BuilderFile, words: string[], options: Options): Promise<void> {
  const requested = patternFromOptions(options)
    ? patternsFrom(words, options)
    : pairs(words, 'weight').map(([device, weight]) => ({ ...device, weight: numberFrom(weight, 'weight') }));
  const before = await file.load();
  const known = new Map(present(before.devices).map((device) => [deviceIdOf(device), device]));
  const added = requested.map(newDeviceFrom);
  const twin = added.map((device) => known.get(deviceIdOf(device))).find(Boolean);
  if (twin) throw new RingError(`the builder already has ${formatDevice(twin)}`);
  const builder = withDevices(before, added);
  await file.save(builder);
  const fresh = present(builder.devices).filter(({ id }) => !before.devices[id]);
  console.log(
    fresh
      .map((device) => `Device ${formatDevice(device)} with ${device.weight} weight got id ${device.id}`)
      .join('\n'),
  );
}

async function remove(file: BuilderFile, words: string[], options: Options): Promise<void> {
  const builder: Builder = await file.load();
  const devices = new Set<RingDevice>();
  for (const pattern of patternsFrom(words, options)) {
    for (const device of await confirmed(matching(builder, pattern), options)) devices.add(device);
  }
  await file.save(
    withoutDevices(
      builder,
      [...devices].map(({ id }) => id),
    ),
  );
  for (const device of devices)
    console.log(`${formatDevice(device)} removed; the next rebalance reassigns its partitions`);
}

function numberChanges(field: 'weight' | 'region' | 'zone', words: string[], options: Options): Change[] {
  const which = patternFromOptions(options);
  const change = patternFromOptions(options, 'change_');
  if (which && change && words.length === 0) return [[which, change]];
  if (which && words.length !== 1) throw new RingError(`expected the new ${field} after the options`);
  const targets: [DevicePattern, string][] = which ? [[which, words[0]!]] : pairs(words, `new ${field}`);
  return targets.map(([pattern, text]) => [pattern, { [field]: numberFrom(text, field) }]);
}

function infoChanges(words: string[], options: Options): Change[] {
  const change = patternFromOptions(options, 'change_');
  if (change) return patternsFrom(words, options).map((which) => [which, change]);
  return pairs(words, 'new ip:port/name_meta').map(([which, text]) => {
    // Without the dash, a host name could be taken for a device's number, region or zone.
    const info = parsePattern(/^[a-z]/.test(text) ? `-${text}` : text);
    if (Object.keys(info).length === 0) throw new RingError('expected the new ip:port/name_meta');
    return [which, info];
  });
}

export function addDeviceCommands(parent: Command, file: BuilderFile): void {
  const command = (name: string, usage: string, description: string): Command =>
    addDeviceOptions(parent.command(name).argument(`[${usage}...]`).description(description));

  command('add', 'device weight', 'add devices, such as r1z2-10.0.0.1:6200/sdb 100').action(
    (words: string[], options: Options) => add(file, words, options),
  );
  command('remove', 'search', 'remove devices; drain a working one with set_weight 0 first').action(
    (words: string[], options: Options) => remove(file, words, options),
  );
  for (const field of ['weight', 'region', 'zone'] as const) {
    addChangeOptions(command(`set_${field}`, `search ${field}`, `change the ${field} of devices`), [
      field,
    ]).action((words: string[], options: Options) =>
      applyChanges(file, numberChanges(field, words, options), options),
    );
  }
  addChangeOptions(command('set_info', 'search info', 'change ip:port/name_meta'), INFO_FIELDS).action(
    (words: string[], options: Options) => applyChanges(file, infoChanges(words, options), options),
  );
}
