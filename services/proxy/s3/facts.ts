// What a policy's conditions can ask about an S3 request, beyond what every HTTP request has.
import type { RequestFacts } from '#auth';
import { percentDecode, readable } from '#gateway';
import type { S3Target } from './target.js';

const DEFAULT_MAX_KEYS = '1000';

/** Where the API takes several spellings of a value, a condition sees one, so that none of the others slips past it. */
const SPELLINGS: Partial<Record<string, (value: string) => string>> = {
  'x-amz-acl': (value) => value.toLowerCase(),
  'x-amz-storage-class': (value) => value.toUpperCase(),
  'x-amz-copy-source': (value) => percentDecode(value.replace(/\?versionId=.*/s, '')).replace(/^\/+/, ''),
};

function signatureOf({
  headers,
  params,
  formSignature,
}: S3Target): Pick<RequestFacts, 'authType'> & Pick<NonNullable<RequestFacts['s3']>, 'signatureVersion'> {
  if (formSignature) return { authType: 'POST', signatureVersion: formSignature };
  const { authorization } = headers;
  if (authorization)
    return {
      authType: 'REST-HEADER',
      signatureVersion: authorization.startsWith('AWS ') ? 'AWS' : 'AWS4-HMAC-SHA256',
    };
  return {
    authType: 'REST-QUERY-STRING',
    signatureVersion: params.has('AWSAccessKeyId') ? 'AWS' : 'AWS4-HMAC-SHA256',
  };
}

export function s3Facts(target: S3Target, isSigned: boolean): RequestFacts {
  const { headers, params } = target;
  const { authType, signatureVersion } = isSigned ? signatureOf(target) : {};
  const header = (name: string): string | undefined => {
    const value = headers[name];
    return value ? readable(SPELLINGS[name]?.(value) ?? value) : undefined;
  };
  return {
    authType,
    s3: {
      header,
      signatureVersion,
      versionId: params.get('versionId'),
      maxKeys: params.get('max-keys') ?? DEFAULT_MAX_KEYS,
    },
  };
}
