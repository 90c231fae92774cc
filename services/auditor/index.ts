// The auditor finds what nobody has asked for yet: rot on the disks, and listings that differ from the objects. It
// puts listings right itself. A damaged file is quarantined by storage and rebuilt by repair.
//
// auditor.ts schedules the passes and pass.ts runs one. Their steps are walk.ts (from files to listings), rows.ts
// (from listings to files), rebuild.ts (a lost catalog) and expire.ts.
import { type ActorContext, asBackground } from '#protocol';
import { Tuning } from '#settings';
import { Auditor, type AuditorSettings } from './auditor.js';
import type { AuditorDeps } from './job.js';

export { auditMachine } from './audit-machine.js';
export { type AuditReport, auditStore } from './full-audit.js';
export type { Auditor, AuditorSettings };

const DEFAULTS: AuditorSettings = {
  tuning: { current: Tuning.parse({}) },
  tickMs: 5000,
  firstPassAfterMs: 3_600_000,
  gentleShare: 0.25,
};

/** Its process must have the role `auditor`, by which auditors find each other. */
export function startAuditor(
  context: ActorContext,
  deps: AuditorDeps,
  settings: Partial<AuditorSettings> = {},
): Auditor {
  const all = { ...DEFAULTS, ...settings };
  return new Auditor(asBackground(context), { tuning: all.tuning, ...deps }, all);
}
