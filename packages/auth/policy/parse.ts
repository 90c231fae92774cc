// Reads a policy in AWS's language. Whatever is not understood is refused, since a rule that was ignored would leave
// open what its author believes to be closed.
import { ACTIONS } from '../actions.js';
import { type CoveredActions, coveredActions } from './action-names.js';
import { parseConditions, type PolicyCondition } from './conditions.js';
import { PolicyError, quoted } from './errors.js';
import { listOf, membersOf, parsePolicyJson, policyText, stringsOf } from './json.js';
import { PatternReader, type PolicyPattern } from './patterns.js';
import { EVERYONE, parsePrincipals } from './principals.js';

export interface PolicyStatement extends CoveredActions {
  /** Its `Sid`, or else its number, counted from 1. */
  label: string;
  effect: 'Allow' | 'Deny';
  principals: { isNegated: boolean; names: ReadonlySet<string> };
  /** The patterns lack the `arn:aws:s3:::` that every resource begins with. */
  resources: { isNegated: boolean; patterns: readonly PolicyPattern[] };
  conditions: readonly PolicyCondition[];
}

export interface AccessPolicy {
  /** The policy as it was written, decoded and without a byte order mark. This is the form to store. */
  text: string;
  statements: readonly PolicyStatement[];
}

export type PolicyHolder = { kind: 'key' } | { kind: 'bucket'; bucket: string };

const VERSION = '2012-10-17';
/** The language before it had variables. It is also what a policy without a `Version` is in. */
const FIRST_VERSION = '2008-10-17';
const RESOURCE_PREFIX = 'arn:aws:s3:::';
const PAIRED = ['Principal', 'Action', 'Resource'] as const;
const ELEMENTS = ['Sid', 'Effect', ...PAIRED.flatMap((name) => [name, `Not${name}`]), 'Condition'];

type Members = ReadonlyMap<string, unknown>;

/** An element, or its `Not` form. */
function eitherOf(
  members: Members,
  name: (typeof PAIRED)[number],
): { what: string; isNegated: boolean; value: unknown } {
  const isNegated = members.has(`Not${name}`);
  if (isNegated && members.has(name)) throw new PolicyError(`It has both ${name} and Not${name}.`);
  const what = isNegated ? `Not${name}` : name;
  return { what, isNegated, value: members.get(what) };
}

function principalsIn(members: Members, holder: PolicyHolder): PolicyStatement['principals'] {
  const { what, isNegated, value } = eitherOf(members, 'Principal');
  if (holder.kind === 'key') {
    if (value === undefined) return { isNegated, names: new Set([EVERYONE]) };
    throw new PolicyError(`A key's policy takes no ${what}, since it applies to whoever holds the key.`);
  }
  if (value === undefined) throw new PolicyError('Principal is missing.');
  if (isNegated && members.get('Effect') === 'Allow')
    throw new PolicyError('NotPrincipal goes only with Deny. With Allow it would let in all the world.');
  return { isNegated, names: parsePrincipals(what, value) };
}

function pathIn(resource: string, holder: PolicyHolder): string {
  const path = resource === '*' ? resource : resource.slice(RESOURCE_PREFIX.length);
  if (resource !== '*' && (!resource.startsWith(RESOURCE_PREFIX) || /^(\/|$)/.test(path)))
    throw new PolicyError(`${quoted(resource)} is not a resource such as ${RESOURCE_PREFIX}BUCKET/KEY.`);
  if (holder.kind === 'key' || path.split('/')[0]?.replace(/\$\{([*?$])\}/g, '$1') === holder.bucket)
    return path;
  throw new PolicyError(`The resource ${quoted(resource)} is outside the bucket ${quoted(holder.bucket)}.`);
}

/** The commonest slip is to name the bucket where its objects are meant. Such a statement would never apply. */
function checkLevels(
  entries: readonly string[],
  { spelledOut }: CoveredActions,
  paths: readonly string[],
): void {
  const levels = new Set<string>(paths.map((path) => (path.includes('/') ? 'object' : 'container')));
  if (spelledOut.size < entries.length || [...spelledOut].some((action) => levels.has(ACTIONS[action].on)))
    return;
  const advice = `An action on objects takes ${RESOURCE_PREFIX}BUCKET/*, and one on the bucket ${RESOURCE_PREFIX}BUCKET`;
  throw new PolicyError(`None of its actions applies to any of its resources. ${advice}.`);
}

function parseStatement(
  members: Members,
  holder: PolicyHolder,
  reader: PatternReader,
): Omit<PolicyStatement, 'label'> {
  const effect = members.get('Effect');
  if (effect !== 'Allow' && effect !== 'Deny') throw new PolicyError('Effect must be "Allow" or "Deny".');
  const principals = principalsIn(members, holder);
  const action = eitherOf(members, 'Action');
  const entries = stringsOf(action.what, action.value);
  const covered = coveredActions(entries, action.isNegated);

  const { what, isNegated, value } = eitherOf(members, 'Resource');
  // MinIO writes no resource for the actions of its other services.
  const needsNone =
    value === undefined && !action.isNegated && entries.every((one) => /^(admin|kms):/i.test(one));
  const paths = needsNone ? [] : stringsOf(what, value).map((resource) => pathIn(resource, holder));
  if (holder.kind === 'bucket' && !isNegated && !action.isNegated) checkLevels(entries, covered, paths);
  const resources = { isNegated, patterns: paths.map((path) => reader.read(path)) };
  const conditions = members.has('Condition') ? parseConditions(members.get('Condition'), reader) : [];
  return { effect, principals, ...covered, resources, conditions };
}

function optionalString(members: Members, name: string): string | undefined {
  const value = members.get(name);
  if (value === undefined || typeof value === 'string') return value;
  throw new PolicyError(`${name} must be a string.`);
}

/** Throws a PolicyError. */
export function parsePolicy(content: string | Uint8Array, holder: PolicyHolder): AccessPolicy {
  const text = policyText(content);
  const policy = membersOf('A policy', parsePolicyJson(text), ['Version', 'Id', 'Statement']);
  optionalString(policy, 'Id');
  const version = optionalString(policy, 'Version') ?? FIRST_VERSION;
  if (version !== VERSION && version !== FIRST_VERSION)
    throw new PolicyError(`Version must be "${VERSION}" or "${FIRST_VERSION}".`);
  const reader = new PatternReader(version === VERSION);

  const statements = listOf('Statement', policy.get('Statement')).map((element, at): PolicyStatement => {
    let sid: string | undefined;
    try {
      const members = membersOf('A statement', element, ELEMENTS);
      sid = optionalString(members, 'Sid');
      return { label: sid || String(at + 1), ...parseStatement(members, holder, reader) };
    } catch (error) {
      if (!(error instanceof PolicyError)) throw error;
      throw new PolicyError(`Statement ${at + 1}${sid ? ` (${quoted(sid)})` : ''}: ${error.message}`);
    }
  });
  return { text, statements };
}
