import { LOCAL_FIRST } from './affinity.js';
import { ConfigError, quote, type Place } from './errors.js';
import { readable, settingOf, strip, type Section, type Setting } from './ini.js';
import { DEFAULT_SEGMENT_SIZE, type ErasurePolicy, type Policy } from './policy.js';
import { MAX_REPLICAS } from './ring-data.js';

const COMMON_OPTIONS = ['name', 'aliases', 'policy_type', 'default', 'deprecated', 'diskfile_module'];
const CODING_OPTIONS = [
  'ec_type',
  'ec_num_data_fragments',
  'ec_num_parity_fragments',
  'ec_object_segment_size',
  'ec_duplication_factor',
];
const MAX_SEGMENT_SIZE = 64 << 20;
export const LEGACY_NAME = 'Policy-0';

/** One [storage-policy:N] section, checked as far as it can be without its neighbours. */
export function parsePolicy(section: Section, index: number): Policy {
  const kind = kindOf(section);
  for (const setting of section.settings.values()) checkOption(setting, kind);
  const name = checkedName(required(section, 'name'), index);
  const base = {
    index,
    name,
    aliases: aliasesOf(section, name, index),
    isDefault: flagOf(section, 'default'),
    deprecated: flagOf(section, 'deprecated'),
    segmentSize: DEFAULT_SEGMENT_SIZE,
    readAffinity: LOCAL_FIRST,
  };
  if (base.isDefault && base.deprecated) {
    throw new ConfigError(placeOf(section, 'deprecated'), 'the default policy cannot be deprecated');
  }
  if (kind === 'replication') return { ...base, kind };

  const policy: ErasurePolicy = {
    ...base,
    kind,
    // It may be the path of a plug-in.
    ecType: readable(required(section, 'ec_type').value),
    k: count(section, 'ec_num_data_fragments', MAX_REPLICAS),
    m: count(section, 'ec_num_parity_fragments', MAX_REPLICAS),
    segmentSize: count(section, 'ec_object_segment_size', MAX_SEGMENT_SIZE, DEFAULT_SEGMENT_SIZE),
    duplication: count(section, 'ec_duplication_factor', MAX_REPLICAS, 1),
  };
  checkCoding(section, policy);
  return policy;
}

export function placeOf(section: Section, key: string): Place {
  return section.settings.get(key) ?? section;
}

function checkCoding(section: Section, { ecType, k, m, duplication, deprecated }: ErasurePolicy): void {
  if (/\s[#;]|^["']/.test(ecType)) throw badValue(required(section, 'ec_type'), 'the name of a code');
  if ((k + m) * duplication > MAX_REPLICAS) {
    throw new ConfigError(section, `(${k}+${m}) x ${duplication} is more than ${MAX_REPLICAS} archives`);
  }
  if (ecType === 'isa_l_rs_vand' && m > 4 && !deprecated) {
    throw new ConfigError(
      placeOf(section, 'ec_type'),
      `isa_l_rs_vand with ${m} parities cannot decode every set of ${k} fragments. Use isa_l_rs_cauchy; ` +
        'if the policy holds data, set "deprecated = yes" and migrate its containers',
    );
  }
}

function kindOf(section: Section): Policy['kind'] {
  const setting = settingOf(section, 'policy_type');
  if (!setting) return 'replication';
  if (setting.value === 'replication' || setting.value === 'erasure_coding') return setting.value;
  throw badValue(setting, 'replication or erasure_coding');
}

function checkOption(setting: Setting, kind: Policy['kind']): void {
  if (COMMON_OPTIONS.includes(setting.key)) return;
  if (CODING_OPTIONS.includes(setting.key)) {
    if (kind === 'erasure_coding') return;
    throw new ConfigError(setting, `${setting.key} needs "policy_type = erasure_coding" in its section`);
  }
  const advice =
    setting.key === 'read_affinity'
      ? 'it belongs in a section [proxy-server:policy:N]'
      : `the options are ${[...COMMON_OPTIONS, ...CODING_OPTIONS].join(', ')}`;
  throw new ConfigError(setting, `a policy has no option ${quote(readable(setting.key))}; ${advice}`);
}

function aliasesOf(section: Section, name: string, index: number): string[] {
  const setting = settingOf(section, 'aliases');
  if (!setting) return [];
  return setting.value
    .split(',')
    .map(strip)
    .filter((alias) => alias !== '' && alias !== name)
    .map((value) => checkedName({ ...setting, value }, index));
}

function checkedName(setting: Setting, index: number): string {
  if (!/^[A-Za-z0-9-]{1,255}$/.test(setting.value)) {
    throw badValue(setting, 'up to 255 letters, digits and dashes');
  }
  if (index !== 0 && setting.value.toLowerCase() === LEGACY_NAME.toLowerCase()) {
    throw new ConfigError(setting, `the name ${LEGACY_NAME} is kept for policy 0`);
  }
  return setting.value;
}

function required(section: Section, key: string): Setting {
  const setting = settingOf(section, key);
  if (!setting?.value)
    throw new ConfigError(setting ?? section, `[${section.name}] needs a value for ${key}`);
  if (setting.value.includes('\n')) throw badValue(setting, 'one line');
  return setting;
}

/** Swift takes any unknown word for "no". A misspelt "yes" is refused here instead. */
export function flagOf(section: Section, key: string): boolean {
  const setting = settingOf(section, key);
  if (!setting || /^(false|0|no|off|f|n|)$/i.test(setting.value)) return false;
  if (/^(true|1|yes|on|t|y)$/i.test(setting.value)) return true;
  throw badValue(setting, 'yes or no');
}

function count(section: Section, key: string, max: number, fallback?: number): number {
  if (fallback !== undefined && !section.settings.has(key)) return fallback;
  const setting = required(section, key);
  const value = /^\+?\d+(_\d+)*$/.test(setting.value) ? Number(setting.value.replaceAll('_', '')) : 0;
  if (value < 1 || value > max) throw badValue(setting, `a whole number from 1 to ${max}`);
  return value;
}

function badValue(setting: Setting, expected: string): ConfigError {
  const { key, value } = setting;
  let hint = '';
  if (value.includes('\n')) hint = ' (an indented line continues the value above it)';
  else if (/[#;]/.test(value)) hint = ' (a comment needs a line of its own)';
  else if (/^["']/.test(value)) hint = ' (leave out the quotes)';
  return new ConfigError(setting, `${key} must be ${expected}, not ${quote(readable(value))}${hint}`);
}
