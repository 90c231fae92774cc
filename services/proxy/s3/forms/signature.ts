// A form's signature, which is among its fields and covers only its policy.
import { SIGV4_ALGORITHM } from '#auth';
import { invalidArgument } from '../errors.js';
import type { SignatureClaim } from '../signature/claim.js';
import { policyClaimV2 } from '../signature/v2.js';
import { policyClaimV4 } from '../signature/v4.js';
import type { S3Target } from '../target.js';
import type { FormFields } from './read-form.js';

const OF_VERSION_4 = ['x-amz-algorithm', 'x-amz-credential', 'x-amz-signature'];
const OF_VERSION_2 = ['awsaccesskeyid', 'signature'];

export interface FormSignature {
  version: NonNullable<S3Target['formSignature']>;
  claim: SignatureClaim;
  /** In base64, as it was signed. */
  policy: string;
}

/** Undefined for an anonymous form. One with any part of a signature is never taken for that. */
export function signatureIn(fields: FormFields): FormSignature | undefined {
  const hasAny = (names: string[]): boolean => names.some((name) => fields.has(name));
  const [isV4, isV2] = [hasAny(OF_VERSION_4), hasAny(OF_VERSION_2)];
  if (!isV4 && !isV2 && !fields.has('policy')) return undefined;
  if (isV4 && isV2) throw invalidArgument('Signature', 'may be given in one version only');
  const field = (name: string): string => {
    const value = fields.get(name.toLowerCase());
    if (!value) throw invalidArgument(name, 'is missing from the form, or comes after its file');
    return value;
  };
  const policy = field('Policy');
  return isV2
    ? { version: 'AWS', claim: policyClaimV2(policy, field), policy }
    : { version: SIGV4_ALGORITHM, claim: policyClaimV4(policy, field), policy };
}
