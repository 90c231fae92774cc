// The gateway's operations on the retention and the legal hold of one version. The core and the devices enforce them.
import { retentionOf } from '#objects';
import { type LockChange, type ObjectName, pathOf, type Retention, StoreError } from '#protocol';
import { admit, type GatewayCaller } from '../caller.js';
import { handleOf } from '../handle.js';
import { hideMissing, objectFact } from '../object-access.js';
import { checkLock } from './settings.js';
import type { VersionChoice, VersionedInfo } from './types.js';
import { lockVersion } from './update.js';

type LockChoice = VersionChoice & { bypassGovernance?: boolean };

async function readLocked(
  caller: GatewayCaller,
  action: 's3:GetObjectRetention' | 's3:GetObjectLegalHold',
  name: ObjectName,
  { versionId }: VersionChoice,
): Promise<{ info: VersionedInfo; now: number }> {
  const permit = await admit(caller, action, name, { object: 'pending', versionId });
  const handle = await handleOf(permit, name, 'read');
  const now = permit.context.clock.now();
  checkLock(handle.versioning, {}, now);
  const info = await handle
    .head({ versionId })
    .catch((error: unknown) => hideMissing(permit, action, name, error));
  if (permit.decision.dependsOnObject) permit.enforce(action, { object: objectFact(info) });
  return { info, now };
}

/** Undefined if the version has none. One that has ended is still given. */
export async function readRetention(
  caller: GatewayCaller,
  name: ObjectName,
  choice: VersionChoice = {},
): Promise<Retention | undefined> {
  const { info, now } = await readLocked(caller, 's3:GetObjectRetention', name, choice);
  return info.lock && retentionOf(info.lock, now);
}

/** Undefined if nobody has ever set or released a legal hold on the version. */
export async function readLegalHold(
  caller: GatewayCaller,
  name: ObjectName,
  choice: VersionChoice = {},
): Promise<boolean | undefined> {
  return (await readLocked(caller, 's3:GetObjectLegalHold', name, choice)).info.lock?.legalHold;
}

/** Compliance would take away the bypass that a governance retention allows, so that change takes a bypass itself. */
function expectSameMode({ name, lock }: VersionedInfo, { retention }: LockChange, now: number): void {
  const held = lock && retentionOf(lock, now);
  if (held?.mode === 'governance' && held.until > now && retention?.mode === 'compliance')
    throw new StoreError('locked', `${pathOf(name)}, whose mode of retention only a bypass can change`);
}

async function changeLock(
  caller: GatewayCaller,
  action: 's3:PutObjectRetention' | 's3:PutObjectLegalHold',
  name: ObjectName,
  change: LockChange,
  choice: LockChoice,
): Promise<VersionedInfo> {
  const permit = await admit(caller, action, name, {
    object: 'pending',
    lock: change,
    versionId: choice.versionId,
  });
  const now = permit.context.clock.now();
  checkLock((await handleOf(permit, name, 'write')).versioning, change, now);
  const check = (current: VersionedInfo): void => {
    const object = objectFact(current);
    if (permit.decision.dependsOnObject) permit.enforce(action, { object });
    if (choice.bypassGovernance) permit.enforce('s3:BypassGovernanceRetention', { object });
    else expectSameMode(current, change, now);
  };
  return lockVersion({ permit, name }, change, choice, check).catch((error: unknown) =>
    hideMissing(permit, action, name, error),
  );
}

/** `null` removes the retention. It is `locked` if it would weaken one in force, which a bypass may do to governance. */
export function setRetention(
  caller: GatewayCaller,
  name: ObjectName,
  retention: Retention | null,
  choice: LockChoice = {},
): Promise<VersionedInfo> {
  return changeLock(caller, 's3:PutObjectRetention', name, { retention }, choice);
}

export function setLegalHold(
  caller: GatewayCaller,
  name: ObjectName,
  legalHold: boolean,
  { versionId }: VersionChoice = {},
): Promise<VersionedInfo> {
  return changeLock(caller, 's3:PutObjectLegalHold', name, { legalHold }, { versionId });
}
