// The calls that get and put the ACL of a bucket or an object. They also show the container's Swift ACLs, but never
// change them.
import { ACL_OWNER, type AclGrant, formatS3Acl, grantGives, isPublicGrant, isSameGrant } from '#auth';
import { readAcl, setBucketAcl, setObjectAcl } from '#gateway';
import type { HttpReply } from '../../http/types.js';
import type { S3Call } from '../call.js';
import { S3Error } from '../errors.js';
import { readXml } from '../payload/payload.js';
import { versionHeaders } from '../version-headers.js';
import { element, fields, identity, rootElement, xmlReply } from '../xml.js';
import { aclInDocument, aclInHeaders, GROUP_URIS } from './grants.js';

const XSI = 'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"';

function grantElement({ permission, grantee }: AclGrant, owner: string): string {
  const URI = GROUP_URIS.get(grantee);
  const [type, who] = URI
    ? ['Group', fields({ URI })]
    : ['CanonicalUser', identity(grantee === ACL_OWNER ? owner : grantee)];
  return element(
    'Grant',
    `<Grantee ${XSI} xsi:type="${type}">${who}</Grantee>`,
    fields({ Permission: permission }),
  );
}

export async function getAcl({ caller, name, owner, version }: S3Call): Promise<HttpReply> {
  const { grants, swiftGrants, versionId } = await readAcl(
    caller,
    name.object ? 's3:GetObjectAcl' : 's3:GetBucketAcl',
    name,
    version,
  );
  const groupsFirst = grants.toSorted((a, b) => Number(isPublicGrant(b)) - Number(isPublicGrant(a)));
  const shown = [...groupsFirst, ...swiftGrants].map((grant) => grantElement(grant, owner));
  return xmlReply(
    rootElement('AccessControlPolicy', [
      element('Owner', identity(owner)),
      element('AccessControlList', ...shown),
    ]),
    versionHeaders({ versionId }),
  );
}

/** A client who asks for an ACL without one of Swift's grants must not believe that the grant is gone. */
function expectSwiftGrantsKept(
  { name }: S3Call,
  wanted: readonly AclGrant[],
  swiftGrants: readonly AclGrant[],
): void {
  // WRITE means nothing on an object.
  const relevant = swiftGrants.filter(({ permission }) => !name.object || permission === 'READ');
  if (
    relevant.every(({ permission, grantee }) =>
      wanted.some((grant) => grantGives(grant, permission, grantee)),
    )
  )
    return;
  throw new S3Error(
    'NotImplemented',
    "The container's Swift ACLs give rights that this ACL lacks, and the S3 API cannot take them away. " +
      'Remove X-Container-Read and X-Container-Write through the Swift API first.',
  );
}

/** If Swift's grants were stored when a client sends them back, they would outlast Swift's ACL, and lose its limits. */
function withoutSwiftGrants(wanted: readonly AclGrant[], swiftGrants: readonly AclGrant[]): AclGrant[] {
  const rest = [...wanted];
  for (const shown of swiftGrants) {
    const at = rest.findLastIndex((grant) => isSameGrant(grant, shown));
    if (at >= 0) rest.splice(at, 1);
  }
  return rest;
}

export async function putAcl(call: S3Call): Promise<HttpReply> {
  const { caller, name, bucket, version } = call;
  const { swiftGrants } = await readAcl(
    caller,
    name.object ? 's3:PutObjectAcl' : 's3:PutBucketAcl',
    name,
    version,
  );
  const ofHeaders = aclInHeaders(call, call.headers);
  const document = await readXml(call, 'AccessControlPolicy');
  const wanted = document ? aclInDocument(call, document, swiftGrants) : ofHeaders;
  if (!wanted) throw new S3Error('MissingSecurityHeader');
  if (ofHeaders && formatS3Acl(ofHeaders) !== formatS3Acl(wanted)) throw new S3Error('UnexpectedContent');
  expectSwiftGrantsKept(call, wanted, swiftGrants);
  const grants = document ? withoutSwiftGrants(wanted, swiftGrants) : wanted;
  if (name.object)
    return { status: 200, headers: versionHeaders(await setObjectAcl(caller, name, grants, version)) };
  await setBucketAcl(caller, bucket, grants);
  return { status: 200, headers: {} };
}
