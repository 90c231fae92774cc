import type { Command } from 'commander';
import { type AuditReport, auditStore } from '../../services/auditor/index.js';
import { UsageError } from '../errors.js';
import { type DirOption, storeCommand } from '../options.js';
import { withProgress } from '../progress.js';
import { openClients } from '../store/clients.js';
import { withStore } from '../store/session.js';
import { formatBytes, printable } from '../table.js';

const FINDINGS = {
  quarantined: 'Damaged files moved to quarantine, for repair to rebuild',
  unreadable: 'Files and folders that gave an error, and will be tried again',
  odd: 'Files and folders that are no part of the store',
  expired: 'Expired objects freed',
  containers: 'Lost containers restored, without their metadata and ACLs',
  relisted: 'Rows added to listings or brought up to date',
  ghosts: 'Rows removed from listings, since their objects are gone',
  strays: 'Archives whose container is deleted or has another policy',
  undecided: 'Checks left for later, since too few devices answered',
} as const;

function formatReport(report: AuditReport): string {
  const findings = (Object.keys(FINDINGS) as (keyof typeof FINDINGS)[])
    .filter((kind) => report[kind] > 0)
    .map((kind) => `${FINDINGS[kind]}: ${report[kind]}`);
  const lines = [...findings, ...report.skipped.map(({ device, reason }) => `Skipped ${device}. ${reason}`)];
  return [
    `Checked ${report.files} files (${formatBytes(report.bytes)}), and compared them with the listings.`,
    ...(lines.length > 0 ? lines.map(printable) : ['Nothing is wrong.']),
  ].join('\n');
}

async function audit({ dir, json }: DirOption & { json?: boolean }): Promise<void> {
  await withStore(dir, async ({ context }) => {
    const clients = await openClients(context);
    const report = await withProgress('Auditing', (progress) =>
      auditStore(context, clients, (done, { files, bytes, quarantined }) =>
        progress.update(done, `${files} files, ${formatBytes(bytes)}, ${quarantined} quarantined`),
      ),
    );
    console.log(json ? JSON.stringify({ version: 1, ...report }, null, 2) : formatReport(report));
    if (report.skipped.length === context.topology.current.devices.length)
      throw new UsageError('No device could be audited. See `apus status`.');
  });
}

export function auditCommand(): Command {
  return storeCommand(
    'audit',
    'verify every file, free expired objects and check the listings, at full speed',
  )
    .option('--json', 'print JSON')
    .action(audit);
}
