import { KeyError } from '#encryption';
import { AccessConflict, AccessRefusal, NameTaken, UploadError, VersionError } from '#gateway';
import { type FaultCode, StoreError } from '#protocol';
import { ShareExceeded } from '../http/places.js';
import { element, fields } from './xml.js';

const ERRORS = {
  AccessControlListNotSupported: [400, 'The bucket does not allow ACLs.'],
  AccessDenied: [403, 'Access Denied'],
  AccessForbidden: [403, 'No CORS rule of the bucket allows this origin, method and headers.'],
  AuthorizationHeaderMalformed: [400, 'The Authorization header is malformed.'],
  AuthorizationQueryParametersError: [400, 'The parameters of the presigned URL are malformed.'],
  BadDigest: [400, 'The Content-MD5 does not match the body.'],
  BadRequest: [400, 'The request is not valid.'],
  BucketAlreadyExists: [409, 'A bucket of another account has claimed this name.'],
  BucketAlreadyOwnedByYou: [409, 'The bucket exists already, and is yours.'],
  BucketNotEmpty: [409, 'The bucket is not empty.'],
  ConditionalRequestConflict: [409, 'Another write to this key is under way. Try again.'],
  EntityTooLarge: [400, 'The upload is over the size limit.'],
  EntityTooSmall: [400, 'Every part but the last must have at least 5 MiB.'],
  IllegalLocationConstraintException: [400, 'The location is not the region that the request is signed for.'],
  IncompleteBody: [400, 'The body does not have the length that was declared.'],
  InternalError: [500, 'Apus has a bug. The log has the details.'],
  InvalidAccessKeyId: [403, 'The store has no access key with this id.'],
  InvalidArgument: [400, 'An argument is not valid.'],
  InvalidBucketAclWithObjectOwnership: [400, 'A bucket with an ACL cannot have ACLs turned off.'],
  InvalidBucketName: [400, 'A new bucket needs a DNS name of 3 to 63 lower-case characters.'],
  InvalidBucketState: [409, 'The request is not valid in the present state of the bucket.'],
  InvalidDigest: [400, 'The Content-MD5 is not 16 bytes in base64.'],
  InvalidEncryptionAlgorithmError: [400, "A client's own key is for AES256."],
  InvalidObjectState: [409, 'The object cannot be read as it is stored.'],
  InvalidPart: [400, 'A part was not uploaded, or has another ETag or checksum.'],
  InvalidPartNumber: [416, 'The object has no part with that number.'],
  InvalidPartOrder: [400, 'The parts must be listed in ascending order.'],
  InvalidPolicyDocument: [400, "The form's policy is not valid."],
  InvalidRange: [416, 'The requested range is not satisfiable.'],
  InvalidRequest: [400, 'The request is not valid.'],
  InvalidRetentionPeriod: [400, 'The default retention period is not valid.'],
  InvalidStorageClass: [400, 'Apus has only one storage class.'],
  InvalidTag: [400, 'A tag is not valid.'],
  InvalidURI: [400, 'The URL must be percent-encoded UTF-8, without NUL.'],
  'KMS.NotFoundException': [400, 'The store has no root key of this name.'],
  KeyTooLongError: [400, 'A key has at most 1024 bytes.'],
  MalformedACLError: [400, 'The ACL is not valid.'],
  MalformedPolicy: [400, 'The policy is not valid.'],
  MalformedPOSTRequest: [400, 'The body is not well-formed multipart/form-data.'],
  MalformedTrailerError: [400, 'The trailer is not the one that x-amz-trailer announced.'],
  MalformedXML: [400, 'The XML is not well-formed, or not what this call takes.'],
  MaxMessageLengthExceeded: [400, 'The body is too long.'],
  MaxPostPreDataLengthExceededError: [400, "The fields before the form's file are too large."],
  MetadataConfigurationNotFound: [404, 'The bucket has no metadata configuration.'],
  MetadataTooLarge: [400, 'The metadata is over the size limit.'],
  MethodNotAllowed: [405, 'This method is not allowed on this resource.'],
  MissingContentLength: [411, 'The length of the body must be declared.'],
  MissingSecurityHeader: [400, 'The call needs x-amz-acl, an x-amz-grant- header or an ACL in its body.'],
  NoSuchBucket: [404, 'The specified bucket does not exist.'],
  NoSuchBucketPolicy: [404, 'The bucket policy does not exist.'],
  NoSuchConfiguration: [404, 'The bucket has no configuration with this id.'],
  NoSuchCORSConfiguration: [404, 'The CORS configuration does not exist.'],
  NoSuchKey: [404, 'The specified key does not exist.'],
  NoSuchLifecycleConfiguration: [404, 'The lifecycle configuration does not exist.'],
  NoSuchObjectLockConfiguration: [404, 'The specified object does not have an ObjectLock configuration.'],
  NoSuchPublicAccessBlockConfiguration: [404, 'The bucket has no public access block.'],
  NoSuchTagSet: [404, 'The TagSet does not exist.'],
  NoSuchUpload: [404, 'The upload does not exist. It may have been completed or aborted.'],
  NoSuchVersion: [404, 'The specified version does not exist.'],
  NoSuchWebsiteConfiguration: [404, 'The bucket has no website configuration.'],
  NotImplemented: [501, 'Apus does not implement this.'],
  ObjectLockConfigurationNotFoundError: [404, 'Object Lock configuration does not exist for this bucket.'],
  OperationAborted: [409, 'A conflicting operation is under way. Try again.'],
  OwnershipControlsNotFoundError: [404, 'The bucket has no ownership controls.'],
  PreconditionFailed: [412, 'At least one of the preconditions does not hold.'],
  ReplicationConfigurationNotFoundError: [404, 'The replication configuration was not found.'],
  RequestTimeout: [400, 'The body stopped arriving.'],
  RequestTimeTooSkewed: [403, "The request's time is more than 15 minutes from the server's."],
  ServerSideEncryptionConfigurationNotFoundError: [404, 'The bucket has no encryption configuration.'],
  ServiceUnavailable: [503, 'Too few devices answered. Try again.'],
  SignatureDoesNotMatch: [403, 'The signature does not match. Check the access key and its secret.'],
  SlowDown: [503, 'Please reduce your request rate.'],
  StorageFull: [507, 'The disks have no room.'],
  UnexpectedContent: [400, 'The call takes an ACL in its headers or in its body, and not in both.'],
  UnresolvableGrantByEmailAddress: [
    400,
    'Users have no e-mail addresses. Name a grantee by its id, ACCOUNT:USER.',
  ],
  UserKeyMustBeSpecified: [400, 'Every <Object> needs a <Key> that is not empty.'],
  XAmzContentSHA256Mismatch: [400, 'The x-amz-content-sha256 header does not match the body.'],
} as const;

