import { isIPv4 } from 'node:net';
import { type Action, formatS3Acl, PRIVATE_ACL } from '#auth';
import { createContainer, isEmptySettings, readContainer, removeBucket, unlessMissing } from '#gateway';
import { FeatureRefusal } from '#settings';
import type { HttpReply } from '../../http/types.js';
import { escapeMarkup } from '../../shared/escape.js';
import { aclInHeaders } from '../acl/grants.js';
import type { S3Call } from '../call.js';
import { S3Error } from '../errors.js';
import { textsOf } from '../payload/parse-xml.js';
import { readXml } from '../payload/payload.js';
import { rootElement, xmlReply } from '../xml.js';
import { lockSettingsIn } from './object-lock.js';
import { ownershipIn } from './ownership.js';

const DEFAULT_REGION = 'us-east-1';
/** Only a label, for clients that ask where a bucket is. The container's policy places the data. */
const REGION = 'x-container-meta-s3-region';

export function isNewBucketName(name: string): boolean {
  return /^[a-z\d][a-z\d.-]{1,61}[a-z\d]$/.test(name) && !/\.[.-]|-\./.test(name) && !isIPv4(name);
}

async function regionOf({ caller, bucket }: S3Call, action: Action): Promise<string | undefined> {
  return (await readContainer(caller, action, bucket, { fresh: true })).metadata[REGION];
}

export async function createBucket(call: S3Call): Promise<HttpReply> {
  const { caller, bucket, signer } = call;
  const configuration = await readXml(call, 'CreateBucketConfiguration');
  const region =
    (configuration && textsOf(configuration, ['LocationConstraint']).LocationConstraint) || DEFAULT_REGION;
  if (region !== DEFAULT_REGION && region !== signer?.region)
    throw new S3Error('IllegalLocationConstraintException');
  // Clients "create" a bucket before they use it, and a container of any name may be used.
  if (await unlessMissing(readContainer(caller, 's3:CreateBucket', bucket, { fresh: true })))
    throw new S3Error('BucketAlreadyOwnedByYou');
  if (!isNewBucketName(bucket.container)) throw new S3Error('InvalidBucketName');
  const metadata: Record<string, string> = region === DEFAULT_REGION ? {} : { [REGION]: region };
  const acl = formatS3Acl(aclInHeaders(call, call.headers) ?? PRIVATE_ACL);
  const settings = { acl, ownership: ownershipIn(call.headers), ...lockSettingsIn(call.headers) };
  const { created } = await createContainer(caller, bucket, { metadata, settings }).catch(
    (error: unknown) => {
      // The first release accepts an ownership and does not keep it. Below the feature level there are no ACLs to turn off.
      if (error instanceof FeatureRefusal && isEmptySettings({ ...settings, ownership: undefined }))
        return createContainer(caller, bucket, { metadata });
      throw error;
    },
  );
  // A racing call has made the bucket, which therefore lacks this call's settings.
  if (!created && !isEmptySettings(settings)) throw new S3Error('BucketAlreadyOwnedByYou');
  return { status: 200, headers: { Location: `/${bucket.container}` } };
}

export async function headBucket(call: S3Call): Promise<HttpReply> {
  // Clients create their bucket unless HeadBucket finds it. If it found a stranger's, their data would go there.
  if (call.mayBeAstray) throw new S3Error('NoSuchBucket');
  const region = await regionOf(call, 's3:ListBucket');
  return { status: 200, headers: { 'x-amz-bucket-region': region ?? DEFAULT_REGION } };
}

export async function getLocation(call: S3Call): Promise<HttpReply> {
  const region = await regionOf(call, 's3:GetBucketLocation');
  return xmlReply(rootElement('LocationConstraint', escapeMarkup(region ?? '')));
}

export async function deleteBucket({ caller, bucket }: S3Call): Promise<HttpReply> {
  await removeBucket(caller, bucket);
  return { status: 204, headers: {} };
}
