// The operators of conditions. Each turns the values that a policy lists into a test of one value of a request.
import { AddressRanges, isAddressRange } from '#forwarding';
import type { KeyType } from './condition-keys.js';
import { PolicyError, quoted } from './errors.js';
import type { PolicyQuestion } from './facts.js';
import { matchesPattern, type PatternReader, resolvePattern } from './patterns.js';

/** Whether the value matches any of the listed ones. */
type Matcher = (value: string, question: PolicyQuestion) => boolean;
type Compile = (listed: readonly string[], patterns: PatternReader) => Matcher;

export interface ConditionOperator {
  type: KeyType;
  /** It holds where no listed value matches. */
  isNegated: boolean;
  compile: Compile;
}

function checkEach(listed: readonly string[], isValid: (text: string) => boolean, what: string): void {
  const wrong = listed.find((text) => !isValid(text));
  if (wrong !== undefined) throw new PolicyError(`${quoted(wrong)} is not ${what}.`);
}

function strings(options: { wildcards: boolean }): Compile {
  return (listed, reader) => {
    const patterns = listed.map((text) => reader.read(text, options));
    return (value, question) => patterns.some((pattern) => matchesPattern(pattern, value, question));
  };
}

const stringsInAnyCase: Compile = (listed, reader) => {
  const patterns = listed.map((text) => reader.read(text, { wildcards: false }));
  return (value, question) => {
    const lower = value.toLowerCase();
    return patterns.some(
      (pattern) => resolvePattern(pattern, question)?.flat().join('').toLowerCase() === lower,
    );
  };
};

const arns: Compile = (listed, reader) => {
  checkEach(listed, (text) => text === '*' || text.startsWith('arn:'), 'an ARN');
  return strings({ wildcards: true })(listed, reader);
};

export const booleans = (listed: readonly string[]): ((value: string) => boolean) => {
  checkEach(listed, (text) => /^(true|false)$/i.test(text), 'true or false');
  const wanted = new Set(listed.map((text) => text.toLowerCase()));
  return (value) => wanted.has(value.toLowerCase());
};

/** An IPv4 address may also be written in its mapped form, as in `::ffff:10.0.0.1`. */
export const isOfIpv4 = (text: string): boolean => /^(\d+\.|::ffff:)/i.test(text);

const addresses: Compile = (listed) => {
  checkEach(listed, isAddressRange, 'an IP address or a range such as 10.0.0.0/24');
  // The families are kept apart, or `::/0` would take in every IPv4 address too.
  const ipv4 = new AddressRanges(listed.filter(isOfIpv4));
  const ipv6 = new AddressRanges(listed.filter((range) => !isOfIpv4(range)));
  return (value) => (isOfIpv4(value) ? ipv4 : ipv6).has(value);
};

const numberIn = (text: string): number => (/^-?\d+(\.\d+)?$/.test(text) ? Number(text) : NaN);

/** In whole seconds since 1970. A time without a zone is refused, since it would depend on the host's. */
function secondsIn(text: string): number {
  const [, day] = /^(\d{4}-\d\d-\d\d)(T\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d))?$/.exec(text) ?? [];
  if (!day) return numberIn(text);
  // `Date` takes the 30th of February for a day in March.
  return new Date(day).getUTCDate() === Number(day.slice(-2)) ? Math.floor(Date.parse(text) / 1000) : NaN;
}

const ORDERS: Record<string, (value: number, listed: number) => boolean> = {
  Equals: (value, listed) => value === listed,
  NotEquals: (value, listed) => value === listed,
  LessThan: (value, listed) => value < listed,
  LessThanEquals: (value, listed) => value <= listed,
  GreaterThan: (value, listed) => value > listed,
  GreaterThanEquals: (value, listed) => value >= listed,
};

function comparisons(
  type: KeyType,
  parse: (text: string) => number,
  what: string,
): [string, KeyType, Compile][] {
  return Object.entries(ORDERS).map(([order, holds]) => [
    type + order,
    type,
    (listed) => {
      checkEach(listed, (text) => !Number.isNaN(parse(text)), what);
      const bounds = listed.map(parse);
      return (value) => {
        const number = parse(value);
        return bounds.some((bound) => holds(number, bound));
      };
    },
  ]);
}

const TABLE: [name: string, KeyType, Compile][] = [
  ['StringEquals', 'String', strings({ wildcards: false })],
  ['StringNotEquals', 'String', strings({ wildcards: false })],
  ['StringEqualsIgnoreCase', 'String', stringsInAnyCase],
  ['StringNotEqualsIgnoreCase', 'String', stringsInAnyCase],
  ['StringLike', 'String', strings({ wildcards: true })],
  ['StringNotLike', 'String', strings({ wildcards: true })],
  ['ArnEquals', 'Arn', arns],
  ['ArnNotEquals', 'Arn', arns],
  ['ArnLike', 'Arn', arns],
  ['ArnNotLike', 'Arn', arns],
  ['Bool', 'Bool', booleans],
  ['IpAddress', 'IpAddress', addresses],
  ['NotIpAddress', 'IpAddress', addresses],
  ...comparisons('Numeric', numberIn, 'a number'),
  ...comparisons('Date', secondsIn, 'a time such as 2030-01-31T12:00:00Z'),
];

export const OPERATORS: ReadonlyMap<string, ConditionOperator> = new Map(
  TABLE.map(([name, type, compile]) => [name, { type, compile, isNegated: name.includes('Not') }]),
);
