// Reads the ACL that a request asks for: a canned one, `x-amz-grant-*` headers, or an `<AccessControlPolicy>`.
import {
  ACL_OWNER,
  ACL_PERMISSIONS,
  type AclGrant,
  type AclPermission,
  ALL_USERS,
  AUTHENTICATED_USERS,
  MAX_ACL_GRANTS,
  PRIVATE_ACL,
  rightByRole,
} from '#auth';
import { readable } from '#gateway';
import type { Headers } from '../../http/types.js';
import type { S3Call } from '../call.js';
import { invalidArgument, notImplemented, S3Error } from '../errors.js';
import { itemsOf, type XmlElement } from '../payload/parse-xml.js';

/** What it takes to tell whom a grant names. */
export type AclContext = Pick<S3Call, 'proxy' | 'name' | 'owner'>;

export const GROUP_URIS: ReadonlyMap<string, string> = new Map(
  [ALL_USERS, AUTHENTICATED_USERS].map((group) => [group, `http://acs.amazonaws.com/groups/global/${group}`]),
);

/** The grants beside the owner's. Every object belongs to its bucket's owner, so the `bucket-owner-` ones are private. */
const CANNED_ACLS = new Map<string, AclGrant[]>([
  ['private', []],
  ['bucket-owner-read', []],
  ['bucket-owner-full-control', []],
  ['public-read', [{ permission: 'READ', grantee: ALL_USERS }]],
  [
    'public-read-write',
    [
      { permission: 'READ', grantee: ALL_USERS },
      { permission: 'WRITE', grantee: ALL_USERS },
    ],
  ],
  ['authenticated-read', [{ permission: 'READ', grantee: AUTHENTICATED_USERS }]],
]);
/** These give a right to one of AWS's services. */
const SERVICE_ACLS = ['aws-exec-read', 'log-delivery-write'];

const GRANT_ITEM = /^\s*(id|uri|emailAddress)\s*=\s*(?:"([^"]+)"|([^\s"]+))\s*$/i;
const MAX_QUOTED_LENGTH = 300;

const quoted = (text: string): string => JSON.stringify(text.slice(0, MAX_QUOTED_LENGTH));
const malformedAcl = (why: string): S3Error => new S3Error('MalformedACLError', `The ACL is refused: ${why}`);

function checkCount(count: number): void {
  if (count > MAX_ACL_GRANTS) throw malformedAcl(`it has more than ${MAX_ACL_GRANTS} grants.`);
}

function groupAt(uri: string): string {
  const [group] = [...GROUP_URIS].find(([, known]) => known === uri) ?? [];
  if (group) return group;
  throw invalidArgument('URI', `${quoted(uri)} names neither ${ALL_USERS} nor ${AUTHENTICATED_USERS}`);
}

function userWith({ proxy, name, owner }: AclContext, id: string): string {
  if (id === owner || id === name.account) return ACL_OWNER;
  if (proxy.auth.findUser(id)) return id;
  throw invalidArgument('ID', `${quoted(id)} names no user. A user's id is ACCOUNT:USER`);
}

function cannedAcl(name: string): AclGrant[] {
  const grants = CANNED_ACLS.get(name);
  if (grants) return [...PRIVATE_ACL, ...grants];
  if (SERVICE_ACLS.includes(name)) throw notImplemented(`the canned ACL ${name}`);
  throw invalidArgument('x-amz-acl', `must be one of ${[...CANNED_ACLS.keys()].join(', ')}`);
}

function grantsInHeader(context: AclContext, headers: Headers, permission: AclPermission): AclGrant[] {
  const header = `x-amz-grant-${permission.toLowerCase().replace('_', '-')}`;
  const value = headers[header];
  return (value ? readable(value).split(',') : []).map((item) => {
    const [, kind, inQuotes, bare = ''] = GRANT_ITEM.exec(item) ?? [];
    if (!kind) throw invalidArgument(header, 'must be a list of id="ACCOUNT:USER" and uri="URI"');
    if (kind.toLowerCase() === 'emailaddress') throw new S3Error('UnresolvableGrantByEmailAddress');
    const who = inQuotes ?? bare;
    return { permission, grantee: kind.toLowerCase() === 'id' ? userWith(context, who) : groupAt(who) };
  });
}

/** Undefined if the headers ask for no ACL. */
export function aclInHeaders(context: AclContext, headers: Headers): AclGrant[] | undefined {
  const canned = headers['x-amz-acl']?.toLowerCase();
  const grants = ACL_PERMISSIONS.flatMap((permission) => grantsInHeader(context, headers, permission));
  checkCount(grants.length);
  if (canned && grants.length > 0)
    throw new S3Error(
      'InvalidRequest',
      'A request takes a canned ACL or x-amz-grant- headers, and not both.',
    );
  if (canned) return cannedAcl(canned);
  return grants.length > 0 ? grants : undefined;
}

function childOf(parent: XmlElement | undefined, name: string): XmlElement | undefined {
  const [child, another] = parent?.children.filter((each) => each.name === name) ?? [];
  if (another) throw malformedAcl(`<${parent?.name}> takes one <${name}>.`);
  return child;
}

/** Some clients send the elements that they do not use, but empty. */
const textOf = (parent: XmlElement | undefined, name: string): string | undefined =>
  childOf(parent, name)?.text.trim() || undefined;

/** Each admin sees itself as the owner, so a document that one of them has read names that admin. */
function checkOwner({ proxy, name: { account } }: AclContext, id: string | undefined): void {
  if (id === undefined || id === account) return;
  if (rightByRole(proxy.auth.findUser(id), { action: 'write', account }) === 'owner') return;
  throw new S3Error('AccessDenied', `An ACL cannot change the owner, which is ${account}.`);
}

/** `swiftGrants` may name Swift's groups, which are not users, and a client sends back what it was shown. */
export function aclInDocument(
  context: AclContext,
  root: XmlElement,
  swiftGrants: readonly AclGrant[],
): AclGrant[] {
  const list = childOf(root, 'AccessControlList');
  if (!list) throw malformedAcl('it has no <AccessControlList>.');
  checkCount(list.children.length - swiftGrants.length);
  checkOwner(context, textOf(childOf(root, 'Owner'), 'ID'));
  return itemsOf(list, 'Grant').map((grant) => {
    const permission = ACL_PERMISSIONS.find((each) => each === textOf(grant, 'Permission'));
    if (!permission) throw malformedAcl(`a <Permission> is one of ${ACL_PERMISSIONS.join(', ')}.`);
    const [id, uri, email] = ['ID', 'URI', 'EmailAddress'].map((name) =>
      textOf(childOf(grant, 'Grantee'), name),
    );
    if (uri && !id) return { permission, grantee: groupAt(uri) };
    if (id && !uri) {
      const isSwifts = swiftGrants.some((each) => each.grantee === id && each.permission === permission);
      return { permission, grantee: isSwifts ? id : userWith(context, id) };
    }
    if (email) throw new S3Error('UnresolvableGrantByEmailAddress');
    throw malformedAcl('a <Grantee> has either an <ID> or a <URI>.');
  });
}
