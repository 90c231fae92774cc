import { expect, test } from 'vitest';
import {
  ConfigError,
  formatSwiftConf,
  LOCAL_FIRST,
  newContainerRefusal,
  parseSwiftConf,
  readPriority,
} from '#ring';
import { damaged, range, seeded } from './helpers.js';

const PLAIN = `[swift-hash]
swift_hash_path_prefix = pre
swift_hash_path_suffix = suf

[storage-policy:0]
name = gold
aliases = yellow, orange
default = yes

[storage-policy:1]
name = deep
policy_type = erasure_coding
ec_type = isa_l_rs_vand
ec_num_data_fragments = 10
ec_num_parity_fragments = 4
`;

const parse = (text) => parseSwiftConf(Buffer.from(text));
const meaning = ({ salt, policies }) => ({ salt, policies });
const suffixOf = (value, more = '') =>
  Buffer.from(
    parseSwiftConf(Buffer.from(`[swift-hash]\nswift_hash_path_suffix = ${value}\n${more}`, 'latin1')).salt
      .suffix,
  ).toString('latin1');

test('policies are read with their defaults', () => {
  const base = { deprecated: false, segmentSize: 1 << 20, readAffinity: LOCAL_FIRST };
  expect(parse(PLAIN).policies).toEqual([
    { ...base, index: 0, name: 'gold', aliases: ['yellow', 'orange'], isDefault: true, kind: 'replication' },
    {
      ...base,
      index: 1,
      name: 'deep',
      aliases: [],
      isDefault: false,
      kind: 'erasure_coding',
      ecType: 'isa_l_rs_vand',
      k: 10,
      m: 4,
      duplication: 1,
    },
  ]);
  expect(parse(PLAIN.split('\n\n')[0]).defaultPolicy).toMatchObject({
    index: 0,
    name: 'Policy-0',
    kind: 'replication',
  });
});

test.each(
  Object.entries({
    'a byte order mark': `\ufeff${PLAIN}`,
    'UTF-16': Buffer.from(`\ufeff${PLAIN}`, 'utf16le'),
    'big-endian UTF-16': Buffer.from(`\ufeff${PLAIN}`, 'utf16le').swap16(),
    CRLF: PLAIN.replaceAll('\n', '\r\n'),
    CR: PLAIN.replaceAll('\n', '\r'),
    'no last line end': PLAIN.trim(),
    colons: PLAIN.replaceAll(' = ', ': '),
    'tabs and trailing spaces': PLAIN.replaceAll(' = ', '\t=\t').replaceAll('\n', ' \n'),
    'capital options': PLAIN.replace(/^\w+/gm, (key) => key.toUpperCase()),
    comments: PLAIN.replaceAll('\n', '\n# a = b\n  ; [c]\n').replace('0]', '0] # the first'),
    'indented options': PLAIN.replace(/^\w/gm, '    $&'),
    'a continued list': PLAIN.replace(', orange', ',\n  orange,'),
    'its own name as an alias': PLAIN.replace('yellow', 'gold, yellow'),
    'other sections': `${PLAIN}[swift-constraints]\nmax_file_size = 5%\n`,
    ...Object.fromEntries(['True', 'ON', '1', 't', 'y'].map((word) => [word, PLAIN.replace('yes', word)])),
  }),
)('a file saved with %s means the same', (_, text) => {
  expect(meaning(parse(text))).toEqual(meaning(parse(PLAIN)));
});

test('the salt is the bytes that Swift would take', () => {
  expect(suffixOf('50%% a=b:c')).toBe('50% a=b:c');
  expect(suffixOf('%(Base)s!', '[DEFAULT]\nbase = x%%')).toBe('x%!');
  expect(suffixOf('\xff\xc3\xa9')).toBe('\xff\xc3\xa9');
  expect(suffixOf('voil\xc3\xa0')).toBe('voil\xc3');
  expect(suffixOf('a', '\n  b\n\n')).toBe('a\n\nb');
  expect(suffixOf('a # b')).toBe('a # b');
  expect(parse(PLAIN.replace('= suf', '= suf # secret')).warnings).toEqual([
    expect.stringContaining('line 3'),
  ]);
});

