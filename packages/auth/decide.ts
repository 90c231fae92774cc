// The one decision on access. It is a pure function: the gateway looks up the ACLs and hands them in.
import assert from 'node:assert';
import type { Metadata } from '#protocol';
import { type Action, type ActionRule, ACTIONS, type Resource } from './actions.js';
import { type Principal, type Right, rightOf } from './rights.js';

/** On whose behalf something is done. */
export type Requester =
  /** A client of an API. Without a `principal` it is anonymous. */
  | { kind: 'client'; principal: Principal | undefined; referrer?: string }
  /** The bearer of a temporary URL, a signed form or a console's ticket. It reaches one account or container. */
  | { kind: 'grant'; account: string; container?: string }
  /** The store itself, in a background job. */
  | { kind: 'store' };

/** The metadata of a resource's account and container, where they exist. It holds their ACLs. */
export interface Acls {
  account?: Metadata;
  container?: Metadata;
}

/**
 * The part of a resource's name that the action applies to. An object's action on a container covers all its
 * objects.
 */
export function resourceFor(action: Action, { account, container, object = '' }: Resource): Resource {
  const { on } = ACTIONS[action];
  if (on === 'account') return { account };
  assert(container !== undefined, 'An action on a container or an object names the container.');
  return on === 'container' ? { account, container } : { account, container, object };
}

/** Whether ACLs can change what `decide` says. They cannot for an account's admin, who so costs no look-up. */
export function needsAcls(requester: Requester, action: Action, resource: Resource): boolean {
  if (requester.kind !== 'client' || ACTIONS[action].needs === 'maintain') return false;
  return decide(requester, action, resource, {}) !== 'owner';
}

/** Undefined when the action is denied. */
export function decide(requester: Requester, action: Action, named: Resource, acls: Acls): Right | undefined {
  if (requester.kind === 'store') return 'owner';
  const { needs, byNameOnly }: ActionRule = ACTIONS[action];
  const resource = resourceFor(action, named);
  // A container whose name begins with NUL is the store's own.
  if (needs === 'maintain' || resource.container?.startsWith('\0')) return undefined;
  if (requester.kind === 'client')
    return rightOf(
      requester.principal,
      { ...resource, action: needs, referrer: requester.referrer, byNameOnly },
      acls,
    );
  const { account, container = resource.container } = requester;
  return resource.account === account && resource.container === container ? 'guest' : undefined;
}
