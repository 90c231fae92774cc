// The operations that turn one set of a store's files into the next. Each moves at most one archive of a partition, and
// keeps the ring that it replaces as previous/NAME.ring.gz. While that file exists, the ring makes no further move,
// except away from a removed device; `nextStep` drops it and goes on.
import { withDeviceChange, withDevices, withoutDevices, type Builder } from './builder/builder.js';
import { withPolicy, withPolicyOption } from './conf-edits.js';
import { RingError } from './errors.js';
import { checkedConf } from './plan-store.js';
import {
  CONF_FILE,
  DEFAULT_COPIES,
  policyFrom,
  previousRingFileName,
  ringFileName,
  type NewPolicy,
  type RingKey,
} from './policy.js';
import { movementBetween } from './quality.js';
import { deviceIdOf } from './ring-data.js';
import {
  emptyBuilder,
  fieldsOf,
  filledBuilder,
  groupByRegion,
  newPolicyRing,
  saveRingSet,
  type NewDevice,
  type RingSet,
} from './ring-set.js';
import type { DeviceId } from './ring.js';
import { StoreEdit, type Step, type StepOptions } from './store-edit.js';
import { requiredFile, Topology, type Files } from './topology.js';

function joined({ key, builders, byRegion }: RingSet, devices: readonly NewDevice[]): Builder[] {
  if (!byRegion) return [withDevices(builders[0]!, devices.map(fieldsOf))];
  const next = [...builders];
  for (const group of groupByRegion(devices)) {
    const { region } = group[0]!;
    const position = next.findIndex((builder) => builder.devices.some((device) => device?.region === region));
    if (position >= 0) next[position] = withDevices(next[position]!, group.map(fieldsOf));
    else if (key === 'catalog') next.push(emptyBuilder(next[0]!.partPower, 1, group));
    else throw new RingError(`it has no duplicate in region ${region}; add the region as a whole`);
  }
  return next;
}

function addTo(
  edit: StoreEdit,
  devices: readonly NewDevice[],
  policies: readonly number[] | undefined,
  duplicate: boolean,
): void {
  const { topology } = edit;
  const idOf = (device: NewDevice): DeviceId => deviceIdOf(fieldsOf(device));
  for (const device of devices) {
    const known = topology.device(idOf(device));
    if (known && (known.region !== device.region || known.zone !== device.zone)) {
      throw new RingError(`device ${known.id} is already in region ${known.region}, zone ${known.zone}`);
    }
  }
  for (const index of new Set(policies ?? edit.sharedPolicies())) {
    const policy = topology.policy(index);
    if (!policy) throw new RingError(`there is no storage policy ${index}`);
    const ring = topology.ring(index);
    edit.change(index, (set) => {
      const twice = devices.find((device) => ring.devices.some(({ id }) => id === idOf(device)));
      if (twice) throw new RingError(`it already has device ${idOf(twice)}`);
      if (!duplicate || policy.kind === 'replication') return joined(set, devices);
      if (policy.duplication > 1 && !set.byRegion) throw new RingError('its ring is not composite');
      const { region } = devices[0]!;
      if (ring.devices.some((device) => device.region === region))
        throw new RingError(`it is already in region ${region}`);
      const conf = requiredFile(edit.files, CONF_FILE);
      edit.files.set(
        CONF_FILE,
        withPolicyOption(conf, index, 'ec_duplication_factor', policy.duplication + 1),
      );
      return [...set.builders, filledBuilder(ring.data.partPower, policy.k + policy.m, devices)];
    });
  }
  const inCatalog = new Set(topology.catalogRing.devices.map(({ id }) => id));
  const fresh = devices.filter((device) => !inCatalog.has(idOf(device)));
  if (fresh.length > 0) edit.change('catalog', (set) => joined(set, fresh));
}

/**
 * The devices join the catalog and `policies`, which by default are those that share devices with the default policy.
 */
export function addDevices(
  files: Files,
  devices: readonly NewDevice[],
  options: StepOptions & { policies?: readonly number[] },
): Step {
  const edit = new StoreEdit(files, options);
  addTo(edit, devices, options.policies, false);
  return edit.finish();
}

/** As `addDevices`, for all devices of one new region. Each erasure-coded policy gains a duplicate there. */
export function addRegion(
  files: Files,
  devices: readonly NewDevice[],
  options: StepOptions & { policies?: readonly number[] },
): Step {
  if (groupByRegion(devices).length !== 1) throw new RingError('the devices must all lie in one region');
  const edit = new StoreEdit(files, options);
  addTo(edit, devices, options.policies, true);
  return edit.finish();
}

/** Sets the devices' weight in every ring that has them. A weight of 0 drains them. */
export function setWeight(
  files: Files,
  ids: readonly DeviceId[],
  weight: number,
  options: StepOptions,
): Step {
  const edit = new StoreEdit(files, options);
  edit.changeDevices(ids, (builder, numbers) => withDeviceChange(builder, numbers, { weight }));
  return edit.finish();
}

/** Whatever the device still holds is assigned to other devices at once, and has to be rebuilt there. */
export function removeDevice(files: Files, id: DeviceId, options: StepOptions): Step {
  const edit = new StoreEdit(files, options);
  edit.changeDevices([id], withoutDevices);
  return edit.finish();
}

/** The policy takes the next index. It lives on `devices`, by default those of the default policy. */
export function addPolicy(
  files: Files,
  requested: NewPolicy,
  options: StepOptions & { devices?: readonly NewDevice[]; partPower?: number },
): Step & { index: number } {
  const edit = new StoreEdit(files, options);
  const { topology } = edit;
  const model = topology.ring(topology.defaultPolicy.index);
  const { devices = model.devices.filter(({ weight }) => weight > 0), partPower = model.data.partPower } =
    options;
  const policy = policyFrom(requested, topology.policies.at(-1)!.index + 1);
  edit.files.set(
    CONF_FILE,
    checkedConf(() => withPolicy(requiredFile(files, CONF_FILE), policy)),
  );
  const copies = (requested.kind === 'replication' ? requested.replicas : undefined) ?? DEFAULT_COPIES;
  saveRingSet(edit.files, newPolicyRing(policy, devices, partPower, copies));
  addTo(edit, devices, [], false);
  return { ...edit.finish(), index: policy.index };
}

/**
 * Drops the previous rings of the `arrived` rings (by default all), and takes their next step. Call it only when their
 * data is where they place it.
 */
export function nextStep(files: Files, options: StepOptions & { arrived?: readonly RingKey[] }): Step {
  const edit = new StoreEdit(files, options);
  const arrived = options.arrived ?? edit.topology.ringKeys;
  for (const key of arrived) edit.files.delete(previousRingFileName(key));
  return edit.finish(arrived);
}

/** For rings that were edited by hand: `after`, with each ring whose table differs kept as its previous ring. */
export function withPreviousRings(before: Files, after: Files): Map<string, Uint8Array> {
  const files = new Map(after);
  const [old, next] = [Topology.parse(before, 0), Topology.parse(after, 0)];
  for (const key of next.ringKeys.filter((key) => old.ringKeys.includes(key))) {
    const [from, to] = [old.ring(key), next.ring(key)];
    if (from.partitionCount !== to.partitionCount) continue;
    const differs = from.replicas !== to.replicas || movementBetween(from.data, to.data).moved > 0;
    const previous =
      before.get(previousRingFileName(key)) ?? (differs ? before.get(ringFileName(key)) : undefined);
    if (previous) files.set(previousRingFileName(key), previous);
  }
  return files;
}
