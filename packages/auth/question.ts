// What `decide` is asked, what it decides from, and what it answers.
import assert from 'node:assert';
import type { Metadata } from '#protocol';
import { type Action, ACTIONS, type Resource } from './actions.js';
import type { BucketRules } from './bucket-rules.js';
import type { OperationFacts, RequestFacts } from './policy/index.js';
import type { Principal, Right } from './rights.js';

/** On whose behalf something is done. Without `facts`, a policy's conditions on the address and TLS count against it. */
export type Requester =
  /** A client of an API. Without a `principal` it is anonymous. */
  | { kind: 'client'; principal: Principal | undefined; facts?: RequestFacts }
  /** The bearer of a temporary URL, a signed form or a console's ticket. It reaches one account or container. */
  | { kind: 'grant'; account: string; container?: string; facts?: RequestFacts }
  /** The store itself, in a background job. */
  | { kind: 'store' };

export interface AccessQuestion {
  requester: Requester;
  action: Action;
  resource: Resource;
  operation: OperationFacts;
  /** In ms since 1970. */
  now: number;
}

/** What the resource's account and container say about access, where they exist. */
export interface AccessRules {
  /** These two are metadata, which holds Swift's ACLs. */
  account?: Metadata;
  container?: Metadata;
  bucket?: BucketRules;
}

/** What gave or refused a right. `default` refuses because nothing allows it. */
export type DecisionGround =
  | 'role'
  | 'swift-acl'
  | 'signature'
  | 'bucket-policy'
  | 'bucket-acl'
  | 'object-acl'
  | 'key-policy'
  | 'default';

export interface AccessDecision {
  /** Undefined when the action is refused. */
  right: Right | undefined;
  by: DecisionGround;
  /** The `Sid` or the number of the policy's statement that decided, if one did. */
  statement?: string;
  /** The action that was refused, if it is another one that the asked one needs. */
  lacks?: Action;
  /** The right holds only if the decision comes out the same once the stored object is known. */
  dependsOnObject?: boolean;
  /** The account's listing may show only the buckets that the key can reach. */
  isPartial?: boolean;
}

export const principalIn = (requester: Requester): Principal | undefined =>
  requester.kind === 'client' ? requester.principal : undefined;

/**
 * The part of a resource's name that the action applies to. An object's action on a container asks whether it could be
 * allowed for any of its objects.
 */
export function resourceFor(action: Action, { account, container, object = '' }: Resource): Resource {
  const { on } = ACTIONS[action];
  if (on === 'account') return { account };
  assert(container !== undefined, 'An action on a container or an object names the container.');
  return on === 'container' ? { account, container } : { account, container, object };
}
