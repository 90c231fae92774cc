import {
  MAX_ACCOUNT_NAME_BYTES,
  MAX_CONTAINER_NAME_BYTES,
  MAX_DYNAMIC_SEGMENTS,
  MAX_LISTING,
  MAX_META_BYTES,
  MAX_META_COUNT,
  MAX_META_NAME_BYTES,
  MAX_META_VALUE_BYTES,
  MAX_SYMLINK_HOPS,
} from '#gateway';
import { MAX_OBJECT_BYTES, MAX_OBJECT_NAME_BYTES } from '#objects';
import type { Topology } from '#ring';
import { MAX_LINE_BYTES } from '../http/head.js';
import type { HttpReply, HttpRequest, ReplyHeaders } from '../http/types.js';
import { MAX_DELETES_PER_REQUEST } from './bulk-delete.js';
import { MAX_FAILED_DELETES } from './deletion.js';
import { MAX_CONTAINERS_PER_EXTRACTION, MAX_FAILED_EXTRACTIONS } from './extract.js';
import { MAX_MANIFEST_BYTES, MAX_MANIFEST_SEGMENTS } from './manifest-input.js';
import { emptyReply, SwiftError } from './replies.js';
import { HEARTBEAT_SECONDS } from './report.js';
import { DIGESTS } from './signatures.js';
import { TEMP_URL_METHODS } from './temp-url.js';

export const API_VERSIONS = ['v1', 'v1.0'];
/** The release whose behaviour this API follows. Clients choose features by it. */
const SWIFT_VERSION = '2.30.1';

function capabilities({ policies }: Topology): object {
  const digests = { allowed_digests: DIGESTS, deprecated_digests: ['sha1'] };
  return {
    swift: {
      version: SWIFT_VERSION,
      strict_cors_mode: true,
      policies: policies
        .filter((policy) => !policy.deprecated)
        .map(({ name, aliases, isDefault }) => ({
          name,
          aliases: [name, ...aliases].join(', '),
          default: isDefault || undefined,
        })),
      allow_account_management: false,
      account_autocreate: true,
      max_file_size: MAX_OBJECT_BYTES,
      max_meta_name_length: MAX_META_NAME_BYTES,
      max_meta_value_length: MAX_META_VALUE_BYTES,
      max_meta_count: MAX_META_COUNT,
      max_meta_overall_size: MAX_META_BYTES,
      max_header_size: MAX_LINE_BYTES,
      max_object_name_length: MAX_OBJECT_NAME_BYTES,
      container_listing_limit: MAX_LISTING,
      account_listing_limit: MAX_LISTING,
      max_account_name_length: MAX_ACCOUNT_NAME_BYTES,
      max_container_name_length: MAX_CONTAINER_NAME_BYTES,
      valid_api_versions: API_VERSIONS,
      extra_header_count: 0,
    },
    tempauth: { account_acls: true },
    slo: {
      max_manifest_segments: MAX_MANIFEST_SEGMENTS,
      max_manifest_size: MAX_MANIFEST_BYTES,
      min_segment_size: 1,
      yield_frequency: HEARTBEAT_SECONDS,
      allow_async_delete: false,
    },
    dlo: { max_segments: MAX_DYNAMIC_SEGMENTS },
    bulk_delete: { max_deletes_per_request: MAX_DELETES_PER_REQUEST, max_failed_deletes: MAX_FAILED_DELETES },
    bulk_upload: {
      max_containers_per_extraction: MAX_CONTAINERS_PER_EXTRACTION,
      max_failed_extractions: MAX_FAILED_EXTRACTIONS,
    },
    tempurl: {
      methods: TEMP_URL_METHODS,
      incoming_remove_headers: ['x-timestamp'],
      incoming_allow_headers: [],
      outgoing_remove_headers: ['x-object-meta-*'],
      outgoing_allow_headers: ['x-object-meta-public-*'],
      ...digests,
    },
    formpost: digests,
    object_versioning: {},
    symlink: { symloop_max: MAX_SYMLINK_HOPS, static_links: true },
    account_quotas: {},
    container_quotas: {},
    list_endpoints: {},
  };
}

/** `others` are the sections of other front ends. */
export function info(
  topology: Topology,
  { method, headers: { origin } }: HttpRequest,
  others: object,
): HttpReply {
  const allowed = { Allow: 'HEAD, GET, OPTIONS' };
  if (method === 'OPTIONS') return emptyReply(200, allowed);
  if (method !== 'GET' && method !== 'HEAD') throw new SwiftError(405, 'Ask with a GET.', allowed);
  const headers: ReplyHeaders = { 'Content-Type': 'application/json; charset=UTF-8' };
  if (origin)
    Object.assign(headers, {
      'Access-Control-Allow-Origin': origin,
      'Access-Control-Expose-Headers': 'x-trans-id',
    });
  return { status: 200, headers, body: JSON.stringify({ ...capabilities(topology), ...others }) };
}
