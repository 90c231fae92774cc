import { formatAffinity, LOCAL_FIRST, parseAffinity } from './affinity.js';
import { ConfigError, located, quote, type Place } from './errors.js';
import { parseIni, settingOf, strip, type Section } from './ini.js';
import { flagOf, LEGACY_NAME, parsePolicy, placeOf } from './policy-section.js';
import { CONF_FILE, namesOf, policyFrom, type Policy } from './policy.js';

/** Mixed into every name's hash. Swift allows any bytes. */
export interface Salt {
  prefix: Uint8Array;
  suffix: Uint8Array;
}

export interface SwiftConf {
  salt: Salt;
  /** In order of index. */
  policies: Policy[];
  defaultPolicy: Policy;
  warnings: string[];
  /** Where the salt, or the section of the policy with this index, stands. */
  places: Map<number | 'salt', Place>;
}

const HASH_SECTION = 'swift-hash';
const POLICY_SECTION = 'storage-policy:';
// Swift refuses unknown options in a policy's section, so affinity has the section it has in Swift's proxy.
const AFFINITY_SECTION = 'proxy-server:policy:';
const STORAGE_SECTION = 'object-server:policy:';
const PACKING_OPTION = 'pack_small_objects';
const SALT_OPTIONS = ['swift_hash_path_prefix', 'swift_hash_path_suffix'] as const;
const MAX_POLICIES = 256;

export function parseSwiftConf(bytes: Uint8Array, file = CONF_FILE): SwiftConf {
  const sections = parseIni(bytes, file);
  sections.forEach(checkSpelling);
  const hashSection = sections.find(({ name }) => name === HASH_SECTION);
  const warnings: string[] = [];
  const salt = saltOf(hashSection, file, warnings);

  const policySections = numbered(sections, POLICY_SECTION);
  const policies = policySections.size > 0 ? policiesOf(policySections) : [legacyPolicy()];
  for (const [index, section] of numbered(sections, AFFINITY_SECTION)) {
    applyAffinity(
      section,
      policies.find((policy) => policy.index === index),
    );
  }
  for (const [index, section] of numbered(sections, STORAGE_SECTION)) {
    applyPacking(
      section,
      policies.find((policy) => policy.index === index),
    );
  }
  const places = new Map<number | 'salt', Place>([...policySections, ['salt', hashSection ?? { file }]]);
  for (const [key, { line }] of places) places.set(key, { file, line });
  return { salt, policies, defaultPolicy: policies.find((policy) => policy.isDefault)!, warnings, places };
}

/** What Swift assumes when the file names no policy. */
function legacyPolicy(): Policy {
  return policyFrom({ name: LEGACY_NAME, kind: 'replication', isDefault: true }, 0);
}

export function policySectionOf(bytes: Uint8Array, index: number): Section | undefined {
  return numbered(parseIni(bytes, CONF_FILE), POLICY_SECTION).get(index);
}

/** Swift would skip such a section without a word, and a policy or the salt with it. */
function checkSpelling(section: Section): void {
  const letters = section.name.toLowerCase().replace(/[^a-z0-9]/g, '');
  for (const known of [HASH_SECTION, POLICY_SECTION, AFFINITY_SECTION, STORAGE_SECTION]) {
    const meant = new RegExp(`^${known.replace(/\W/g, '')}(\\d*)$`).exec(letters);
    const exact = known === HASH_SECTION ? section.name === known : section.name.startsWith(known);
    if (meant && !exact) {
      throw new ConfigError(section, `write section ${quote(section.name)} as [${known}${meant[1]}]`);
    }
  }
}

