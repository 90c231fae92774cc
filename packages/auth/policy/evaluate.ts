// Finds the statements of one policy that apply to a request. `decide` weighs them against everything else.
import { shortAccount } from '../account-names.js';
import type { PolicyQuestion } from './facts.js';
import type { AccessPolicy, PolicyStatement } from './parse.js';
import { resolvePattern } from './patterns.js';
import { EVERYONE, namesIdentity } from './principals.js';
import { matchesAllUnder, matchesAnyUnder, matchesWildcards } from './wildcards.js';

export interface PolicyVerdict {
  deny: PolicyStatement | undefined;
  /** Empty if there is a `deny`. */
  allows: PolicyStatement[];
  /** A statement may or may not apply, depending on the stored object, which is still pending. */
  dependsOnObject: boolean;
}

type Outcome = boolean | 'unknown' | 'pending';

/** For a prefix, an Allow must be about every name under it, and a Deny counts if it is about any. */
function isAbout({ effect, resources }: PolicyStatement, path: string, question: PolicyQuestion): boolean {
  const underPrefix = (effect === 'Allow') !== resources.isNegated ? matchesAllUnder : matchesAnyUnder;
  const matches = question.operation.isPrefix ? underPrefix : matchesWildcards;
  const isListed = resources.patterns.some((pattern) => {
    const pieces = resolvePattern(pattern, question);
    return pieces !== undefined && matches(pieces, path);
  });
  return isListed !== resources.isNegated;
}

/** Empty if the statement is about another action, principal or resource. */
function outcomesOf(statement: PolicyStatement, question: PolicyQuestion): Outcome[] {
  const { actions, principals, conditions } = statement;
  const { action, who, path } = question;
  if (!actions.has(action)) return [];
  if ((principals.names.has(EVERYONE) || namesIdentity(principals.names, who)) === principals.isNegated)
    return [];
  if (path !== undefined && !isAbout(statement, path, question)) return [];
  const ofConditions = conditions.map(({ key, holds }): Outcome => {
    const values = key.read(question);
    return typeof values === 'string' ? values : holds(values, question);
  });
  return [path === undefined ? 'pending' : true, ...ofConditions];
}

export function evaluatePolicy({ statements }: AccessPolicy, question: PolicyQuestion): PolicyVerdict {
  const allows: PolicyStatement[] = [];
  let dependsOnObject = false;
  for (const statement of statements) {
    const outcomes = outcomesOf(statement, question);
    if (outcomes.length === 0 || outcomes.includes(false)) continue;
    if (statement.effect === 'Deny' && !outcomes.includes('pending'))
      return { deny: statement, allows: [], dependsOnObject: false };
    if (statement.effect === 'Allow' && !outcomes.includes('unknown')) allows.push(statement);
    dependsOnObject ||=
      question.operation.object === 'pending' &&
      statement.conditions.some(({ key }) => key.about === 'object');
  }
  return { deny: undefined, allows, dependsOnObject };
}

/** As in AWS, a bucket's policy is public if it allows everyone something, unless only to fixed users or networks. */
export function isPublic({ statements }: AccessPolicy): boolean {
  return statements.some(
    ({ effect, principals, conditions }) =>
      effect === 'Allow' && principals.names.has(EVERYONE) && !conditions.some((one) => one.excludesPublic),
  );
}

/** Whether a bucket's policy allows something to a principal that may be outside `account`, under any condition. */
export function admitsOutsiders({ statements }: AccessPolicy, account: string): boolean {
  const isOutside = (name: string): boolean =>
    name === EVERYONE || name.split(':')[0] !== shortAccount(account);
  return statements.some(
    ({ effect, principals }) => effect === 'Allow' && [...principals.names].some(isOutside),
  );
}
