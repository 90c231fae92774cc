import { createBuilder, planStore, rebalance, withDevices } from '#ring';

export const NOW = Date.UTC(2030, 0, 1);
export const STEP = { seed: 1, now: NOW };

export function seeded(seed) {
  let state = seed * 7919 + 13;
  const below = (limit) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return Math.floor((state / 2 ** 32) * limit);
  };
  return { below, pick: (items) => items[below(items.length)] };
}

export const range = (count) => [...Array(count).keys()];

/** `zones` lists, for each zone, how many disks each of its hosts has. */
export function disks(zones, region = 1, weight = () => 100) {
  return zones.flatMap((hosts, zone) =>
    hosts.flatMap((count, host) =>
      range(count).map((n) => ({
        region,
        zone: zone + 1,
        ip: `10.${region}.${zone + 1}.${host + 1}`,
        port: 6200,
        name: `d${n + 1}`,
        weight: weight(),
      })),
    ),
  );
}

export const fields = (devices) => devices.map(({ name, ...rest }) => ({ ...rest, device: name }));
export const idOf = ({ ip, port, name }) => `${ip}:${port}/${name}`;

export function built(devices, replicas, { partPower = 8, overload = 0, hours = 0 } = {}) {
  return rebalance(withDevices(createBuilder(partPower, replicas, hours, overload), fields(devices)), STEP)
    .builder;
}

export function store(devices, plan = {}) {
  return planStore({
    devices,
    k: 4,
    m: 2,
    ecType: 'isa_l_rs_cauchy',
    salt: { prefix: 'pre', suffix: 'suf' },
    partPower: 7,
    ...plan,
  });
}

export const confText = (files) => Buffer.from(files.get('swift.conf')).toString();
export const withConf = (files, edit) => new Map(files).set('swift.conf', Buffer.from(edit(confText(files))));

/** A few bytes changed, dropped, repeated or cut off. */
export function damaged(original, random, alphabet = range(256)) {
  const bytes = [...original];
  for (let edits = 1 + random.below(3); edits > 0; edits--) {
    const at = random.below(bytes.length);
    random.pick([
      () => bytes.splice(at, 1, random.pick(alphabet)),
      () => bytes.splice(at, 0, random.pick(alphabet)),
      () => bytes.splice(at, 1 + random.below(8)),
      () => bytes.splice(at, 0, ...bytes.slice(at, at + random.below(30))),
      () => bytes.splice(bytes.length - random.below(40)),
    ])();
  }
  return Buffer.from(bytes);
}
