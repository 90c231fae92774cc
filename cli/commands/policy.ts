import { Command, Option } from 'commander';
import { UsageError } from '#host';
import { addStorePolicy, type PolicyRequest, type PolicyRingRequest } from '#host/admin';
import { currentSettings } from '#host/store';
import { formatTable } from '#host/terminal';
import { layoutWarnings } from '#repair';
import { DEFAULT_EC_TYPE, type Policy, schemeOf, type Topology } from '#ring';
import { withJoinOptions } from '../device-options.js';
import { type DirOption, repeated, storeCommand, wholeNumber } from '../options.js';

interface AddOptions extends DirOption, PolicyRingRequest {
  scheme?: string;
  replicas?: number;
  ecType?: string;
  segmentSize?: number;
  alias?: string[];
  default?: boolean;
  packing: boolean;
}

function newPolicyFrom(name: string, options: AddOptions): PolicyRequest {
  const { scheme, replicas, ecType, segmentSize } = options;
  const base = {
    name,
    aliases: options.alias,
    isDefault: options.default,
    packs: options.packing ? undefined : (false as const),
  };
  if (replicas) return { ...base, kind: 'replication', replicas };
  if (scheme === undefined) throw new UsageError('Say how it stores objects: --scheme 4+2, or --replicas 3.');
  const [, code = scheme, duplication = '1'] = /^(.*)x([1-9]\d?)$/s.exec(scheme) ?? [];
  return {
    ...base,
    kind: 'erasure_coding',
    scheme: code,
    duplication: Number(duplication),
    ecType,
    segmentSize,
  };
}

function layoutOf(topology: Topology, policy: Policy): string {
  return policy.kind === 'replication' ? `${topology.ring(policy.index).replicas}x` : schemeOf(policy);
}

async function add(name: string, options: AddOptions): Promise<void> {
  const topology = await addStorePolicy(options.dir, newPolicyFrom(name, options), options);
  const policy = topology.policyNamed(name)!;
  const count = topology.ring(policy.index).devices.length;
  console.log(
    `Added policy ${policy.index}, ${policy.name}: ${layoutOf(topology, policy)} on ${count} devices.`,
  );
  console.log(
    `A new container takes it with "X-Storage-Policy: ${policy.name}", an existing one with \`apus migrate\`.`,
  );
  for (const warning of layoutWarnings(topology)) console.error(`warning: ${warning}`);
}

async function list({ dir, json }: DirOption & { json?: boolean }): Promise<void> {
  const { topology } = await currentSettings(dir);
  const policies = topology.policies.map((policy) => {
    const { index, name, aliases, isDefault, deprecated } = policy;
    const ring = topology.ring(index);
    const coded = policy.kind === 'erasure_coding';
    return {
      ...{ index, name, aliases, default: isDefault, deprecated, type: policy.kind },
      scheme: layoutOf(topology, policy),
      ecType: coded ? policy.ecType : null,
      /** Bytes on disk for each byte stored. */
      cost: ring.replicas / (coded ? policy.k : 1),
      devices: ring.devices.length,
    };
  });
  if (json)
    return console.log(JSON.stringify({ version: 1, policies, warnings: topology.warnings }, null, 2));
  const rows = policies.map((one) => [
    ...[one.index, [one.name, ...one.aliases].join(','), one.scheme, one.ecType ?? one.type],
    ...[one.cost.toFixed(2), one.devices, one.default ? 'default' : one.deprecated ? 'deprecated' : '-'],
  ]);
  console.log(formatTable(['INDEX', 'NAMES', 'SCHEME', 'CODE', 'COST', 'DEVICES', 'USE'], rows));
  for (const warning of topology.warnings) console.error(`warning: ${warning}`);
}

export function policyCommand(): Command {
  return new Command('policy')
    .description('list and add storage policies')
    .addCommand(storeCommand('list', 'list the policies').option('--json', 'print JSON').action(list))
    .addCommand(
      withJoinOptions(
        storeCommand('add', 'add a policy and its ring, also while the store runs')
          .argument('<name>')
          .option(
            '--scheme <k+m[xN]>',
            'erasure coding, or auto to suit the hosts; with xN, one duplicate in each of N regions',
          )
          .addOption(
            new Option('--replicas <count>', 'whole copies')
              .argParser(wholeNumber(1, 256))
              .conflicts(['scheme', 'ecType', 'segmentSize']),
          )
          .option('--ec-type <type>', `the erasure code, or a plug-in (default: ${DEFAULT_EC_TYPE})`)
          .option(
            '--segment-size <bytes>',
            'encoded at a time (default: 1048576)',
            wholeNumber(1, 64 * 2 ** 20),
          )
          .option('--alias <name>', 'another name; repeat for more', repeated)
          .option('--no-packing', "keep small objects in Swift's layout too")
          .option('--default', 'for containers that name no policy')
          .option(
            '--device <device>',
            "a known or a new one; repeat for more (default: the default policy's)",
            repeated,
          )
          .option(
            '--part-power <bits>',
            "its ring gets 2^bits partitions (default: as the default policy's)",
            wholeNumber(1, 22),
          ),
      ).action(add),
    );
}
