// The commands of `apus ring` that change nothing.
import Table from 'cli-table3';
import type { Command } from 'commander';
import {
  balanceOf,
  dispersionOf,
  formatAddress,
  matching,
  overloadNeeded,
  present,
  quote,
  minPartSecondsLeft,
  RingError,
  ringOf,
  sameRing,
  type Builder,
  type RingDevice,
  type TierDispersion,
} from '#ring';
import { type BuilderFile, formerRing } from '../../tools/ring/index.js';
import { patternsFrom } from './devices.js';
import { warn } from './exit-status.js';
import { addDeviceOptions, type Options } from './options.js';

const BORDERS =
  'top top-mid top-left top-right bottom bottom-mid bottom-left bottom-right left left-mid mid mid-mid right right-mid';
/** The table's layout takes time that grows with the square of its rows. */
const ROWS_PER_TABLE = 200;

function printTable(head: string[], rows: (string | number)[][]): void {
  for (let start = 0; start < rows.length; start += ROWS_PER_TABLE) {
    const table = new Table({
      head,
      chars: { ...Object.fromEntries(BORDERS.split(' ').map((name) => [name, ''])), middle: '  ' },
      style: { head: [], border: [], 'padding-left': 0, 'padding-right': 0 },
    });
    table.push(...rows.slice(start, start + ROWS_PER_TABLE));
    console.log(table.toString().replace(/ +$/gm, ''));
  }
}

export const percent = (fraction: number): string => `${(100 * fraction).toFixed(2)}%`;

export function formatWait(seconds: number): string {
  const minutes = Math.ceil(seconds / 60);
  return `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

function printDevices(builder: Builder, devices: RingDevice[]): void {
  const figures = balanceOf(builder, builder.replicas).devices;
  printTable(
    ['id', 'region', 'zone', 'address', 'name', 'weight', 'partitions', 'balance', 'meta'],
    devices.map(({ id, region, zone, ip, port, device, weight, meta }) => {
      const { slots, balance } = figures.get(id)!;
      return [
        id,
        region,
        zone,
        formatAddress(ip, port),
        device,
        weight.toFixed(2),
        slots,
        balance.toFixed(2),
        meta ? quote(meta) : '',
      ];
    }),
  );
}

export async function show(file: BuilderFile): Promise<void> {
  const builder = await file.load();
  const devices = present(builder.devices);
  const regions = new Set(devices.map(({ region }) => region)).size;
  const zones = new Set(devices.map(({ region, zone }) => `${region}/${zone}`)).size;
  const ring = await formerRing(file.ringPath);
  const state = !ring ? 'missing or damaged' : sameRing(ring, builder) ? 'up-to-date' : 'obsolete';
  console.log(
    [
      `${file.path}, build version ${builder.version}`,
      `${2 ** builder.partPower} partitions, ${builder.replicas} replicas, ${regions} regions, ${zones} zones, ` +
        `${devices.length} devices, ${balanceOf(builder, builder.replicas).worst.toFixed(2)} balance, ` +
        `${dispersionOf(builder).percent.toFixed(2)} dispersion`,
      `min_part_hours is ${builder.minPartHours} (${formatWait(minPartSecondsLeft(builder, Date.now()))} remaining)`,
      `The overload factor is ${percent(builder.overload)}`,
      `Ring file ${file.ringPath} is ${state}`,
    ].join('\n'),
  );
  printDevices(builder, devices);
}

function tierDispersion({ partitionsWith, allowed }: TierDispersion): { placed: number; percent: number } {
  const archivesAbove = (limit: number): number =>
    partitionsWith.reduce((sum, partitions, archives) => sum + partitions * Math.max(0, archives - limit), 0);
  const placed = archivesAbove(0);
  return { placed, percent: placed && (100 * archivesAbove(allowed)) / placed };
}

function tierFilter(pattern: string): RegExp {
  try {
    return new RegExp(`^(?:${pattern})`);
  } catch (cause) {
    throw new RingError(`${quote(pattern)} is no regular expression`, { cause });
  }
}

async function dispersion(file: BuilderFile, pattern: string | undefined, options: Options): Promise<void> {
  const filter = tierFilter(pattern ?? '');
  const builder = await file.load();
  if (builder.rows.length === 0) throw new RingError('the builder has never been rebalanced');
  const whole = dispersionOf(builder);
  const tiers = whole.tiers
    .filter(({ name }) => filter.test(name))
    .map((tier) => ({ ...tier, ...tierDispersion(tier) }));
  const balance = balanceOf(builder, builder.replicas).worst;
  console.log(
    `Dispersion is ${whole.percent.toFixed(6)}, Balance is ${balance.toFixed(6)}, Overload is ${percent(builder.overload)}`,
  );
  console.log(`Required overload is ${percent(overloadNeeded(builder))}`);
  const [worst] = tiers.toSorted((a, b) => b.percent - a.percent);
  if (worst?.percent) warn(`Worst tier is ${worst.percent.toFixed(6)} (${worst.name})`);
  if (!options.verbose) return;
  const columns = [...Array(builder.rows.length + 1).keys()];
  printTable(
    ['Tier', 'Parts', '%', 'Max', ...columns.map(String)],
    tiers.map((tier) => [
      tier.name,
      tier.placed,
      tier.percent.toFixed(2),
      tier.allowed,
      ...columns.map((n) => tier.partitionsWith[n] ?? 0),
    ]),
  );
}

function listParts(builder: Builder, devices: RingDevice[]): void {
  const numbers = new Set(devices.map(({ id }) => id));
  const found = Array.from(builder.lastMoved, (_, part) => ({
    part,
    matches: builder.rows.filter((row) => part < row.length && numbers.has(row[part]!)).length,
  })).filter(({ matches }) => matches > 0);
  found.sort((a, b) => b.matches - a.matches);
  const lines = found.map(
    ({ part, matches }) => `${String(part).padStart(9)}   ${String(matches).padStart(7)}`,
  );
  console.log(['Partition   Matches', ...lines].join('\n'));
}

export function addReportCommands(parent: Command, file: BuilderFile): void {
  const searches = [
    ['search', 'show the devices that match', printDevices],
    ['list_parts', 'list the partitions on the devices that match', listParts],
  ] as const;
  for (const [name, description, print] of searches) {
    addDeviceOptions(parent.command(`${name} [search...]`).description(description)).action(
      async (words: string[], options: Options) => {
        const builder = await file.load();
        print(builder, [
          ...new Set(patternsFrom(words, options).flatMap((pattern) => matching(builder, pattern))),
        ]);
      },
    );
  }
  parent
    .command('dispersion [tier-pattern]')
    .description('say how well partitions are spread; -v lists every tier')
    .option('-v, --verbose')
    .option('--recalculate', 'accepted for Swift; the figures are always fresh')
    .action((pattern: string | undefined, options: Options) => dispersion(file, pattern, options));
  parent
    .command('validate')
    .description('check that the builder gives a usable ring')
    .action(async () => {
      ringOf(await file.load());
    });
}
