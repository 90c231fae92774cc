// The calls on a bucket's policy.
import { type AccessPolicy, MAX_POLICY_BYTES, parsePolicy, PolicyError } from '#auth';
import { isBucketPublic, readSettings, setBucketPolicy, writeSetting } from '#gateway';
import type { HttpReply } from '../../http/types.js';
import type { S3Call } from '../call.js';
import { S3Error } from '../errors.js';
import { readDocument } from '../payload/payload.js';
import { BODY, type SettingRoutes } from '../routes/route.js';
import { fields, rootElement, xmlReply } from '../xml.js';

/** The limit on a policy is in UTF-8, and a file in UTF-16 may be twice as long, plus its byte order mark. */
const MAX_BODY_BYTES = 2 * MAX_POLICY_BYTES + 2;

async function getPolicy({ caller, bucket }: S3Call): Promise<HttpReply> {
  const { policy } = await readSettings(caller, 's3:GetBucketPolicy', bucket);
  if (policy === undefined)
    throw new S3Error('NoSuchBucketPolicy', undefined, { BucketName: bucket.container });
  return { status: 200, headers: { 'Content-Type': 'application/json' }, body: policy };
}

async function policyIn(call: S3Call): Promise<AccessPolicy> {
  const tooLong = (): S3Error =>
    new S3Error('MalformedPolicy', `A policy has at most ${MAX_POLICY_BYTES} bytes.`);
  const bytes = await readDocument(call, { limit: MAX_BODY_BYTES, tooLong });
  try {
    return parsePolicy(bytes, { kind: 'bucket', bucket: call.bucket.container });
  } catch (error) {
    throw error instanceof PolicyError ? new S3Error('MalformedPolicy', error.message) : error;
  }
}

async function putPolicy(call: S3Call): Promise<HttpReply> {
  await setBucketPolicy(call.caller, call.bucket, await policyIn(call));
  return { status: 204, headers: {} };
}

async function deletePolicy({ caller, bucket }: S3Call): Promise<HttpReply> {
  await writeSetting(caller, 's3:DeleteBucketPolicy', bucket, 'policy', undefined);
  return { status: 204, headers: {} };
}

export const BUCKET_POLICY: SettingRoutes = {
  get: { when: 'policy', action: 's3:GetBucketPolicy', run: getPolicy },
  put: { when: 'policy', headers: BODY, action: 's3:PutBucketPolicy', run: putPolicy },
  delete: { when: 'policy', action: 's3:DeleteBucketPolicy', run: deletePolicy },
};

export async function getPolicyStatus({ caller, bucket }: S3Call): Promise<HttpReply> {
  return xmlReply(rootElement('PolicyStatus', fields({ IsPublic: await isBucketPublic(caller, bucket) })));
}
