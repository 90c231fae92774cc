// Where an upload's manifest may lie in a bucket with versions. A Complete records the stamp of the version that it is
// about to write. The record is one object, so the part clean-up learns the stamps from the devices and not the catalog.
import { partsContainerOf } from '#catalog';
import { type ObjectName, StoreError, type Version } from '#protocol';
import { retryLostRaces } from '../buckets/races.js';
import type { Permit } from '../caller.js';
import { writeObject } from '../put.js';
import { expectSure } from '../versions/latest.js';
import { hiddenNameOf } from '../versions/names.js';
import { readRecord, recordFor, records, targetsName, type UploadName } from './layout.js';

/** Each is an attempt that failed, and was followed by another write to the key. */
const MAX_TARGETS = 100;

const recordNameOf = (upload: UploadName): ObjectName => ({
  ...partsContainerOf(upload),
  object: targetsName(upload.id),
});

async function readStamps({ objects, txn }: Permit, upload: UploadName): Promise<Version[]> {
  const { info } = expectSure(await objects.inspect(txn, recordNameOf(upload), { newest: true }), upload);
  return info ? readRecord(records.targets, info.listed?.extra).stamps.split(' ') : [];
}

/** The hidden names that may hold the manifest. The null version's needs no record, and is always among them. */
export async function readTargets(permit: Permit, upload: UploadName): Promise<ObjectName[]> {
  return [undefined, ...(await readStamps(permit, upload))].map((stamp) => hiddenNameOf(upload, stamp));
}

/** `RepeatableWrite.claim`. Completes that race are given one stamp, and so make one version. */
export function claimTarget(
  permit: Permit,
  upload: UploadName,
  stamp: Version,
  reuseAfter: Version | undefined,
): Promise<Version> {
  return retryLostRaces(permit, `the upload ${upload.id}`, async () => {
    const stamps = await readStamps(permit, upload);
    const usable = stamps.find((each) => each === stamp || (reuseAfter !== undefined && each > reuseAfter));
    if (usable) return usable;
    if (stamps.length === MAX_TARGETS)
      throw new StoreError('conflict', `An upload can be tried for at most ${MAX_TARGETS} versions`);
    const extra = recordFor(upload, { stamps: [...stamps, stamp].join(' ') });
    await writeObject(permit, recordNameOf(upload), {
      body: [],
      size: 0,
      contentType: 'application/octet-stream',
      condition: (current) => (current?.listed?.extra.stamps ?? '') === stamps.join(' '),
      finish: (digest) => ({ listed: { ...digest, extra } }),
    });
    return stamp;
  });
}
