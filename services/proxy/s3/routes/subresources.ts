// The query parameters that make a request another call. Like S3, Apus ignores every other parameter that it does not
// know. These it must not ignore: `DELETE /bucket?lifecycle` would delete the bucket.
import type { S3Call } from '../call.js';
import { notImplemented, S3Error } from '../errors.js';
import { SIGNED_BY_V2 } from '../signature/v2.js';
import type { S3Route } from './route.js';

const words = (text: string): string[] => text.trim().split(/\s+/);

const OF_S3 = new Set(
  words(`abac accelerate acl analytics annotation attributes cors default-storage-class delete encryption
    intelligent-tiering inventory legal-hold lifecycle location logging metadataAnnotationTable metadataConfiguration
    metadataInventoryTable metadataJournalTable metadataTable metrics notification object-lock ownershipControls part
    partNumber policy policyStatus publicAccessBlock renameObject replication requestPayment restore retention select
    select-type tagging torrent uploadId uploads versionId versioning versions website`),
);

/**
 * Those of S3's directory buckets, and of Ceph, MinIO and other stores. Applications add such ordinary words to the
 * URLs of downloads, so they mean nothing on the read of an object.
 */
const OF_OTHERS = new Set(
  words(`append compose events layout mdsearch replication-check replication-metrics replication-reset
    replication-reset-status session symlink usage`),
);

const IN_LOWER_CASE = new Set([...OF_S3, ...OF_OTHERS].map((name) => name.toLowerCase()));

function isSubresource(param: string, { request, name }: S3Call): boolean {
  // A write can destroy data, so there even a sub-resource in the wrong case counts.
  if (request.method !== 'GET' && request.method !== 'HEAD') return IN_LOWER_CASE.has(param.toLowerCase());
  return OF_S3.has(param) || (!name.object && OF_OTHERS.has(param));
}

/** Throws if the request names a sub-resource that the route does not act on. */
export function checkSubresources(call: S3Call, route: Omit<S3Route, 'run'>): void {
  // The bearer of a URL could add such a parameter, and so make another call than the one that was signed.
  if (route.when && call.params.has('AWSAccessKeyId') && !SIGNED_BY_V2.has(route.when))
    throw new S3Error('AccessDenied', `A URL with "${route.when}" needs a signature of version 4.`);
  for (const [param, value] of call.params) {
    if (param === route.when || route.params?.includes(param) || !isSubresource(param, call)) continue;
    // Some clients pass on the `null` of a listing to calls that take no version.
    if (param === 'versionId' && value === 'null') continue;
    throw notImplemented(`the parameter "${param}" of a ${call.request.method}`);
  }
}
