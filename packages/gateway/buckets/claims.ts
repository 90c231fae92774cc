// Claims a bucket's name for the whole store. The token goes into the bucket's settings before the claim is written, so a
// claim whose bucket lacks its token has ended for good, and anyone may replace it. A conditional write picks the winner.
import { type ContainerName, NAME_CLAIMS } from '#catalog';
import { isFault, StoreError } from '#protocol';
import type { Permit } from '../caller.js';
import { deleteObject } from '../delete.js';
import { unlessMissing } from '../missing.js';
import { writeObject } from '../put.js';
import { changeSettings } from './change.js';
import { claimIn, claimObjectOf, holderOf, type NameClaim, readClaim, uploadOfClaim } from './names.js';
import { retryLostRaces } from './races.js';

const TOKEN_BYTES = 16;

/** It does not say who has the name, since that is another account's business. */
export class NameTaken extends StoreError {
  constructor(name: string) {
    super(
      'conflict',
      `A bucket that is open to outsiders or has CORS rules needs a name that is unique in the store, and a bucket of ` +
        `another account has claimed "${name}". Use a bucket with another name.`,
    );
    this.message = this.detail;
  }
}

async function holds(permit: Permit, name: string, claim: NameClaim): Promise<boolean> {
  return typeof (await holderOf(permit, permit.txn, name, claim, { fresh: true })) === 'object';
}

async function claimOnce(permit: Permit, bucket: ContainerName): Promise<void> {
  const { context, catalog, txn } = permit;
  const { account, container: name } = bucket;
  const before = await readClaim(permit, txn, name);
  if (before && (await holds(permit, name, before))) {
    if (before.account === account) return;
    throw new NameTaken(name);
  }
  let token = '';
  await changeSettings(permit, bucket, (current) => {
    token = current['claim-token'] ?? context.random.hex(TOKEN_BYTES);
    return { ...current, 'claim-token': token };
  });
  if (!(await unlessMissing(catalog.container(txn, NAME_CLAIMS))))
    await catalog.putContainer(txn, NAME_CLAIMS, { metadata: {} });
  await writeObject(permit, claimObjectOf(name), {
    ...uploadOfClaim({ account, token }),
    condition: (current) => claimIn(current)?.token === before?.token,
  });
}

/** Throws `NameTaken` if a claim by this bucket, which need not exist yet, would be refused now. */
export async function expectNameFree(permit: Permit, { account, container }: ContainerName): Promise<void> {
  const claim = await readClaim(permit, permit.txn, container);
  if (claim && claim.account !== account && (await holds(permit, container, claim)))
    throw new NameTaken(container);
}

/** Throws `NameTaken`. It is safe to repeat. The bucket keeps the name until it is deleted. */
export async function claimName(permit: Permit, bucket: ContainerName): Promise<void> {
  await retryLostRaces(permit, `the name ${bucket.container}`, () => claimOnce(permit, bucket));
  await permit.catalog.forgetEverywhere(permit.txn, NAME_CLAIMS);
}

/** Removes the claim of a name if it has ended. Such a claim blocks nobody, so this only frees its space. */
export async function removeEndedClaim(permit: Permit, name: string): Promise<void> {
  const claim = await readClaim(permit, permit.txn, name);
  if (!claim || (await holds(permit, name, claim))) return;
  await deleteObject(permit, claimObjectOf(name), {
    only: (current) => claimIn(current)?.token === claim.token,
  }).catch((error: unknown) => {
    if (!isFault(error, 'not-found', 'precondition-failed')) throw error;
  });
}
