import { createHmac, hash } from 'node:crypto';
import { ETAG, nameOf, uploadIdIn } from './fixtures.js';
import { andThen, type KeyHolder, secretOf } from './holders.js';
import { doing, reading } from './row.js';

export const TAGGING = '<Tagging><TagSet><Tag><Key>a</Key><Value>b</Value></Tag></TagSet></Tagging>';
const CORS =
  '<CORSConfiguration><CORSRule><AllowedOrigin>*</AllowedOrigin><AllowedMethod>GET</AllowedMethod></CORSRule></CORSConfiguration>';
export const PUBLIC = { 'x-amz-acl': 'public-read' };
const POLICY = JSON.stringify({
  Statement: { Effect: 'Allow', Principal: '*', Action: 's3:GetObject', Resource: 'arn:aws:s3:::scratch/*' },
});

export const sendXml = (key: KeyHolder, method: string, target: string, xml: string) =>
  key.s3(method, target, { 'content-md5': hash('md5', xml, 'base64') }, xml);

export const copy = (key: KeyHolder, from: string, to: string, more = {}) =>
  key.s3('PUT', to, { 'x-amz-copy-source': from, ...more });

function complete(key: KeyHolder, upload: string, etag = ETAG) {
  const part = `<Part><PartNumber>1</PartNumber><ETag>${etag}</ETag></Part>`;
  return sendXml(key, 'POST', upload, `<CompleteMultipartUpload>${part}</CompleteMultipartUpload>`);
}

function uploadInParts(key: KeyHolder, path: string) {
  return andThen(key.s3('POST', `${path}?uploads`), (begun) => {
    const upload = `${path}?uploadId=${uploadIdIn(begun)}`;
    return andThen(key.s3('PUT', `${upload}&partNumber=1`, {}, 'part'), () =>
      complete(key, upload, hash('md5', 'part')),
    );
  });
}

/** DeleteObjects tells of a refused key inside a 200 reply. */
export function deleteObjects(key: KeyHolder, target: string) {
  const [path, versionId] = target.split('?versionId=');
  const { container, object } = nameOf(path!);
  const version = versionId ? `<VersionId>${versionId}</VersionId>` : '';
  const xml = `<Delete><Object><Key>${object}</Key>${version}</Object></Delete>`;
  return andThen(sendXml(key, 'POST', `${container}?delete`, xml), async ({ text }) => ({
    status: text.includes('<Deleted>') ? 200 : text.includes('AccessDenied') ? 403 : 500,
    text,
  }));
}

function postForm(key: KeyHolder, path: string) {
  const { container: bucket, object } = nameOf(path);
  const policy = btoa(
    JSON.stringify({ expiration: '2100-01-01T00:00:00Z', conditions: [{ bucket }, { key: object }] }),
  );
  const signature = createHmac('sha1', secretOf(key.kind.id)).update(policy).digest('base64');
  return key.form(`/${bucket}`, { key: object, AWSAccessKeyId: key.kind.id, policy, signature });
}

