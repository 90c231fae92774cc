// A statement's `Condition` element: one condition for each operator and key, all of which must hold.
import { shortAccount } from '../account-names.js';
import { conditionKey, type ConditionKey } from './condition-keys.js';
import { PolicyError, quoted } from './errors.js';
import type { PolicyQuestion } from './facts.js';
import { listOf, membersOf } from './json.js';
import { booleans, isOfIpv4, OPERATORS } from './operators.js';
import type { PatternReader } from './patterns.js';

export interface PolicyCondition {
  key: ConditionKey;
  /** It lets in only fixed users, accounts or networks, so its statement is not public. */
  excludesPublic: boolean;
  holds(values: readonly string[], question: PolicyQuestion): boolean;
}

/** AWS counts a range as public if it is wider than /8, or than /32 in IPv6. */
function isNarrowRange(range: string): boolean {
  const [network = '', bits = '128'] = range.split('/');
  const least = !isOfIpv4(network) ? 32 : network.includes(':') ? 96 + 8 : 8;
  return Number(bits) >= least;
}

const namesSomeone = (text: string): boolean => !/[*?$]/.test(text) && text.toLowerCase() !== 'anonymous';

function listedValues(keyName: string, value: unknown): string[] {
  return listOf(`The value of ${quoted(keyName)}`, value).map((item) => {
    if (typeof item === 'string' || typeof item === 'number' || typeof item === 'boolean')
      return String(item);
    throw new PolicyError(`The values of ${quoted(keyName)} must be strings, numbers, true or false.`);
  });
}

function parseCondition(
  name: string,
  keyName: string,
  value: unknown,
  reader: PatternReader,
): PolicyCondition {
  const key = conditionKey(keyName);
  const listed = listedValues(keyName, value).map((text) => (key.isAccount ? shortAccount(text) : text));
  if (name === 'Null') {
    const isWanted = booleans(listed);
    return { key, excludesPublic: false, holds: (values) => isWanted(String(values.length === 0)) };
  }
  const [, set, base = '', ifExists] = /^(?:(ForAnyValue|ForAllValues):)?(\w+?)(IfExists)?$/.exec(name) ?? [];
  const operator = OPERATORS.get(base);
  if (!operator) throw new PolicyError(`${quoted(name)} is not a condition operator that Apus knows.`);
  const { type, isNegated, compile } = operator;
  if (type !== 'String' && !key.types?.includes(type))
    throw new PolicyError(`${name} does not apply to ${quoted(keyName)}.`);

  const matches = compile(listed, reader);
  // A negated operator says that no value matches. Like ForAllValues, it so holds for a key that is absent.
  const needsAll = set ? set === 'ForAllValues' : isNegated;
  const isFixed =
    type === 'IpAddress'
      ? listed.every(isNarrowRange)
      : key.about === 'requester' && listed.every(namesSomeone);
  return {
    key,
    excludesPublic: isFixed && !isNegated && !needsAll && !ifExists,
    holds(values, question) {
      if (ifExists && values.length === 0) return true;
      const passes = (each: string): boolean => matches(each, question) !== isNegated;
      return needsAll ? values.every(passes) : values.some(passes);
    },
  };
}

export function parseConditions(element: unknown, reader: PatternReader): PolicyCondition[] {
  return [...membersOf('Condition', element)].flatMap(([operator, block]) => {
    const keys = [...membersOf(`The condition ${quoted(operator)}`, block)];
    if (keys.length === 0) throw new PolicyError(`The condition ${quoted(operator)} names no key.`);
    return keys.map(([key, value]) => parseCondition(operator, key, value, reader));
  });
}
