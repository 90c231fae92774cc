// Puts one request to the key's policy and the bucket's, for `decide`.
import { shortAccount } from './account-names.js';
import { type Action, type ActionRule, ACTIONS } from './actions.js';
import type { BucketRules } from './bucket-rules.js';
import {
  type AccessPolicy,
  evaluatePolicy,
  namesIdentity,
  type PolicyIdentity,
  type PolicyQuestion,
  type PolicyStatement,
  type PolicyVerdict,
} from './policy/index.js';
import { type AccessDecision, type AccessQuestion, principalIn, type Requester } from './question.js';

/** These are for the users of the bucket's own account. Its admins always have them, so no policy locks them out. */
export const POLICY_ACTIONS: readonly Action[] = [
  's3:GetBucketPolicy',
  's3:PutBucketPolicy',
  's3:DeleteBucketPolicy',
];

const READ_FOR_ACL: Partial<Record<Action, Action>> = {
  's3:PutObjectAcl': 's3:GetObject',
  's3:PutObjectVersionAcl': 's3:GetObjectVersion',
};

const SILENT: PolicyVerdict = { deny: undefined, allows: [], dependsOnObject: false };

/** A temporary URL or a form is signed with a secret of the account, and not of any one user. */
function identityOf(requester: Requester): PolicyIdentity | undefined {
  if (requester.kind === 'grant') return { account: shortAccount(requester.account) };
  const [account, user] = principalIn(requester)?.name.split(':') ?? [];
  return account === undefined ? undefined : { account, user };
}

function pathOf({ resource: { container = '', object }, operation }: AccessQuestion): string | undefined {
  if (object === undefined) return container;
  return object === '' && operation.object === 'pending' ? undefined : `${container}/${object}`;
}

export class PolicyCheck {
  /** Whether any answer so far may change with the stored object. */
  dependsOnObject = false;
  readonly #asked: PolicyQuestion;
  readonly #ofKey: PolicyVerdict;
  readonly #ofBucket: PolicyVerdict;

  constructor(
    question: AccessQuestion,
    private readonly keyPolicy: AccessPolicy | undefined,
    private readonly bucket: BucketRules | undefined,
  ) {
    const { requester, action, resource, operation, now } = question;
    const request = ('facts' in requester && requester.facts) || {};
    const [who, owner] = [identityOf(requester), shortAccount(resource.account)];
    this.#asked = { who, action, path: pathOf(question), owner, request, operation, now };
    this.#ofKey = this.#ask(keyPolicy);
    this.#ofBucket = this.#ask(bucket?.policy);
  }

  /** The explicit Deny of the action, or with `other`, of the question as it would be after that change. */
  denial(other?: Partial<PolicyQuestion>): AccessDecision | undefined {
    const ofKey = (other ? this.#ask(this.keyPolicy, other) : this.#ofKey).deny;
    const deny = ofKey ?? (other ? this.#ask(this.bucket?.policy, other) : this.#ofBucket).deny;
    const by = ofKey ? 'key-policy' : 'bucket-policy';
    return deny && { right: undefined, by, statement: deny.label, lacks: other?.action };
  }

  /** The statement of the bucket's policy that gives the right. */
  bucketAllows(): PolicyStatement | undefined {
    const { who, action, owner } = this.#asked;
    const { byNameOnly }: ActionRule = ACTIONS[action];
    const isRestricted = this.bucket?.isPolicyPublic && this.bucket.block.RestrictPublicBuckets;
    if (who?.account !== owner && (isRestricted || POLICY_ACTIONS.includes(action))) return undefined;
    return this.#ofBucket.allows.find(
      ({ principals }) => !byNameOnly || namesIdentity(principals.names, who),
    );
  }

  /** Whether the key's policy leaves its user the right to the action, or to what `other` asks. */
  keyAllows(other?: Partial<PolicyQuestion>): boolean {
    if (!this.keyPolicy) return true;
    const { who, action, owner } = { ...this.#asked, ...other };
    // A resource names no account. So that a key for one bucket does not reach its namesakes, an Allow holds in the
    // user's own account only, unless it has a condition on the resource's account.
    const allows = (other ? this.#ask(this.keyPolicy, other) : this.#ofKey).allows.filter(
      ({ conditions }) => who?.account === owner || conditions.some(({ key }) => key.about === 'owner'),
    );
    const { opensAccess }: ActionRule = ACTIONS[action];
    if (allows.some(({ spelledOut }) => !opensAccess || spelledOut.has(action))) return true;
    // An object's ACL can only let others read it, so a key that may read it gains nothing by that.
    const reading = READ_FOR_ACL[action];
    return !!reading && allows.length > 0 && this.keyAllows({ action: reading });
  }

  #ask(policy: AccessPolicy | undefined, other?: Partial<PolicyQuestion>): PolicyVerdict {
    const verdict = policy ? evaluatePolicy(policy, { ...this.#asked, ...other }) : SILENT;
    this.dependsOnObject ||= verdict.dependsOnObject;
    return verdict;
  }
}