test.each([
  ['[swift-hash]\n', '', 1, 'expected a [section]'],
  [/= (pre|suf)/g, '=', 1, 'must set swift_hash_path_prefix'],
  ['= suf', '= 5%', 3, 'write %%'],
  ['= suf', '= %(swift_hash_path_suffix)s', 3, 'refers to itself'],
  ['name = gold', 'name gold', 6, 'option = value'],
  ['name = gold', 'name = "gold"', 6, 'leave out the quotes'],
  ['aliases', ' aliases', 6, 'an indented line continues'],
  ['aliases = yellow, orange', 'NAME = x', 7, 'already set on line 6'],
  ['yes', 'yes # usual', 8, 'a comment needs a line of its own'],
  ['yes', 'yse', 8, 'yes or no'],
  ['yes', 'no', 5, 'no policy is the default'],
  ['yes', 'yes\ndeprecated = yes', 9, 'default policy cannot be deprecated'],
  ['policy:0', 'policy:2', 5, 'need a [storage-policy:0]'],
  ['policy:1', 'policy:00', 10, 'already used on line 5'],
  ['policy:1', 'policy:-1', 10, 'whole number'],
  ['storage-policy:1', 'Storage_Policy 1', 10, 'as [storage-policy:1]'],
  ['deep', 'Yellow', 11, 'already names policy 0'],
  ['deep', 'policy-0', 11, 'kept for policy 0'],
  ['deep', 'deep\ndefault = on', 12, 'policy 0 is already the default'],
  ['erasure_coding', 'ec', 12, 'replication or erasure_coding'],
  ['erasure_coding', 'replication', 13, 'needs "policy_type = erasure_coding"'],
  ['ec_type = isa_l_rs_vand\n', '', 10, 'needs a value for ec_type'],
  ['ec_type', 'ec_kind', 13, 'no option "ec_kind"'],
  ['= 10', '= 1e1', 14, 'whole number'],
  ['= 4', '= 0', 15, 'whole number from 1'],
  ['= 4', '= 5', 13, 'isa_l_rs_vand with 5 parities'],
  ['= 4', '= 4\n[object-server:policy:1]\npack_small_objects = nope', 17, 'yes or no'],
  ['= 4', '= 4\n[object-server:policy:1]\npack = no', 17, 'takes pack_small_objects'],
  ['= 4', '= 4\n[object-server:policy:9]', 16, 'a policy that does not exist'],
  ['= 4', '= 4\n[proxy-server:policy:1]\nread_affinity = east', 17, 'no read_affinity rule'],
])('%s as %j is refused at line %i', (from, to, line, reason) => {
  expect(() => parse(PLAIN.replace(from, to))).toThrow(`swift.conf, line ${line}: `);
  expect(() => parse(PLAIN.replace(from, to))).toThrow(reason);
});

test('an unsafe code may stay if it is deprecated, and then takes no new container', () => {
  const [gold, deep] = parse(PLAIN.replace('= 4', '= 5\ndeprecated = yes')).policies;
  expect(newContainerRefusal(deep)).toContain('deprecated');
  expect(newContainerRefusal(gold)).toBeUndefined();
});

test('reads prefer the local region unless the policy says otherwise', () => {
  const [gold, deep] = parse(
    `${PLAIN}[proxy-server:policy:1]\nread_affinity = r3=30, local=20, r3z2=10`,
  ).policies;
  const devices = ['1/1', '2/1', '3/1', '3/2'].map((name) => ({ name, region: +name[0], zone: +name[2] }));
  const order = (policy, region) =>
    devices
      .toSorted((a, b) => readPriority(policy, a, region) - readPriority(policy, b, region))
      .map(({ name }) => name)
      .join(' ');
  expect(order(gold, 2)).toBe('2/1 1/1 3/1 3/2');
  expect(order(gold, undefined)).toBe('1/1 2/1 3/1 3/2');
  expect(order(deep, 2)).toBe('3/2 2/1 3/1 1/1');
});

test('whatever is written is read back', () => {
  const random = seeded(1);
  const secret = () => Buffer.from([33, ...range(random.below(20)).map(() => 32 + random.below(224)), 37]);
  for (let round = 0; round < 300; round++) {
    const policies = range(1 + random.below(4)).map((n) => ({
      index: n * 3,
      name: `p-${n}`,
      aliases: range(random.below(3)).map((alias) => `A${n}-${alias}`),
      isDefault: n === 0,
      deprecated: n > 0 && random.below(2) === 0,
      ...(random.below(2) === 0 && { packs: false }),
      readAffinity: random.pick([
        LOCAL_FIRST,
        [],
        [
          { region: 2, zone: 0, priority: 1 },
          { region: 'local', priority: 5 },
        ],
      ]),
      ...random.pick([
        { kind: 'replication', segmentSize: 1 << 20 },
        {
          kind: 'erasure_coding',
          ecType: random.pick(['isa_l_rs_cauchy', './códe 100%.js']),
          k: 1 + random.below(20),
          m: 1 + random.below(8),
          duplication: 1 + random.below(3),
          segmentSize: 1 + random.below(1e6),
        },
      ]),
    }));
    const conf = { salt: { prefix: secret(), suffix: secret() }, policies };
    expect(meaning(parseSwiftConf(formatSwiftConf(conf)))).toEqual(conf);
  }
});

test('a damaged file is read, or refused at a line', () => {
  const random = seeded(2);
  const alphabet = [...Buffer.from('[]=:%()#; \t\r\n\x00019sé')];
  let refused = 0;
  for (let round = 0; round < 3000; round++) {
    try {
      parseSwiftConf(damaged(Buffer.from(PLAIN), random, alphabet));
    } catch (error) {
      expect(error).toBeInstanceOf(ConfigError);
      if (!error.message.includes('[swift-hash] must set')) expect(error.line).toBeGreaterThan(0);
      refused++;
    }
  }
  expect(refused).toBeGreaterThan(1000);
  expect(() => parse('#'.repeat(2 << 20))).toThrow('larger than 1 MiB');
});
