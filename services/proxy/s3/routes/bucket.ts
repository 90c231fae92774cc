// The S3 calls whose URL names a bucket and no key.
import { getAcl, putAcl } from '../acl/calls.js';
import { createBucket, deleteBucket, getLocation, headBucket } from '../buckets/buckets.js';
import { BUCKET_CORS } from '../buckets/cors.js';
import { BUCKET_ENCRYPTION } from '../buckets/encryption.js';
import { BUCKET_LIFECYCLE } from '../buckets/lifecycle.js';
import { listObjects, listObjectVersions } from '../buckets/listings.js';
import { getLockConfiguration, LOCK_ENABLED, putLockConfiguration } from '../buckets/object-lock.js';
import { OWNERSHIP_CONTROLS } from '../buckets/ownership.js';
import { BUCKET_POLICY, getPolicyStatus } from '../buckets/policy.js';
import { PUBLIC_ACCESS_BLOCK } from '../buckets/public-access.js';
import { BUCKET_TAGGING } from '../buckets/tags.js';
import { getVersioning, putVersioning } from '../buckets/versioning.js';
import { listMultipartUploads } from '../multipart/lists.js';
import { batchDeleteAction, deleteObjects } from '../objects/delete.js';
import { BODY, type RouteTable } from './route.js';
import { UNSET_ROUTES } from './unset.js';

const SETTINGS = [
  BUCKET_CORS,
  BUCKET_ENCRYPTION,
  BUCKET_LIFECYCLE,
  BUCKET_POLICY,
  OWNERSHIP_CONTROLS,
  PUBLIC_ACCESS_BLOCK,
  BUCKET_TAGGING,
];

export const BUCKET_ROUTES: RouteTable = {
  GET: [
    { when: 'acl', action: 's3:GetBucketAcl', run: getAcl },
    { when: 'location', action: 's3:GetBucketLocation', run: getLocation },
    { when: 'object-lock', action: 's3:GetBucketObjectLockConfiguration', run: getLockConfiguration },
    { when: 'policyStatus', action: 's3:GetBucketPolicyStatus', run: getPolicyStatus },
    { when: 'uploads', action: 's3:ListBucketMultipartUploads', run: listMultipartUploads },
    { when: 'versioning', action: 's3:GetBucketVersioning', run: getVersioning },
    { when: 'versions', action: 's3:ListBucketVersions', run: listObjectVersions },
    ...SETTINGS.map((routes) => routes.get),
    ...UNSET_ROUTES.getBucket,
    { action: 's3:ListBucket', run: listObjects },
  ],
  HEAD: [{ action: 's3:ListBucket', run: headBucket }],
  PUT: [
    { when: 'acl', headers: BODY, action: 's3:PutBucketAcl', run: putAcl },
    {
      when: 'object-lock',
      headers: BODY,
      action: 's3:PutBucketObjectLockConfiguration',
      run: putLockConfiguration,
    },
    { when: 'versioning', headers: BODY, action: 's3:PutBucketVersioning', run: putVersioning },
    ...SETTINGS.map((routes) => routes.put),
    { setsUp: true, headers: [...BODY, LOCK_ENABLED], action: 's3:CreateBucket', run: createBucket },
  ],
  POST: [
    {
      when: 'delete',
      headers: BODY,
      action: 's3:DeleteObject',
      chooseAction: batchDeleteAction,
      run: deleteObjects,
    },
  ],
  DELETE: [
    ...SETTINGS.map((routes) => routes.delete),
    ...UNSET_ROUTES.deleteBucket,
    { action: 's3:DeleteBucket', run: deleteBucket },
  ],
};