export const S3_ROWS = [
  reading('GetObject in scratch', [], async (key, at) => key.s3('GET', await at.scratch())),
  reading('GetObject', ['read'], async (key, at) => key.s3('GET', await at.object())),
  reading('HeadObject', ['read'], async (key, at) => key.s3('HEAD', await at.object())),
  reading('GetObjectAttributes', ['read'], async (key, at) =>
    key.s3('GET', `${await at.object()}?attributes`, { 'x-amz-object-attributes': 'ETag' }),
  ),
  reading('GetObjectTagging', ['read tags'], async (key, at) =>
    key.s3('GET', `${await at.object()}?tagging`),
  ),
  reading('a presigned GET', ['read'], async (key, at) => key.presigned('GET', await at.object())),
  reading('a static large object', ['read'], async (key, at) => key.s3('GET', await at.staticInScratch()), {
    refusedWith: 409,
  }),
  reading(
    'a dynamic large object',
    ['read', 'list'],
    async (key, at) => key.s3('GET', await at.dynamicInScratch()),
    { refusedWith: 409 },
  ),

  reading('ListObjectsV2', ['list'], (key, at) => key.s3('GET', `photos?list-type=2&prefix=${at.prefix}`)),
  reading('ListObjects of the bucket', ['list bucket'], (key) => key.s3('GET', 'photos')),
  reading('ListObjects with a shorter prefix', ['list bucket'], (key) => key.s3('GET', 'photos?prefix=mine')),
  reading('ListObjectVersions', ['list'], (key, at) => key.s3('GET', `photos?versions&prefix=${at.prefix}`)),
  reading('ListObjectVersions of the bucket', ['list bucket'], (key) => key.s3('GET', 'photos?versions')),
  reading('ListBuckets', ['manage'], (key) => key.s3('GET', ''), { refusedWith: 200 }),

  doing('PutObject', ['add'], (key, at) => key.s3('PUT', at.fresh)),
  doing('PutObject over an object', ['overwrite'], async (key, at) => key.s3('PUT', await at.object())),
  doing('PutObject with If-Match', ['overwrite'], async (key, at) =>
    key.s3('PUT', await at.object(), { 'if-match': ETAG }),
  ),
  doing('a presigned PUT over an object', ['overwrite'], async (key, at) =>
    key.presigned('PUT', await at.object()),
  ),
  doing('a form', ['add'], (key, at) => postForm(key, at.fresh)),
  doing('a form over an object', ['overwrite'], async (key, at) => postForm(key, await at.object())),
  doing('PutObject of a public object', ['add', 'manage'], (key, at) => key.s3('PUT', at.fresh, PUBLIC)),
  doing('PutObjectAcl', ['read', 'manage'], async (key, at) =>
    key.s3('PUT', `${await at.object()}?acl`, PUBLIC),
  ),
  doing('PutObjectTagging', ['overwrite'], async (key, at) =>
    sendXml(key, 'PUT', `${await at.object()}?tagging`, TAGGING),
  ),
  doing('DeleteObjectTagging', ['overwrite'], async (key, at) =>
    key.s3('DELETE', `${await at.object()}?tagging`),
  ),
  doing('DeleteObject', ['delete'], async (key, at) => key.s3('DELETE', await at.object())),
  doing('DeleteObjects', ['delete'], async (key, at) => deleteObjects(key, await at.object())),

  doing('CopyObject from an object', ['read'], async (key, at) =>
    copy(key, await at.object(), at.freshScratch, { 'x-amz-tagging-directive': 'REPLACE' }),
  ),
  doing('CopyObject from an object, with its tags', ['read', 'read tags'], async (key, at) =>
    copy(key, await at.object(), at.freshScratch),
  ),
  doing('CopyObject to a free name', ['add'], async (key, at) => copy(key, await at.scratch(), at.fresh)),
  doing('CopyObject over an object', ['overwrite'], async (key, at) =>
    copy(key, await at.scratch(), await at.object()),
  ),
  doing('CopyObject onto itself', ['read', 'read tags', 'overwrite'], async (key, at) =>
    copy(key, await at.object(), await at.object(), { 'x-amz-metadata-directive': 'REPLACE' }),
  ),

  doing('a multipart upload', ['add'], (key, at) => uploadInParts(key, at.fresh)),
  doing('a multipart upload over an object', ['overwrite'], async (key, at) =>
    uploadInParts(key, await at.object()),
  ),
  doing('Complete over an object that came meanwhile', ['overwrite'], async (key, at) =>
    complete(key, await at.overtakenUpload(key)),
  ),
  doing('UploadPartCopy from an object', ['read'], async (key, at) =>
    copy(key, await at.object(), `${await at.uploadInScratch()}&partNumber=1`),
  ),
  doing("UploadPartCopy into another key's upload", ['overwrite'], async (key, at) =>
    copy(key, await at.scratch(), `${await at.upload()}&partNumber=2`),
  ),
  doing("UploadPart into another key's upload", ['overwrite'], async (key, at) =>
    key.s3('PUT', `${await at.upload()}&partNumber=1`),
  ),
  doing("Complete of another key's upload", ['overwrite'], async (key, at) =>
    complete(key, await at.upload()),
  ),
  doing("Abort of another key's upload", ['overwrite'], async (key, at) =>
    key.s3('DELETE', await at.upload()),
  ),
  reading('ListParts', ['add'], async (key, at) => key.s3('GET', await at.upload())),
  reading(
    'ListMultipartUploads',
    ['list'],
    (key, at) => key.s3('GET', `photos?uploads&prefix=${at.prefix}`),
    {
      secret: /overtaken/,
    },
  ),
  reading('ListMultipartUploads of the bucket', ['list bucket'], (key) => key.s3('GET', 'photos?uploads'), {
    secret: /overtaken/,
  }),

  doing('CreateBucket', ['manage'], (key, at) => key.s3('PUT', `new-${at.id}`)),
  doing('DeleteBucket', ['manage'], async (key, at) => key.s3('DELETE', await at.emptyBucket())),
  doing('PutBucketTagging', ['manage'], (key) => sendXml(key, 'PUT', 'scratch?tagging', TAGGING)),
  doing('PutBucketCors', ['manage'], (key) => sendXml(key, 'PUT', 'scratch?cors', CORS)),
  doing('PutBucketAcl', ['own'], (key) => key.s3('PUT', 'scratch?acl', PUBLIC)),
  doing('PutBucketPolicy', ['own'], (key) => key.s3('PUT', 'scratch?policy', {}, POLICY)),
  doing('DeleteBucketPolicy', ['own'], (key) => key.s3('DELETE', 'scratch?policy')),
  doing('DeletePublicAccessBlock', ['own'], (key) => key.s3('DELETE', 'scratch?publicAccessBlock')),
];
