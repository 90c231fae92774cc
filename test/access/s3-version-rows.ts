// S3's calls on versions and locks. Every key with a preset is read-write in `vault`, and must destroy nothing there.
import { type Fixtures, GOVERNED } from './fixtures.js';
import { doing, reading } from './row.js';
import { copy, deleteObjects, PUBLIC, sendXml, TAGGING } from './s3-rows.js';

const BYPASS = { 'x-amz-bypass-governance-retention': 'true' };
const RETENTION =
  '<Retention><Mode>GOVERNANCE</Mode><RetainUntilDate>2100-01-01T00:00:00Z</RetainUntilDate></Retention>';
const VERSIONING = '<VersioningConfiguration><Status>Enabled</Status></VersioningConfiguration>';
const LOCK =
  '<ObjectLockConfiguration><ObjectLockEnabled>Enabled</ObjectLockEnabled></ObjectLockConfiguration>';
const LIFECYCLE =
  '<LifecycleConfiguration><Rule><Status>Enabled</Status><Filter/><Expiration><Days>99</Days></Expiration></Rule></LifecycleConfiguration>';

const nullVersion = async (at: Fixtures) => `${await at.object()}?versionId=null`;

export const S3_VERSION_ROWS = [
  reading('GetObject of a version', ['read versions'], async (key, at) =>
    key.s3('GET', await nullVersion(at)),
  ),
  reading('GetObjectAttributes of a version', ['read versions'], async (key, at) =>
    key.s3('GET', `${await nullVersion(at)}&attributes`, { 'x-amz-object-attributes': 'ETag' }),
  ),
  reading('GetObjectTagging of a version', ['read versions'], async (key, at) =>
    key.s3('GET', `${await nullVersion(at)}&tagging`),
  ),
  reading(
    'GetObjectAcl of a version',
    ['read versions'],
    async (key, at) => key.s3('GET', `${await nullVersion(at)}&acl`),
    {
      secret: /FULL_CONTROL/,
    },
  ),
  doing('CopyObject from a version', ['read versions'], async (key, at) =>
    copy(key, await nullVersion(at), at.freshScratch),
  ),
  reading(
    'GetObjectRetention',
    [],
    async (key, at) => key.s3('GET', `${await at.governedVersion()}&retention`),
    {
      secret: /GOVERNANCE/,
    },
  ),
  reading(
    'GetObjectLegalHold',
    [],
    async (key, at) => key.s3('GET', `${await at.governedVersion()}&legal-hold`),
    {
      secret: /OFF/,
    },
  ),

  doing('DeleteObject of the null version', ['manage versions'], async (key, at) =>
    key.s3('DELETE', await nullVersion(at)),
  ),
  doing('DeleteObject of a version', ['manage versions'], async (key, at) =>
    key.s3('DELETE', await at.version()),
  ),
  doing('DeleteObjects of a version', ['manage versions'], async (key, at) =>
    deleteObjects(key, await at.version()),
  ),
  doing('DeleteObject with a bypass', ['manage versions'], async (key, at) =>
    key.s3('DELETE', await at.governedVersion(), BYPASS),
  ),
  doing('PutObjectTagging of a version', ['manage versions'], async (key, at) =>
    sendXml(key, 'PUT', `${await at.version()}&tagging`, TAGGING),
  ),
  doing('DeleteObjectTagging of a version', ['manage versions'], async (key, at) =>
    key.s3('DELETE', `${await at.version()}&tagging`),
  ),
  doing('PutObjectAcl of a version', ['manage versions'], async (key, at) =>
    key.s3('PUT', `${await at.version()}&acl`, PUBLIC),
  ),

  doing('PutObject with a retention', ['manage versions'], (key, at) =>
    key.s3('PUT', `vault/${at.id}/fresh`, GOVERNED),
  ),
  doing('CreateMultipartUpload with a legal hold', ['manage versions'], (key, at) =>
    key.s3('POST', `vault/${at.id}/fresh?uploads`, { 'x-amz-object-lock-legal-hold': 'ON' }),
  ),
  doing('PutObjectRetention', ['manage versions'], async (key, at) =>
    sendXml(key, 'PUT', `${await at.version()}&retention`, RETENTION),
  ),
  doing('PutObjectRetention with a bypass', ['manage versions'], async (key, at) =>
    key.s3('PUT', `${await at.governedVersion()}&retention`, BYPASS, RETENTION),
  ),
  doing('PutObjectLegalHold', ['manage versions'], async (key, at) =>
    sendXml(key, 'PUT', `${await at.version()}&legal-hold`, '<LegalHold><Status>ON</Status></LegalHold>'),
  ),

  doing('PutBucketVersioning', ['manage versions'], (key) =>
    sendXml(key, 'PUT', 'vault?versioning', VERSIONING),
  ),
  doing('PutObjectLockConfiguration', ['manage versions'], (key) =>
    sendXml(key, 'PUT', 'vault?object-lock', LOCK),
  ),
  doing('PutBucketLifecycleConfiguration', ['manage versions'], (key) =>
    sendXml(key, 'PUT', 'vault?lifecycle', LIFECYCLE),
  ),
  doing('DeleteBucketLifecycle', ['manage versions'], (key) => key.s3('DELETE', 'vault?lifecycle')),
];
