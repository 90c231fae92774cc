// A composite ring is several rings, one under the other. Each component keeps its rows to regions of
// its own, so with one component for each duplicate, every region has every fragment index.
import { RingError } from './errors.js';
import { NO_DEVICE, present, replicaCount, tableFault, type RingData } from './ring-data.js';

export function composeRings(components: readonly RingData[]): RingData {
  const partPower = components[0]?.partPower;
  if (partPower === undefined) throw new RingError('a composite ring needs components');
  const whole: RingData = { partPower, devices: [], rows: [], version: 0 };
  const owners = new Map<number, number>();
  for (const [position, component] of components.entries()) {
    const refuse = (reason: string): never => {
      throw new RingError(`component ${position + 1} ${reason}`);
    };
    if (component.partPower !== partPower)
      refuse(`has part power ${component.partPower}, the first ${partPower}`);
    if (!Number.isInteger(replicaCount(component))) refuse('has a fractional replica count');
    for (const { region } of present(component.devices)) {
      const owner = owners.get(region) ?? position;
      if (owner !== position) refuse(`shares region ${region} with component ${owner + 1}`);
      owners.set(region, position);
    }
    const offset = whole.devices.length;
    if (offset + component.devices.length > NO_DEVICE) refuse(`takes the ring past ${NO_DEVICE} devices`);
    for (const device of component.devices)
      whole.devices.push(device && { ...device, id: device.id + offset });
    whole.rows.push(...component.rows.map((row) => row.map((number) => number + offset)));
    whole.version! += component.version ?? 0;
  }
  const fault = tableFault(whole, 'refused');
  if (fault) throw new RingError(fault);
  return whole;
}

function regionsOf({ devices }: RingData, rows: readonly Uint16Array[]): Set<number> {
  const used = new Uint8Array(devices.length);
  for (const row of rows) for (let part = 0; part < row.length; part++) used[row[part]!] = 1;
  return new Set(present(devices).flatMap(({ id, region }) => (used[id] ? region : [])));
}

/** These rows with the devices of these regions, numbered afresh. */
function component(ring: RingData, rows: readonly Uint16Array[], regions: ReadonlySet<number>): RingData {
  const members = present(ring.devices).filter(({ region }) => regions.has(region));
  const numbers = new Uint16Array(ring.devices.length);
  members.forEach(({ id }, number) => (numbers[id] = number));
  return {
    partPower: ring.partPower,
    devices: members.map((device, id) => ({ ...device, id })),
    rows: rows.map((row) => row.map((number) => numbers[number]!)),
  };
}

/** The ring's components of `size` replicas each; nothing if it is not composed in that way. */
export function splitBySize(ring: RingData, size: number): RingData[] | undefined {
  const groups = Array.from({ length: Math.ceil(ring.rows.length / size) }, (_, position) => {
    const rows = ring.rows.slice(position * size, (position + 1) * size);
    return { rows, regions: regionsOf(ring, rows) };
  });
  const claimed = groups.flatMap(({ regions }) => [...regions]);
  if (new Set(claimed).size < claimed.length) return undefined;
  // A region that holds nothing yet must not drop out of the ring.
  for (const { region } of present(ring.devices))
    if (!claimed.includes(region)) groups[0]!.regions.add(region);
  return groups.map(({ rows, regions }) => component(ring, rows, regions));
}

/** One component for each region, which may have no rows; nothing if some row spans regions. */
export function splitByRegion(ring: RingData): RingData[] | undefined {
  const rowsIn = new Map<number, Uint16Array[]>();
  for (const row of ring.rows) {
    const [region, another] = regionsOf(ring, [row]);
    if (region === undefined || another !== undefined || row.length < 2 ** ring.partPower) return undefined;
    rowsIn.set(region, [...(rowsIn.get(region) ?? []), row]);
  }
  for (const { region } of present(ring.devices)) if (!rowsIn.has(region)) rowsIn.set(region, []);
  return [...rowsIn].map(([region, rows]) => component(ring, rows, new Set([region])));
}
