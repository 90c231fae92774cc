// S3's ACL calls. They show the container's Swift ACLs, and change nothing.
import { parseContainerAcl, READ_ACL, WRITE_ACL } from '#auth';
import { readable, readContainer, statObject } from '#gateway';
import type { HttpReply } from '../../http/types.js';
import type { S3Call } from '../call.js';
import { notImplemented } from '../errors.js';
import type { XmlElement } from '../payload/parse-xml.js';
import { readXml } from '../payload/payload.js';
import { element, fields, identity, rootElement, xmlReply } from '../xml.js';

const ALL_USERS = 'http://acs.amazonaws.com/groups/global/AllUsers';

/** The canned ACLs that give nobody else a right. */
export const PRIVATE_ACLS = ['private', 'bucket-owner-read', 'bucket-owner-full-control'];

function grant(Permission: string, type: 'CanonicalUser' | 'Group', who: string): string {
  const grantee = `<Grantee xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:type="${type}">${who}</Grantee>`;
  return element('Grant', grantee, fields({ Permission }));
}

/** The grants that the container's Swift ACLs give to guests. */
async function guestGrants(call: S3Call): Promise<string[]> {
  const { caller, bucket, name } = call;
  const { metadata } = await readContainer(caller, 's3:GetBucketAcl', bucket, { fresh: true });
  if (name.object) await statObject(caller, 's3:GetObjectAcl', name);
  return Object.entries({ READ: READ_ACL, WRITE: WRITE_ACL }).flatMap(([permission, header]) => {
    const { groups, referrers } = parseContainerAcl(metadata[header]);
    const named = groups.filter((group) => group !== '.rlistings');
    const isPublic = referrers.some((referrer) => !referrer.startsWith('-'));
    return [
      ...named.map((group) => grant(permission, 'CanonicalUser', identity(readable(group)))),
      ...(isPublic ? [grant(permission, 'Group', fields({ URI: ALL_USERS }))] : []),
    ];
  });
}

export async function getAcl(call: S3Call): Promise<HttpReply> {
  const owner = identity(call.owner);
  const grants = [grant('FULL_CONTROL', 'CanonicalUser', owner), ...(await guestGrants(call))];
  return xmlReply(
    rootElement('AccessControlPolicy', [element('Owner', owner), element('AccessControlList', ...grants)]),
  );
}

const childrenOf = (parents: readonly XmlElement[], name: string): XmlElement[] =>
  parents.flatMap(({ children }) => children.filter((child) => child.name === name));

function grantsOwnerAlone(policy: XmlElement, owner: string): boolean {
  const grants = childrenOf(childrenOf([policy], 'AccessControlList'), 'Grant');
  const named = [...childrenOf([policy], 'Owner'), ...childrenOf(grants, 'Grantee')];
  const says = (parent: XmlElement, name: string, text: string): boolean =>
    childrenOf([parent], name)[0]?.text.trim() === text;
  return (
    grants.length > 0 &&
    grants.every((each) => says(each, 'Permission', 'FULL_CONTROL')) &&
    named.every((who) => says(who, 'ID', owner))
  );
}

/** Succeeds only where it has nothing to change: a private ACL, on what is private. */
export async function putAcl(call: S3Call): Promise<HttpReply> {
  const guests = await guestGrants(call);
  const policy = await readXml(call, 'AccessControlPolicy');
  const canned = call.headers['x-amz-acl']?.toLowerCase();
  const isPrivate = policy ? grantsOwnerAlone(policy, call.owner) : !!canned;
  if (!isPrivate || (canned && !PRIVATE_ACLS.includes(canned)) || guests.length > 0)
    throw notImplemented("changing an ACL. Set the container's ACLs through the Swift API");
  return { status: 200, headers: {} };
}
