// The S3 calls whose URL names a key.
import { getAcl, putAcl } from '../acl/calls.js';
import { ENCRYPTION_HEADERS, SOURCE_CUSTOMER_HEADERS } from '../encryption/names.js';
import { completeMultipartUpload } from '../multipart/complete.js';
import { listParts } from '../multipart/lists.js';
import {
  abortMultipartUpload,
  createMultipartUpload,
  uploadPart,
  uploadPartCopy,
} from '../multipart/uploads.js';
import { COPY_SOURCE, copyObject } from '../objects/copy.js';
import { deleteObject } from '../objects/delete.js';
import { getObject, headObject } from '../objects/get.js';
import { getObjectAttributes } from '../objects/get-attributes.js';
import { getLegalHold, getRetention, LOCK_HEADERS, putLegalHold, putRetention } from '../objects/lock.js';
import { putObject } from '../objects/put.js';
import { deleteTagging, getTagging, putTagging } from '../objects/tags.js';
import { BODY, type RouteTable } from './route.js';

const VERSION = ['versionId'];
const WRITE_CONDITIONS = ['if-match', 'if-none-match'];
const SOURCE_CONDITIONS = [...WRITE_CONDITIONS, 'if-modified-since', 'if-unmodified-since'];
const SOURCE = [
  COPY_SOURCE,
  ...SOURCE_CONDITIONS.map((condition) => `${COPY_SOURCE}-${condition}`),
  ...Object.values(SOURCE_CUSTOMER_HEADERS),
];

export const OBJECT_ROUTES: RouteTable = {
  GET: [
    { when: 'acl', params: VERSION, action: 's3:GetObjectAcl', run: getAcl },
    { when: 'attributes', params: VERSION, action: 's3:GetObjectAttributes', run: getObjectAttributes },
    { when: 'tagging', params: VERSION, action: 's3:GetObjectTagging', run: getTagging },
    { when: 'uploadId', action: 's3:ListMultipartUploadParts', run: listParts },
    { when: 'legal-hold', params: VERSION, action: 's3:GetObjectLegalHold', run: getLegalHold },
    { when: 'retention', params: VERSION, action: 's3:GetObjectRetention', run: getRetention },
    {
      params: [...VERSION, 'partNumber'],
      headers: ENCRYPTION_HEADERS,
      action: 's3:GetObject',
      run: getObject,
    },
  ],
  HEAD: [
    {
      params: [...VERSION, 'partNumber'],
      headers: ENCRYPTION_HEADERS,
      action: 's3:GetObject',
      run: headObject,
    },
  ],
  PUT: [
    { when: 'acl', params: VERSION, headers: BODY, action: 's3:PutObjectAcl', run: putAcl },
    { when: 'tagging', params: VERSION, headers: BODY, action: 's3:PutObjectTagging', run: putTagging },
    {
      when: 'legal-hold',
      params: VERSION,
      headers: BODY,
      action: 's3:PutObjectLegalHold',
      run: putLegalHold,
    },
    { when: 'retention', params: VERSION, headers: BODY, action: 's3:PutObjectRetention', run: putRetention },
    {
      when: 'uploadId',
      copies: true,
      params: ['partNumber'],
      headers: [...SOURCE, `${COPY_SOURCE}-range`, ...ENCRYPTION_HEADERS],
      action: 's3:PutObject',
      run: uploadPartCopy,
    },
    {
      when: 'uploadId',
      params: ['partNumber'],
      headers: [...BODY, ...ENCRYPTION_HEADERS],
      action: 's3:PutObject',
      run: uploadPart,
    },
    {
      copies: true,
      setsUp: true,
      headers: [...SOURCE, ...WRITE_CONDITIONS, ...LOCK_HEADERS, ...ENCRYPTION_HEADERS],
      action: 's3:PutObject',
      run: copyObject,
    },
    {
      setsUp: true,
      headers: [...BODY, ...WRITE_CONDITIONS, ...LOCK_HEADERS, ...ENCRYPTION_HEADERS],
      action: 's3:PutObject',
      run: putObject,
    },
  ],
  POST: [
    {
      when: 'uploads',
      setsUp: true,
      headers: [...LOCK_HEADERS, ...ENCRYPTION_HEADERS],
      action: 's3:PutObject',
      run: createMultipartUpload,
    },
    {
      when: 'uploadId',
      headers: [...BODY, ...WRITE_CONDITIONS, ...ENCRYPTION_HEADERS],
      action: 's3:PutObject',
      run: completeMultipartUpload,
    },
  ],
  DELETE: [
    { when: 'tagging', params: VERSION, action: 's3:DeleteObjectTagging', run: deleteTagging },
    { when: 'uploadId', action: 's3:AbortMultipartUpload', run: abortMultipartUpload },
    {
      params: VERSION,
      headers: ['if-match', 'x-amz-if-match-size', 'x-amz-if-match-last-modified-time'],
      action: 's3:DeleteObject',
      run: deleteObject,
    },
  ],
};
