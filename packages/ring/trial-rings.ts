// Lets a caller see how erasure codes would lie on some devices, before it makes a policy of one.
import { checkedConf } from './plan-store.js';
import { CONF_FILE, type NewPolicy, policyFrom, ringFileName } from './policy.js';
import { type NewDevice, newPolicyRing, saveRingSet } from './ring-set.js';
import { formatSwiftConf } from './swift-conf.js';
import { Topology } from './topology.js';

export type TrialCode = Omit<Extract<NewPolicy, { kind: 'erasure_coding' }>, 'name' | 'kind'>;

/** Few partitions are quick to place, and show as well as many how a ring spreads an object over the hosts. */
const MIN_PART_POWER = 7;
const PARTITIONS_PER_DEVICE = 4;
const SALT = { prefix: Buffer.from('trial'), suffix: Buffer.from('trial') };

/**
 * Gives a function that makes a topology whose policy 0 has a code, with a ring from the builder that makes a store's
 * rings. That function throws a RingError if the code does not exist or does not fit the devices.
 */
export function trialTopologies(devices: readonly NewDevice[]): (code: TrialCode) => Topology {
  const partPower = Math.max(MIN_PART_POWER, Math.ceil(Math.log2(devices.length * PARTITIONS_PER_DEVICE)));
  // Codes with as many archives have the same ring.
  const rings = new Map<string, Uint8Array>();
  return (code) => {
    const policy = policyFrom({ ...code, name: 'trial', kind: 'erasure_coding', isDefault: true }, 0);
    const conf = checkedConf(() => formatSwiftConf({ salt: SALT, policies: [policy] }));
    const files = new Map([[CONF_FILE, conf]]);
    const shape = `${code.k + code.m}x${code.duplication}`;
    if (!rings.has(shape)) {
      saveRingSet(files, newPolicyRing(policy, devices, partPower, 0));
      rings.set(shape, files.get(ringFileName(0))!);
    }
    const ring = rings.get(shape)!;
    return Topology.parse(files.set(ringFileName(0), ring).set(ringFileName('catalog'), ring), 1);
  };
}