export type ErrorCode = keyof typeof ERRORS;

/** A StoreError, so that it passes unchanged through the object core when a body throws it. */
export class S3Error extends StoreError {
  constructor(
    readonly s3Code: ErrorCode,
    message: string = ERRORS[s3Code][1],
    /** Further elements of the error document. */
    readonly elements: Record<string, string | number> = {},
  ) {
    super(ERRORS[s3Code][0] === 503 ? 'busy' : 'bad-request', message);
    this.message = message;
  }

  override get status(): number {
    return ERRORS[this.s3Code][0];
  }

  describe(more: Record<string, string | undefined>): string {
    return element('Error', fields({ Code: this.s3Code, Message: this.message, ...this.elements, ...more }));
  }
}

export function notImplemented(what: string): S3Error {
  return new S3Error('NotImplemented', `Apus does not implement ${what}.`);
}

export function invalidArgument(name: string, why: string): S3Error {
  return new S3Error('InvalidArgument', `${name} ${why}.`, { ArgumentName: name });
}

/** Faults that S3's standard message describes fully. */
const PLAIN: Partial<Record<FaultCode, ErrorCode>> = {
  unauthorized: 'AccessDenied',
  forbidden: 'AccessDenied',
  'not-found': 'NoSuchKey',
  'no-container': 'NoSuchBucket',
  'no-account': 'NoSuchBucket',
  'body-timeout': 'RequestTimeout',
  'not-empty': 'BucketNotEmpty',
  contended: 'ConditionalRequestConflict',
  'precondition-failed': 'PreconditionFailed',
  'bad-etag': 'BadDigest',
  'short-body': 'IncompleteBody',
  internal: 'InternalError',
  busy: 'SlowDown',
  'disk-full': 'StorageFull',
};

