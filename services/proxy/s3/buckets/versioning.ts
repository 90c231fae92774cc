// The calls that get and put a bucket's versioning.
import { readVersioning, setVersioning } from '#gateway';
import type { HttpReply } from '../../http/types.js';
import type { S3Call } from '../call.js';
import { S3Error } from '../errors.js';
import { malformed, textsOf } from '../payload/parse-xml.js';
import { requireXml } from '../payload/payload.js';
import { fields, rootElement, xmlReply } from '../xml.js';

const ROOT = 'VersioningConfiguration';

/** An empty configuration is S3's way to say that versioning was never turned on. */
export async function getVersioning({ caller, bucket }: S3Call): Promise<HttpReply> {
  return xmlReply(rootElement(ROOT, fields({ Status: await readVersioning(caller, bucket) })));
}

export async function putVersioning(call: S3Call): Promise<HttpReply> {
  const { Status, MfaDelete = 'Disabled' } = textsOf(await requireXml(call, ROOT), ['Status', 'MfaDelete']);
  const [status, mfaDelete] = [Status?.trim(), MfaDelete.trim()];
  if (mfaDelete === 'Enabled')
    throw new S3Error(
      'NotImplemented',
      'Apus does not implement MFA delete. Protect versions with object lock, or with keys that lack s3:DeleteObjectVersion.',
    );
  if (mfaDelete !== 'Disabled') throw malformed('<MfaDelete> is Enabled or Disabled.');
  if (status !== 'Enabled' && status !== 'Suspended') throw malformed('<Status> is Enabled or Suspended.');
  await setVersioning(call.caller, call.bucket, status);
  return { status: 200, headers: {} };
}
