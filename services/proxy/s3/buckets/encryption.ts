// The calls that get, put and delete a bucket's default encryption.
import {
  type BucketEncryption,
  deleteBucketEncryption,
  readBucketEncryption,
  setBucketEncryption,
} from '#gateway';
import type { HttpReply } from '../../http/types.js';
import type { S3Call } from '../call.js';
import { rootEncryption } from '../encryption/request.js';
import { S3Error } from '../errors.js';
import { itemsOf, malformed, type XmlElement } from '../payload/parse-xml.js';
import { requireXml } from '../payload/payload.js';
import { childrenOf, choiceIn, textIn } from '../payload/xml-values.js';
import { BODY, type SettingRoutes } from '../routes/route.js';
import { element, fields, rootElement, xmlReply } from '../xml.js';

const ROOT = 'ServerSideEncryptionConfiguration';
const DEFAULT = 'ApplyServerSideEncryptionByDefault';
const METHODS = ['AES256', 'aws:kms', 'aws:kms:dsse'];

function defaultIn(chosen: XmlElement): Pick<BucketEncryption, 'isKms' | 'keyName'> {
  const { SSEAlgorithm, KMSMasterKeyID } = childrenOf(chosen, ['SSEAlgorithm', 'KMSMasterKeyID']);
  const method = textIn(SSEAlgorithm)?.trim() ?? '';
  if (!METHODS.includes(method)) throw malformed('<SSEAlgorithm> is AES256 or aws:kms.');
  const names = { method: 'SSEAlgorithm', keyId: 'KMSMasterKeyID' };
  const { isKms, keyName } = rootEncryption(method, textIn(KMSMasterKeyID)?.trim(), names);
  return { isKms, keyName };
}

function namesCustomerKeys(blocked: XmlElement): boolean {
  return itemsOf(blocked, 'EncryptionType')
    .map((type) => choiceIn(type, 'SSE-C', 'NONE'))
    .includes(true);
}

function configurationIn(root: XmlElement): BucketEncryption {
  const { Rule } = childrenOf(root, ['Rule']);
  if (!Rule) throw malformed(`<${ROOT}> takes one <Rule>.`);
  const rule = childrenOf(Rule, [DEFAULT, 'BucketKeyEnabled', 'BlockedEncryptionTypes']);
  return {
    // As in S3, a rule that names no default means AES256.
    ...(rule[DEFAULT] ? defaultIn(rule[DEFAULT]) : { isKms: false }),
    hasBucketKey: rule.BucketKeyEnabled && choiceIn(rule.BucketKeyEnabled, 'true', 'false'),
    blocksCustomerKeys: rule.BlockedEncryptionTypes && namesCustomerKeys(rule.BlockedEncryptionTypes),
  };
}

async function get({ caller, bucket }: S3Call): Promise<HttpReply> {
  const setting = await readBucketEncryption(caller, bucket);
  if (!setting)
    throw new S3Error('ServerSideEncryptionConfigurationNotFoundError', undefined, {
      BucketName: bucket.container,
    });
  const { isKms, keyName, hasBucketKey = false, blocksCustomerKeys } = setting;
  const blocked = fields({ EncryptionType: blocksCustomerKeys ? 'SSE-C' : 'NONE' });
  const rule = element(
    'Rule',
    element(DEFAULT, fields({ SSEAlgorithm: isKms ? 'aws:kms' : 'AES256', KMSMasterKeyID: keyName })),
    fields({ BucketKeyEnabled: hasBucketKey }),
    blocksCustomerKeys === undefined ? '' : element('BlockedEncryptionTypes', blocked),
  );
  return xmlReply(rootElement(ROOT, rule));
}

async function put(call: S3Call): Promise<HttpReply> {
  await setBucketEncryption(call.caller, call.bucket, configurationIn(await requireXml(call, ROOT)));
  return { status: 200, headers: {} };
}

async function remove({ caller, bucket }: S3Call): Promise<HttpReply> {
  await deleteBucketEncryption(caller, bucket);
  return { status: 204, headers: {} };
}

export const BUCKET_ENCRYPTION: SettingRoutes = {
  get: { when: 'encryption', action: 's3:GetEncryptionConfiguration', run: get },
  put: { when: 'encryption', headers: BODY, action: 's3:PutEncryptionConfiguration', run: put },
  delete: { when: 'encryption', action: 's3:PutEncryptionConfiguration', run: remove },
};
