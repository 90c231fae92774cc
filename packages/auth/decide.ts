// The one decision on access. It is a pure function: the gateway looks up the rules and hands them in. An explicit
// Deny refuses. Otherwise something must give the right, and the key's policy, if there is one, must leave it.
import { type Action, type ActionRule, ACTIONS } from './actions.js';
import { POLICY_ACTIONS, PolicyCheck } from './policy-check.js';
import {
  type AccessDecision,
  type AccessQuestion,
  type AccessRules,
  principalIn,
  resourceFor,
} from './question.js';
import { isStorageAccount, type Right, rightByRole, rightOf } from './rights.js';
import {
  type AclGrant,
  type AclPermission,
  grantGives,
  isPublicGrant,
  OF_BUCKET_ACL,
  OF_BUCKET_ACL_FOR_NEW_OBJECT,
  OF_OBJECT_ACL,
  parseS3Acl,
} from './s3-acl.js';

const REFUSED: AccessDecision = { right: undefined, by: 'default' };
const OVERWRITE = 'apus:OverwriteObject';
/** These change a stored object, and so count as overwriting it. */
const UPDATES: readonly Action[] = [
  'apus:UpdateObject',
  's3:PutObjectAcl',
  's3:PutObjectTagging',
  's3:DeleteObjectTagging',
  's3:PutObjectVersionAcl',
  's3:PutObjectVersionTagging',
  's3:DeleteObjectVersionTagging',
];

/** What follows from a signature's scope, or from a user's groups and Swift's ACLs. */
function bySwiftRules(
  { requester, action, resource }: AccessQuestion,
  rules: AccessRules,
): AccessDecision | undefined {
  const { needs, byNameOnly, adminsOnly, reachesVersions }: ActionRule = ACTIONS[action];
  if (requester.kind === 'store' || needs === 'maintain') return undefined;
  if (requester.kind === 'grant') {
    const { account, container = resource.container } = requester;
    const reaches = resource.account === account && resource.container === container;
    return reaches ? { right: 'guest', by: 'signature' } : undefined;
  }
  const block = rules.bucket?.block;
  const access = {
    ...resource,
    action: needs,
    referrer: requester.facts?.referrer,
    byNameOnly: byNameOnly || block?.IgnorePublicAcls || block?.RestrictPublicBuckets,
  };
  const acls = reachesVersions && rules.bucket?.hasVersions ? { account: rules.account } : rules;
  const right = rightOf(requester.principal, access, acls);
  if (!right || (adminsOnly && right !== 'owner')) return undefined;
  return { right, by: rightByRole(requester.principal, access) === right ? 'role' : 'swift-acl' };
}

function byS3Acls(
  { requester, action, operation }: AccessQuestion,
  { bucket }: AccessRules,
): AccessDecision | undefined {
  if (!bucket) return undefined;
  const user = principalIn(requester)?.name;
  const gives = (acl: readonly AclGrant[], wanted: AclPermission): boolean =>
    acl.some(
      (grant) => grantGives(grant, wanted, user) && !(bucket.block.IgnorePublicAcls && isPublicGrant(grant)),
    );
  const { object, step } = operation;
  const ofBucket = (step ? OF_BUCKET_ACL_FOR_NEW_OBJECT : OF_BUCKET_ACL)[action];
  if (ofBucket && gives(bucket.acl, ofBucket)) return { right: 'limited', by: 'bucket-acl' };
  const ofObject = OF_OBJECT_ACL[action];
  if (!ofObject || !bucket.hasObjectAcls || !object || object === 'absent') return undefined;
  if (object === 'pending') return { right: 'limited', by: 'object-acl', dependsOnObject: true };
  return gives(parseS3Acl(object.acl), ofObject) ? { right: 'limited', by: 'object-acl' } : undefined;
}

