// Finds devices and policies by the names that an operator types, and names devices in messages.
import { type Device, type Policy, quote, type Topology } from '#ring';
import { UsageError } from '../errors.js';

export function policyNamed(topology: Topology, name: string): Policy {
  const policy = topology.policyNamed(name);
  if (policy) return policy;
  const known = topology.policies.map((one) => one.name).join(', ');
  throw new UsageError(`There is no policy ${quote(name)}. The store has ${known}.`);
}

/** `text` is an id, a name that only one device has, or a host's address for all of its devices. */
export function devicesMatching({ devices }: Topology, text: string): Device[] {
  const named = devices.filter(({ id, name }) => id === text || name === text);
  if (named.length > 1) {
    throw new UsageError(
      `Several devices are named ${text}. Choose from ${named.map(({ id }) => id).join(', ')}.`,
    );
  }
  return named.length > 0 ? named : devices.filter(({ ip }) => ip === text);
}

export function devicesNamed(topology: Topology, texts: readonly string[]): Device[] {
  const devices = texts.flatMap((text) => {
    const found = devicesMatching(topology, text);
    if (found.length === 0)
      throw new UsageError(`There is no device ${quote(text)}. See \`apus device list\`.`);
    return found;
  });
  return [...new Set(devices)];
}

type Named = Pick<Device, 'id' | 'name'>;

/** What to call a device, so that commands take it: its name, or its id if another of `all` has that name. */
export const nameOf = ({ id, name }: Named, all: readonly Named[]): string =>
  all.some((other) => other.name === name && other.id !== id) ? id : name;

export const namesOf = (devices: readonly Named[], all: readonly Named[]): string =>
  devices.map((device) => nameOf(device, all)).join(', ');
