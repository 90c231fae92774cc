import { createHash, hash } from 'node:crypto';
import { checkCode, checkRing, ringWarnings } from './checks.js';
import { ConfigError } from './errors.js';
import {
  CONF_FILE,
  namesOf,
  previousRingFileName,
  ringFileName,
  type Policy,
  type RingKey,
} from './policy.js';
import { Ring, type Device, type DeviceId } from './ring.js';
import { parseSwiftConf, type SwiftConf } from './swift-conf.js';

/** A store's configuration, by file name. */
export type Files = ReadonlyMap<string, Uint8Array>;

/** What actors are handed: the topology changes while they run. */
export interface TopologySource {
  readonly current: Topology;
  /** Returns the function that ends the subscription. */
  onChange(listener: () => void): () => void;
}

export function requiredFile(files: Files, file: string): Uint8Array {
  const bytes = files.get(file);
  if (!bytes) throw new ConfigError({ file }, 'the file is missing');
  return bytes;
}

function parsePrevious(bytes: Uint8Array, key: RingKey, current: Ring): Ring {
  const file = previousRingFileName(key);
  const ring = Ring.parse(bytes, file);
  if (ring.partitionCount === current.partitionCount) return ring;
  throw new ConfigError({ file }, `its part power differs from that of ${ringFileName(key)}`);
}

/** One immutable version of swift.conf and all rings. */
export class Topology {
  /** A digest of the hash salt. */
  readonly storeId: string;
  readonly policies: readonly Policy[];
  readonly defaultPolicy: Policy;
  readonly catalogRing: Ring;
  /** The devices of all current rings, each with the highest weight that it has in any. */
  readonly devices: readonly Device[];
  private knownWarnings: readonly string[] | undefined;
  private readonly rings = new Map<RingKey, Ring>();
  private readonly previousRings = new Map<RingKey, Ring>();
  private readonly byId = new Map<DeviceId, Device>();

  /** Files with other names are ignored. Throws a ConfigError. */
  static parse(files: Files, version: number): Topology {
    return new Topology(parseSwiftConf(requiredFile(files, CONF_FILE)), files, version);
  }

  private constructor(
    readonly conf: SwiftConf,
    files: Files,
    readonly version: number,
  ) {
    const { prefix, suffix } = conf.salt;
    const digest = createHash('sha256').update(`apus store ${prefix.length} `).update(prefix).update(suffix);
    this.storeId = digest.digest('hex').slice(0, 16);
    this.policies = conf.policies;
    this.defaultPolicy = conf.defaultPolicy;

    for (const policy of conf.policies) {
      if (policy.kind === 'erasure_coding') checkCode(policy, conf.places.get(policy.index)!);
    }
    for (const key of this.ringKeys) {
      const file = ringFileName(key);
      const ring = Ring.parse(requiredFile(files, file), file);
      checkRing(ring, key === 'catalog' ? undefined : this.policy(key), file);
      this.rings.set(key, ring);
      const previous = files.get(previousRingFileName(key));
      if (previous) this.previousRings.set(key, parsePrevious(previous, key, ring));
      for (const device of ring.devices) {
        if (device.weight > (this.byId.get(device.id)?.weight ?? -1)) this.byId.set(device.id, device);
      }
    }
    this.catalogRing = this.ring('catalog');
    this.devices = [...this.byId.values()];
  }

  /** The warnings are worked out on first use, since that takes a pass over every ring and most actors never ask. */
  get warnings(): readonly string[] {
    return (this.knownWarnings ??= [
      ...this.conf.warnings,
      ...this.policies.flatMap((policy) =>
        policy.kind === 'erasure_coding' ? ringWarnings(this.ring(policy.index), policy) : [],
      ),
    ]);
  }

  /** Every policy's index, then 'catalog'. */
  get ringKeys(): RingKey[] {
    return [...this.policies.map(({ index }) => index), 'catalog'];
  }

  policy(index: number): Policy | undefined {
    return this.policies.find((policy) => policy.index === index);
  }

  /** Letter case does not matter. */
  policyNamed(nameOrAlias: string): Policy | undefined {
    const wanted = nameOrAlias.toLowerCase();
    return this.policies.find((policy) => namesOf(policy).some((name) => name.toLowerCase() === wanted));
  }

  device(id: DeviceId): Device | undefined {
    return this.byId.get(id);
  }

  ring(key: RingKey): Ring {
    const ring = this.rings.get(key);
    if (!ring) throw new RangeError(`there is no storage policy ${key}`);
    return ring;
  }

  /** The ring before the last change, for as long as data may still be where it placed it. */
  previousRing(key: RingKey): Ring | undefined {
    return this.previousRings.get(key);
  }

  /** Swift's hash_path, in hex. */
  hash(account: string, container?: string, object?: string): string {
    if (object && !container) throw new RangeError('an object needs a container');
    const path = `/${account}${container ? `/${container}` : ''}${object ? `/${object}` : ''}`;
    return hash('md5', Buffer.concat([this.conf.salt.prefix, Buffer.from(path), this.conf.salt.suffix]));
  }
}