/** What the bucket's S3 settings give to a client who has no right by Swift's rules. */
function byS3Rules(
  question: AccessQuestion,
  rules: AccessRules,
  policies?: PolicyCheck,
): AccessDecision | undefined {
  if (question.requester.kind !== 'client' || !isStorageAccount(question.resource.account)) return undefined;
  const statement = policies?.bucketAllows();
  return statement
    ? { right: 'limited', by: 'bucket-policy', statement: statement.label }
    : byS3Acls(question, rules);
}

/** The Deny of overwriting that stands against the action, if the action would destroy something. */
function overwriteDenial(
  { action, resource, operation }: AccessQuestion,
  policies: PolicyCheck,
): AccessDecision | undefined {
  if (action === 's3:DeleteBucket') {
    // Even an empty bucket has settings and open uploads to lose. Its own policy is left out here, since that would
    // keep its admins from ever deleting it.
    const denial = policies.denial({ action: OVERWRITE, path: `${resource.container}/` });
    return denial?.by === 'key-policy' ? denial : undefined;
  }
  const replaces = action === 's3:PutObject' && operation.object !== 'absent';
  const updates = UPDATES.includes(action) && !operation.step;
  return replaces || updates ? policies.denial({ action: OVERWRITE }) : undefined;
}

/** An owner sees the secrets that sign temporary URLs, with which a key could step outside its policy. */
function narrowed(
  right: Right,
  { resource }: AccessQuestion,
  policies: PolicyCheck,
  hasKeyPolicy: boolean,
): Right {
  const asOwner = { action: 'apus:ActAsOwner', path: resource.container ?? '', operation: {} } as const;
  if (hasKeyPolicy && !policies.keyAllows(asOwner)) return 'limited';
  return policies.denial(asOwner) ? 'limited' : right;
}

function byPolicies(
  question: AccessQuestion,
  rules: AccessRules,
  bySwift: AccessDecision | undefined,
): AccessDecision {
  const { requester, action, operation } = question;
  const keyPolicy = principalIn(requester)?.key?.policy;
  const policies = new PolicyCheck(question, keyPolicy, rules.bucket);
  const denial = policies.denial();
  if (denial) return denial;
  const given = bySwift ?? byS3Rules(question, rules, policies);
  if (!given?.right) return REFUSED;
  if (!policies.keyAllows()) {
    if (action === 's3:ListAllMyBuckets') return { ...given, right: 'limited', isPartial: true };
    return { right: undefined, by: 'key-policy' };
  }
  const overwrite = overwriteDenial(question, policies);
  const mayBeFree = action === 's3:PutObject' && operation.object === 'pending';
  if (overwrite && !mayBeFree) return overwrite;
  return {
    ...given,
    right: narrowed(given.right, question, policies, keyPolicy !== undefined),
    dependsOnObject: given.dependsOnObject || policies.dependsOnObject || overwrite !== undefined,
  };
}

export function decide(asked: AccessQuestion, rules: AccessRules): AccessDecision {
  const { requester, action } = asked;
  if (requester.kind === 'store') return { right: 'owner', by: 'role' };
  const question = { ...asked, resource: resourceFor(action, asked.resource) };
  // A container whose name begins with NUL is the store's own.
  if (ACTIONS[action].needs === 'maintain' || question.resource.container?.startsWith('\0')) return REFUSED;

  const bySwift = bySwiftRules(question, rules);
  const keyPolicy = principalIn(requester)?.key?.policy;
  if (!keyPolicy && !rules.bucket?.policy) return bySwift ?? byS3Rules(question, rules) ?? REFUSED;
  if (!keyPolicy && bySwift?.right === 'owner' && POLICY_ACTIONS.includes(action)) return bySwift;
  const decision = byPolicies(question, rules, bySwift);
  if (action !== 'apus:ReadBucketEvents' || !decision.right) return decision;

  // A bucket's events name all its objects, so they are only for someone who may list all of it.
  const listing = decide(
    { ...question, action: 's3:ListBucket', operation: { listing: { prefix: '' } } },
    rules,
  );
  return listing.right ? decision : { ...listing, lacks: 's3:ListBucket' };
}
