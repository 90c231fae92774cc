import { encryptionOf } from '#encryption';
import {
  ALGORITHM_NAMES,
  completeUpload,
  type Completion,
  type MarkerRecord,
  MAX_PARTS,
  type NamedPart,
  type Part,
} from '#gateway';
import type { HttpReply } from '../../http/types.js';
import { unquoteEtag } from '../../shared/conditions.js';
import type { S3Call } from '../call.js';
import { encryptionHeaders, refuseOtherKey } from '../encryption/reply.js';
import { customerKeyIn } from '../encryption/request.js';
import { invalidArgument, S3Error } from '../errors.js';
import { checksumOf, etagOf, storedChecksum } from '../objects/attributes.js';
import { writeCondition } from '../objects/conditions.js';
import {
  badChecksum,
  type Checksum,
  checksumField,
  checksumIn,
  checksumTypeFor,
  formatChecksum,
  joinChecksums,
  parseChecksum,
  typeOf,
} from '../payload/checksums.js';
import { itemsOf, malformed, textsOf, type XmlElement } from '../payload/parse-xml.js';
import { MAX_LIST_XML_BYTES, readXml } from '../payload/payload.js';
import { newObjectHeaders } from '../version-headers.js';
import { fields, rootElement, xmlReply } from '../xml.js';

const PART_FIELDS = ['PartNumber', 'ETag', ...ALGORITHM_NAMES.map((name) => `Checksum${name}`)];

function namedParts(root: XmlElement | undefined): NamedPart[] {
  const items = root ? itemsOf(root, 'Part') : [];
  if (items.length === 0) throw malformed('an upload needs at least one <Part>.');
  let previous = 0;
  return items.map((item) => {
    const texts = textsOf(item, PART_FIELDS);
    const [digits, etag] = [texts.PartNumber?.trim() ?? '', texts.ETag?.trim()];
    if (!/^\d+$/.test(digits) || etag === undefined) throw malformed('a <Part> needs a number and an ETag.');
    const number = Number(digits);
    if (number < 1 || number > MAX_PARTS)
      throw invalidArgument('PartNumber', `must be from 1 to ${MAX_PARTS}`);
    if (number <= previous) throw new S3Error('InvalidPartOrder');
    previous = number;
    const checksums = ALGORITHM_NAMES.flatMap((algorithm) => {
      const value = texts[`Checksum${algorithm}`]?.trim();
      return value ? [formatChecksum({ algorithm, value })] : [];
    });
    return { number, etag: unquoteEtag(etag).toLowerCase(), checksums };
  });
}

/** The object's checksum, if the upload or the Complete asks for one, compared with what the client expects. */
async function objectChecksum(
  upload: Pick<MarkerRecord, 'algorithm' | 'type'>,
  stored: readonly Part[],
  expected: { checksum: Checksum | undefined; type: string | undefined },
): Promise<Checksum | undefined> {
  const given = expected.checksum;
  const algorithm = upload.algorithm ?? given?.algorithm;
  if (!algorithm) return undefined;
  const parts = stored.map(({ checksum, size }) => ({ checksum: parseChecksum(checksum), size }));
  if (
    (given && given.algorithm !== algorithm) ||
    parts.some(({ checksum }) => checksum?.algorithm !== algorithm)
  )
    throw new S3Error(
      'InvalidRequest',
      'The upload, its parts and the object must have checksums of one algorithm.',
    );
  const type = upload.type ?? checksumTypeFor(algorithm, expected.type);
  if (expected.type && expected.type !== type)
    throw new S3Error('BadDigest', `The upload was created with the checksum type ${type}.`);
  const values = parts.map(({ checksum, size }) => ({ value: checksum?.value ?? '', size }));
  const checksum = await joinChecksums(algorithm, type, values);
  if (given && given.value !== checksum.value && `${given.value}-${parts.length}` !== checksum.value)
    throw badChecksum(algorithm);
  return checksum;
}

async function readCompletion(call: S3Call, isOpen: boolean): Promise<Completion> {
  const { headers } = call;
  const options = { limit: MAX_LIST_XML_BYTES, checksumIsOfObject: true };
  return {
    parts: namedParts(await readXml(call, 'CompleteMultipartUpload', options)),
    // The repeat of a Complete that succeeded writes nothing, so its conditions do not matter.
    condition: isOpen ? writeCondition(headers) : undefined,
    checkSize(size) {
      const declared = headers['x-amz-mp-object-size'];
      if (declared && Number(declared) !== size)
        throw new S3Error(
          'InvalidRequest',
          `The parts have ${size} bytes, not the ${declared} of x-amz-mp-object-size.`,
        );
    },
    async systemMetadata(upload, parts) {
      const expected = { checksum: checksumIn(headers), type: headers['x-amz-checksum-type'] };
      return storedChecksum(await objectChecksum(upload, parts, expected));
    },
  };
}

export async function completeMultipartUpload(call: S3Call): Promise<HttpReply> {
  const { caller, name } = call;
  const customerKey = customerKeyIn(call);
  const read = (isOpen: boolean): Promise<Completion> => readCompletion(call, isOpen);
  const info = await completeUpload(caller, call.upload, read, { customerKey }).catch(refuseOtherKey);
  const checksum = checksumOf(info);
  const result = fields({
    Location: call.url,
    Bucket: name.container,
    Key: name.object,
    ETag: `"${etagOf(info)}"`,
    ...checksumField(checksum),
    ChecksumType: checksum && typeOf(checksum),
  });
  return xmlReply(rootElement('CompleteMultipartUploadResult', result), {
    ...newObjectHeaders(call, info),
    ...encryptionHeaders(encryptionOf(info), customerKey),
  });
}
