// How `apus encrypt` words what it did, and what is still plain.
import type { BucketEncryptionRun, EncryptedItem, EncryptResult } from '#host/admin';
import { formatBytes, printable } from '#host/terminal';
import { plural } from '#tracing/words';
import { formatUnfinished } from './pack-format.js';

export function formatHeading({ request: { bucket, prefix, dryRun } }: BucketEncryptionRun): string {
  const place = printable([bucket.account, bucket.container, prefix].filter(Boolean).join('/'));
  return `${dryRun ? 'Dry run of encrypting' : 'Encrypting'} ${place}.`;
}

export function formatItem({ key, versionId, uploadId, outcome, error }: EncryptedItem): string {
  const notes = [versionId && `version ${versionId}`, uploadId && `upload ${uploadId}`, error]
    .filter(Boolean)
    .join('; ');
  const verb = outcome === 'encrypted' ? 'encrypt' : outcome;
  return printable(`${verb.padEnd(9)}  ${key}${notes && `  (${notes})`}`);
}

export function formatResult(
  { request, areNewWritesPlain }: BucketEncryptionRun,
  { totals, isListingWhole, unpurged, stopped }: EncryptResult,
): string {
  const { checked, encrypted, bytes, unchanged, locked, gone, lingering, open, failed } = totals;
  const lines = [
    `${plural(checked, 'object')} checked: ${encrypted} ${request.dryRun ? 'to be ' : ''}encrypted (${formatBytes(bytes)}), ` +
      `${unchanged} encrypted already${gone ? `, ${gone} deleted or moved meanwhile` : ''}.`,
    checked === 0 && !stopped && 'There is nothing here. Check the bucket and the prefix.',
    locked &&
      `${plural(locked, 'object')} left plain under a lock. Repeat the command when the locks have ended.`,
    open &&
      `${plural(open, 'open upload')} will go on in plain, though the parts so far ${request.dryRun ? 'would be' : 'are'} encrypted. ` +
        'Repeat the command when the uploads have ended.',
    lingering &&
      `${plural(lingering, 'object')} encrypted, but a device has an earlier copy or does not answer. ` +
        'Run `apus repair` once every device is up, and repeat the command.',
    failed &&
      `${plural(failed, 'object')} failed. An object is rewritten only while all its primaries take writes.`,
    !isListingWhole && 'The listing lacks some objects, which were not checked. `apus audit` puts it right.',
    stopped && `Not all objects were checked: ${printable(stopped)}.`,
    ...formatUnfinished(unpurged, 'purged of plain bytes'),
    (stopped ?? (failed || unpurged.length || !isListingWhole)) && 'To go on, repeat the command.',
    areNewWritesPlain &&
      'New writes to this bucket are still plain, unless they ask for encryption. Give the bucket a default ' +
        '(PutBucketEncryption), or encrypt the whole store (`apus up --encrypt`), and then repeat the command.',
  ];
  return lines.filter(Boolean).join('\n');
}