function saltOf(section: Section | undefined, file: string, warnings: string[]): Salt {
  const read = (key: string): Uint8Array => {
    const setting = section && settingOf(section, key);
    if (setting && /\s[#;]|\n|^["'].*["']$|^\xc2\xa0|\xc2$/.test(setting.value)) {
      warnings.push(
        located(setting, `quotes, comments, no-break spaces and indented lines count as part of ${key}`),
      );
    }
    return Buffer.from(setting?.value ?? '', 'latin1');
  };
  const salt = { prefix: read(SALT_OPTIONS[0]), suffix: read(SALT_OPTIONS[1]) };
  if (salt.prefix.length + salt.suffix.length === 0) {
    throw new ConfigError(section ?? { file }, `[${HASH_SECTION}] must set ${SALT_OPTIONS.join(' or ')}`);
  }
  for (const setting of section?.settings.values() ?? []) {
    if (!SALT_OPTIONS.some((key) => key === setting.key)) {
      warnings.push(located(setting, `${quote(setting.key)} is no part of the salt and is ignored`));
    }
  }
  return salt;
}

function numbered(sections: Section[], prefix: string): Map<number, Section> {
  const found = new Map<number, Section>();
  for (const section of sections.filter(({ name }) => name.startsWith(prefix))) {
    const digits = strip(section.name.slice(prefix.length));
    if (!/^\+?\d{1,9}$/.test(digits)) {
      throw new ConfigError(section, `a policy's index is a whole number from 0, not ${quote(digits)}`);
    }
    const earlier = found.get(Number(digits));
    if (earlier) throw new ConfigError(section, `index ${digits} is already used on line ${earlier.line}`);
    if (found.size === MAX_POLICIES) throw new ConfigError(section, `more than ${MAX_POLICIES} policies`);
    found.set(Number(digits), section);
  }
  return found;
}

function policiesOf(sections: Map<number, Section>): Policy[] {
  const policies: Policy[] = [];
  const owners = new Map<string, number>();
  for (const [index, section] of sections) {
    const policy = parsePolicy(section, index);
    for (const [position, name] of namesOf(policy).entries()) {
      const owner = owners.get(name.toLowerCase());
      const place = placeOf(section, position === 0 ? 'name' : 'aliases');
      if (owner !== undefined) throw new ConfigError(place, `${quote(name)} already names policy ${owner}`);
      owners.set(name.toLowerCase(), index);
    }
    const rival = policy.isDefault && policies.find((other) => other.isDefault);
    if (rival)
      throw new ConfigError(placeOf(section, 'default'), `policy ${rival.index} is already the default`);
    policies.push(policy);
  }

  const first = [...sections.values()][0]!;
  if (!sections.has(0))
    throw new ConfigError(first, `other policies need a [${POLICY_SECTION}0] beside them`);
  if (policies.every((policy) => policy.deprecated)) {
    throw new ConfigError(
      placeOf(first, 'deprecated'),
      'every policy is deprecated; one must take new containers',
    );
  }
  if (policies.length === 1) policies[0]!.isDefault = true;
  if (!policies.some((policy) => policy.isDefault)) {
    throw new ConfigError(first, 'no policy is the default; set "default = yes" in one');
  }
  return policies.sort((a, b) => a.index - b.index);
}

function applyAffinity(section: Section, policy: Policy | undefined): void {
  if (!policy) throw new ConfigError(section, `[${section.name}] is for a policy that does not exist`);
  for (const setting of section.settings.values()) {
    if (setting.key !== 'read_affinity' && setting.key !== 'sorting_method') {
      throw new ConfigError(setting, `this section takes read_affinity, not ${quote(setting.key)}`);
    }
  }
  const setting = settingOf(section, 'read_affinity');
  if (setting) policy.readAffinity = parseAffinity(setting);
}

function applyPacking(section: Section, policy: Policy | undefined): void {
  if (!policy) throw new ConfigError(section, `[${section.name}] is for a policy that does not exist`);
  for (const setting of section.settings.values()) {
    if (setting.key !== PACKING_OPTION)
      throw new ConfigError(setting, `this section takes ${PACKING_OPTION}, not ${quote(setting.key)}`);
  }
  if (settingOf(section, PACKING_OPTION) && !flagOf(section, PACKING_OPTION)) policy.packs = false;
}

/** One line of swift.conf, as text with one character for each byte. */
export function formatSetting(key: string, value: string | number): string {
  const text = String(value);
  if (/[\r\n\0]/.test(text) || text !== strip(text)) {
    throw new ConfigError({ file: CONF_FILE }, `${key} cannot hold a line break, or begin or end in a space`);
  }
  return `${key} = ${text.replaceAll('%', '%%')}`.replace(/ $/, '');
}

export function formatPolicy(policy: Policy): string[] {
  const settings: Record<string, string | number | false> = {
    name: policy.name,
    aliases: policy.aliases.length > 0 && policy.aliases.join(', '),
    default: policy.isDefault && 'yes',
    deprecated: policy.deprecated && 'yes',
    policy_type: policy.kind,
    ...(policy.kind === 'erasure_coding' && {
      ec_type: Buffer.from(policy.ecType).toString('latin1'),
      ec_num_data_fragments: policy.k,
      ec_num_parity_fragments: policy.m,
      ec_object_segment_size: policy.segmentSize,
      ec_duplication_factor: policy.duplication > 1 && policy.duplication,
    }),
  };
  const lines = Object.entries(settings).flatMap(([key, value]) =>
    value === false ? [] : formatSetting(key, value),
  );
  const affinity = formatAffinity(policy.readAffinity);
  if (affinity !== formatAffinity(LOCAL_FIRST)) {
    lines.push('', `[${AFFINITY_SECTION}${policy.index}]`, formatSetting('read_affinity', affinity));
  }
  if (policy.packs === false)
    lines.push('', `[${STORAGE_SECTION}${policy.index}]`, formatSetting(PACKING_OPTION, 'no'));
  return ['', `[${POLICY_SECTION}${policy.index}]`, ...lines];
}

export function formatSwiftConf({ salt, policies }: { salt: Salt; policies: readonly Policy[] }): Uint8Array {
  const lines = [
    `[${HASH_SECTION}]`,
    '# Every object is found through these two values. Keep them secret, and never change them.',
    formatSetting(SALT_OPTIONS[0], Buffer.from(salt.prefix).toString('latin1')),
    formatSetting(SALT_OPTIONS[1], Buffer.from(salt.suffix).toString('latin1')),
    ...policies.flatMap(formatPolicy),
  ];
  return Buffer.from(`${lines.join('\n')}\n`, 'latin1');
}
