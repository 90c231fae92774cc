// Which auditor looks after a device, and when the device's next pass is due.
import { crc32 } from '#codec';
import type { AuditPass, ReplyOf } from '#protocol';
import type { DeviceId } from '#ring';

/** Which of the auditors has the device. When one comes or goes, the others keep most of theirs. */
export function auditorOf(device: DeviceId, auditors: readonly string[]): string {
  // A CRC is linear, so it is mixed once more to share the devices evenly.
  const score = (auditor: string): number => {
    const sum = crc32(Buffer.from(`${auditor} ${device}`));
    return Math.imul(sum ^ (sum >>> 15), 0x85ebca6b) >>> 0;
  };
  return auditors.reduce((best, auditor) => (score(auditor) > score(best) ? auditor : best));
}

/** For how long the pass has been due; negative if it is not. A time far in the future comes from a wrong clock. */
export function overdueMs(
  { now, since, passes }: ReplyOf<'audit.bookmarks'>,
  pass: AuditPass,
  everyMs: number,
  firstAfterMs: number,
): number {
  const { finishedAt } = passes[pass];
  const waitMs = finishedAt === null ? Math.min(firstAfterMs, everyMs) : everyMs;
  return Math.abs(now - (finishedAt ?? since)) - waitMs;
}
