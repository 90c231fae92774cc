import { isIPv4 } from 'node:net';
import type { HttpReply } from '../../http/types.js';
import { unlessMissing } from '../../shared/authorize.js';
import { escapeMarkup } from '../../shared/text.js';
import type { S3Call } from '../call.js';
import { S3Error } from '../errors.js';
import { PartStore } from '../multipart/part-store.js';
import { textsOf } from '../payload/parse-xml.js';
import { readXml } from '../payload/payload.js';
import { rootElement, xmlReply } from '../xml.js';

const DEFAULT_REGION = 'us-east-1';
/** Only a label, for clients that ask where a bucket is. The container's policy places the data. */
const REGION = 'x-container-meta-s3-region';
/** The sweep ends any further uploads of a deleted bucket, once they count as abandoned. */
const MAX_UPLOADS_ENDED = 1000;

export function isNewBucketName(name: string): boolean {
  return /^[a-z\d][a-z\d.-]{1,61}[a-z\d]$/.test(name) && !/\.[.-]|-\./.test(name) && !isIPv4(name);
}

async function regionOf({ backend, txn, bucket }: S3Call): Promise<string | undefined> {
  return (await backend.catalog.container(txn, bucket, { fresh: true })).metadata[REGION];
}

export async function createBucket(call: S3Call): Promise<HttpReply> {
  const { backend, txn, bucket, signer } = call;
  const configuration = await readXml(call, 'CreateBucketConfiguration');
  const region =
    (configuration && textsOf(configuration, ['LocationConstraint']).LocationConstraint) || DEFAULT_REGION;
  if (region !== DEFAULT_REGION && region !== signer.region)
    throw new S3Error('IllegalLocationConstraintException');
  // Clients "create" a bucket before they use it, and a container of any name may be used.
  if (await unlessMissing(backend.catalog.container(txn, bucket, { fresh: true })))
    throw new S3Error('BucketAlreadyOwnedByYou');
  if (!isNewBucketName(bucket.container)) throw new S3Error('InvalidBucketName');
  await backend.catalog.putContainer(txn, bucket, {
    metadata: region === DEFAULT_REGION ? {} : { [REGION]: region },
  });
  return { status: 200, headers: { Location: `/${bucket.container}` } };
}

export async function headBucket(call: S3Call): Promise<HttpReply> {
  return { status: 200, headers: { 'x-amz-bucket-region': (await regionOf(call)) ?? DEFAULT_REGION } };
}

export async function getLocation(call: S3Call): Promise<HttpReply> {
  return xmlReply(rootElement('LocationConstraint', escapeMarkup((await regionOf(call)) ?? '')));
}

/** An empty configuration is S3's way to say that versioning was never turned on. */
export async function getVersioning({ backend, txn, bucket }: S3Call): Promise<HttpReply> {
  await backend.catalog.container(txn, bucket, { fresh: true });
  return xmlReply(rootElement('VersioningConfiguration', ''));
}

export async function deleteBucket({ backend, txn, bucket, collector }: S3Call): Promise<HttpReply> {
  const store = new PartStore(backend, txn, bucket);
  // Listed first, so that none is an upload to a later bucket of the same name.
  const uploads = [];
  for await (const upload of store.openUploads()) if (uploads.push(upload) === MAX_UPLOADS_ENDED) break;
  await backend.catalog.deleteContainer(txn, bucket);
  for (const upload of uploads) collector.end(upload);
  return { status: 204, headers: {} };
}
