// An access key: an id and a secret that stand for a user, perhaps with fewer rights and for a limited time.
import { z } from 'zod';
import { type AccessPolicy, parsePolicy, PolicyError } from '../policy/index.js';
import { SECRET_SHAPE } from '../secrets.js';
import { UserError } from '../user-error.js';

/**
 * A key as the users file holds it. Every field is required, so that one that is misspelt in a hand edit cannot lift a
 * restriction. Fields of a later release are passed on.
 */
export const AccessKey = z.looseObject({
  // Without a colon, an id is never a user's name. Without a slash or a comma, it fits into a signature's scope.
  id: z
    .string()
    .regex(
      /^\w[\w.@+-]{2,127}$/,
      'the id must be 3 to 128 letters, digits or "_.@+-", and begin with none of ".@+-"',
    ),
  secret: z
    .string()
    .regex(SECRET_SHAPE, 'the secret must be one line of 1 to 256 characters with no space at either end'),
  /** `ACCOUNT:USER`. */
  user: z.string(),
  comment: z.string().regex(/^\P{Cc}{0,200}$/u, 'the comment must be one line of at most 200 characters'),
  created: z.iso.datetime({ offset: true }),
  expires: z.iso.datetime({ offset: true }).nullable(),
  disabled: z.boolean(),
  /**
   * Random, and part of all that is issued for the key. It changes when the key is disabled, so tokens from before stay
   * void when the key is enabled again, or is removed and added with the same secret.
   */
  epoch: z.string(),
  /** Null leaves the key all the rights of its user. */
  policy: z.record(z.string(), z.unknown()).nullable(),
});
export type AccessKey = z.infer<typeof AccessKey>;

export type KeyState = 'active' | 'disabled' | 'expired';

/** In ms since 1970. */
export const expiryOfKey = ({ expires }: AccessKey): number =>
  expires === null ? Infinity : Date.parse(expires);

export function stateOfKey(key: AccessKey, now: number): KeyState {
  if (now >= expiryOfKey(key)) return 'expired';
  return key.disabled ? 'disabled' : 'active';
}

const parsedPolicies = new WeakMap<AccessKey, AccessPolicy>();

/** Throws a UserError if the policy is not valid. */
export function policyOfKey(key: AccessKey): AccessPolicy | undefined {
  if (key.policy === null) return undefined;
  try {
    const policy = parsedPolicies.get(key) ?? parsePolicy(JSON.stringify(key.policy), { kind: 'key' });
    parsedPolicies.set(key, policy);
    return policy;
  } catch (error) {
    throw error instanceof PolicyError
      ? new UserError(`The policy of key ${key.id}: ${error.message}`)
      : error;
  }
}
