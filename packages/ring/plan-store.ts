// Makes the swift.conf and the rings of a new store.
import { planCatalog } from './catalog-ring.js';
import { checkCode } from './checks.js';
import { ConfigError, RingError } from './errors.js';
import { CONF_FILE, DEFAULT_COPIES, policyFrom } from './policy.js';
import { DEFAULT_PART_POWER, groupByRegion, newPolicyRing, saveRingSet, type NewDevice } from './ring-set.js';
import { formatSwiftConf, parseSwiftConf } from './swift-conf.js';

export interface StorePlan {
  devices: readonly NewDevice[];
  k: number;
  m: number;
  ecType: string;
  salt: { prefix: string; suffix: string };
  partPower?: number;
  segmentSize?: number;
}

/**
 * Checks a generated swift.conf like one from a file. Errors leave out line numbers, which would mean nothing to the
 * user.
 */
export function checkedConf(make: () => Uint8Array): Uint8Array {
  try {
    const bytes = make();
    for (const policy of parseSwiftConf(bytes).policies) {
      if (policy.kind === 'erasure_coding') checkCode(policy, { file: CONF_FILE });
    }
    return bytes;
  } catch (cause) {
    throw cause instanceof ConfigError ? new RingError(cause.reason, { cause }) : cause;
  }
}

/**
 * The files of a new store: swift.conf with the policies `ec` and `triple`, their rings, the catalog's
 * ring, and the builders. Devices in several regions give `ec` one duplicate in each.
 */
export function planStore(plan: StorePlan): Map<string, Uint8Array> {
  const { devices, k, m, ecType, segmentSize, partPower = DEFAULT_PART_POWER } = plan;
  const duplication = Math.max(1, groupByRegion(devices).length);
  const policies = [
    policyFrom(
      { name: 'ec', kind: 'erasure_coding', isDefault: true, k, m, ecType, segmentSize, duplication },
      0,
    ),
    policyFrom({ name: 'triple', kind: 'replication' }, 1),
  ];
  const salt = { prefix: Buffer.from(plan.salt.prefix), suffix: Buffer.from(plan.salt.suffix) };
  const files = new Map([[CONF_FILE, checkedConf(() => formatSwiftConf({ salt, policies }))]]);
  const copies = Math.min(DEFAULT_COPIES, devices.length);
  for (const policy of policies) saveRingSet(files, newPolicyRing(policy, devices, partPower, copies));
  return new Map([...files, ...planCatalog(devices, policies, partPower)]);
}
