import { type Command, Option } from 'commander';
import {
  connectCatalog,
  forgetLostObjects,
  isHidden,
  type LostObject,
  lostObjects,
  RESTORED,
} from '#catalog';
import { UsageError } from '#host';
import { openClients, withStore } from '#host/store';
import { formatBytes, formatTable, printable, withProgress } from '#host/terminal';
import { type ActorContext, MAX_LISTING_LIMIT } from '#protocol';
import { plural, tracedAsGuest } from '#tracing';
import { type AuditReport, auditStore } from '../../services/auditor/index.js';
import { Expiry } from '../../services/lifecycle/index.js';
import { type DirOption, storeCommand } from '../options.js';

const FINDINGS = {
  quarantined: 'Damaged files moved to quarantine, for repair to rebuild',
  unreadable: 'Files and folders that gave an error, and will be tried again',
  odd: 'Files and folders that are no part of the store',
  expired: 'Expired objects freed',
  containers:
    'Lost containers restored, without their metadata and ACLs (`apus audit --restored` names them)',
  relisted: 'Rows added to listings or brought up to date',
  ghosts: 'Rows removed from listings, since their objects are gone',
  lost: 'Objects among those that were LOST, not deleted (`apus audit --lost` names them)',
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

async function showLost(context: ActorContext, txn: string, json: boolean | undefined): Promise<void> {
  const lost: LostObject[] = [];
  for (let marker: string | undefined = ''; marker !== undefined;) {
    const { objects, next } = await lostObjects(context, txn, MAX_LISTING_LIMIT, marker);
    lost.push(...objects);
    marker = next;
  }
  if (json) return console.log(JSON.stringify({ version: 1, lost }, null, 2));
  if (lost.length === 0) return console.log('No object is known to be lost.');
  const time = (seconds: number): string => new Date(seconds * 1000).toISOString().replace(/\.\d+/, '');
  const rows = lost.map(({ name, size, written, noticed, certain }) => [
    ...[printable(name), formatBytes(size), time(written), time(noticed)],
    certain ? 'lost' : 'lost, or deleted long ago',
  ]);
  console.log(formatTable(['OBJECT', 'SIZE', 'WRITTEN', 'NOTICED', 'VERDICT'], rows));
  console.log('\nRestore what you can, then clear this list with `apus audit --forget-lost`.');
}

async function showRestored(context: ActorContext, txn: string, json: boolean | undefined): Promise<void> {
  const restored: string[] = [];
  for await (const { name, info } of connectCatalog(context).allContainers(txn))
    if (info.metadata[RESTORED] && !isHidden(name)) restored.push(`${name.account}/${name.container}`);
  restored.sort();
  if (json) return console.log(JSON.stringify({ version: 1, restored }, null, 2));
  if (restored.length === 0) return console.log('No container has had to be restored.');
  console.log(restored.map(printable).join('\n'));
  console.log('\nThese were lost, and came back without their metadata, ACLs, quotas and keys.');
}

async function audit({
  dir,
  json,
  lost,
  forgetLost,
  restored,
}: DirOption & { json?: boolean; lost?: boolean; forgetLost?: boolean; restored?: boolean }): Promise<void> {
  await withStore(dir, async ({ context, settings }) => {
    const txn = `audit-${context.random.hex(8)}`;
    if (lost) return showLost(context, txn, json);
    if (restored) return showRestored(context, txn, json);
    if (forgetLost)
      return console.log(`Forgot ${plural(await forgetLostObjects(context, txn), 'lost object')}.`);
    const { catalog, gateway } = await openClients(context);
    const expiry = new Expiry(context, gateway);
    const clients = { catalog, expiry, tuning: { current: settings.tuning } };
    const report = await withProgress('Auditing', (progress) =>
      tracedAsGuest(context, 'audit', (traced) =>
        auditStore(traced, clients, (done, { files, bytes, quarantined }) =>
          progress.update(done, `${files} files, ${formatBytes(bytes)}, ${quarantined} quarantined`),
        ),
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
    .option('--lost', 'only list the objects that are known to be lost')
    .addOption(new Option('--forget-lost', 'only clear that list').conflicts(['lost', 'json']))
    .addOption(
      new Option(
        '--restored',
        'only list the containers that were restored without their settings',
      ).conflicts(['lost', 'forgetLost']),
    )
    .action(audit);
}