/** Faults whose own detail names the cause. */
const DETAILED: Partial<Record<FaultCode, ErrorCode>> = {
  'bad-request': 'InvalidArgument',
  'too-large': 'EntityTooLarge',
  conflict: 'InvalidObjectState',
};

const ACCESS_CONFLICTS: Record<AccessConflict['reason'], ErrorCode> = {
  'public-blocked': 'AccessDenied',
  'acls-off': 'AccessControlListNotSupported',
  'acl-in-use': 'InvalidBucketAclWithObjectOwnership',
};

function fromVersionError({ reason, message }: VersionError): S3Error {
  switch (reason) {
    case 'invalid-id':
    case 'past-date':
      return new S3Error('InvalidArgument', `${message}.`);
    case 'no-version':
      return new S3Error('NoSuchVersion');
    case 'latest-is-marker':
      return new S3Error('NoSuchKey');
    case 'is-marker':
      return new S3Error('MethodNotAllowed', `${message}.`, { ResourceType: 'DeleteMarker' });
    case 'not-enabled':
    case 'has-lock':
      return new S3Error('InvalidBucketState', `${message}.`);
    case 'no-lock':
      // Clients such as mc know this case by S3's very words.
      return new S3Error('InvalidRequest', 'Bucket is missing Object Lock Configuration');
    case 'invalid-period':
      return new S3Error('InvalidRetentionPeriod', `${message}.`);
  }
}

function fromUploadError({ reason, part }: UploadError): S3Error {
  const elements = {
    ...(part && { PartNumber: part.number }),
    ...(part?.size !== undefined && { ProposedSize: part.size }),
  };
  switch (reason) {
    case 'no-upload':
      return new S3Error('NoSuchUpload');
    case 'invalid-part':
      return new S3Error('InvalidPart', undefined, elements);
    case 'part-too-small':
      return new S3Error('EntityTooSmall', undefined, elements);
    case 'part-too-large':
      return new S3Error('EntityTooLarge', 'A part has at most 5 GiB.');
    case 'too-slow':
      return new S3Error('SlowDown', 'The devices were too slow. Try again.');
  }
}

const KEY_ERRORS: Record<KeyError['reason'], ErrorCode> = {
  'missing-key': 'ServiceUnavailable',
  'wrong-key': 'ServiceUnavailable',
  'no-current-key': 'ServiceUnavailable',
  'unknown-key': 'KMS.NotFoundException',
  'customer-key-needed': 'InvalidRequest',
  'customer-key-unexpected': 'InvalidRequest',
  'wrong-customer-key': 'AccessDenied',
};

export function toS3Error(error: StoreError): S3Error {
  if (error instanceof S3Error) return error;
  if (error instanceof UploadError) return fromUploadError(error);
  if (error instanceof VersionError) return fromVersionError(error);
  if (error instanceof KeyError) return new S3Error(KEY_ERRORS[error.reason], `${error.message}.`);
  if (error.code === 'locked')
    return new S3Error('AccessDenied', 'Object lock protects this version, by a retention or a legal hold.');
  if (error instanceof AccessRefusal) return new S3Error('AccessDenied', `Access Denied. ${error.detail}.`);
  if (error instanceof AccessConflict) return new S3Error(ACCESS_CONFLICTS[error.reason], error.message);
  if (error instanceof NameTaken) return new S3Error('BucketAlreadyExists', error.message);
  if (error instanceof ShareExceeded) return new S3Error('SlowDown', error.message);
  const [plain, detailed] = [PLAIN[error.code], DETAILED[error.code]];
  if (plain) return new S3Error(plain);
  if (detailed) return new S3Error(detailed, error.detail);
  // The detail may name the hidden container.
  return new S3Error('ServiceUnavailable', error.message.slice(error.detail.length + 2));
}
