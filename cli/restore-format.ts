// How `apus restore` words what it did, and what it could not know.
import type { BucketRestore, RestoredKey, RestoreDoubt, RestoreResult } from '#host/admin';
import { formatBytes, printable } from '#host/terminal';
import { plural } from '#tracing/words';

export const exactTime = (ms: number): string => new Date(ms).toISOString();

export function formatHeading({ request }: BucketRestore, localZone: string | undefined): string {
  const { bucket, prefix, to, dryRun } = request;
  const place = printable([bucket.account, bucket.container, prefix].filter(Boolean).join('/'));
  const reading = localZone ? ` The time was read as local time in ${localZone}.` : '';
  return `${dryRun ? 'Dry run of restoring' : 'Restoring'} ${place} to ${exactTime(to)}.${reading}`;
}

const VERBS = { restored: 'restore', hidden: 'hide' } as const;

export function formatKey({ key, outcome, source, doubts, error }: RestoredKey): string {
  const verb = outcome === 'restored' || outcome === 'hidden' ? VERBS[outcome] : outcome;
  const from = outcome === 'restored' && source && `${formatBytes(source.size)} of ${exactTime(source.time)}`;
  const notes = [from, error, ...doubts].filter(Boolean).join('; ');
  return printable(`${verb.padEnd(9)}  ${key}${notes && `  (${notes})`}`);
}

function explainDoubts({ request, hasRules }: BucketRestore): Record<RestoreDoubt, string> {
  const remover = hasRules ? "the bucket's lifecycle rules, or a DELETE by id," : 'a rule or a DELETE by id';
  return {
    'none-that-old': `no version is that old, so the key counts as absent then. That is wrong if ${remover} removed the version.`,
    'unversioned-write':
      'a later write was made while versioning was off or suspended, and may have replaced what was there.',
    'metadata-changed': 'metadata or tags were changed later. The earlier ones are not kept.',
    'same-second': `a version came within the following second, and does not count. To count it, use --to ${exactTime(request.to + 999)}.`,
  };
}

export function formatResult(restore: BucketRestore, { totals, doubts, stopped }: RestoreResult): string {
  const { to, dryRun } = restore.request;
  const { checked, restored, bytes, hidden, unchanged, unknown, overtaken, failed } = totals;
  const toBe = dryRun ? 'to be ' : '';
  const explanations = explainDoubts(restore);
  const lines = [
    `${plural(checked, 'key')} checked: ${restored} ${toBe}restored (${formatBytes(bytes)}), ` +
      `${hidden} ${toBe}hidden by a delete marker, ${unchanged} right already.`,
    checked === 0 && !stopped && 'No key has a version here. Check the bucket and the prefix.',
    unknown && `${plural(unknown, 'key')} left alone, since nothing tells what was there at that time.`,
    overtaken &&
      `${plural(overtaken, 'key')} changed meanwhile, and left alone. A repeat would undo that change.`,
    failed && `${plural(failed, 'key')} failed.`,
    ...Object.entries(doubts).map(
      ([doubt, count]) => `Note, ${doubt} (${plural(count, 'key')}): ${explanations[doubt as RestoreDoubt]}`,
    ),
    checked &&
      'A version that has been deleted for good leaves no trace, and the one before it takes its place.',
    stopped && `Not all keys were checked: ${printable(stopped)}.`,
    (stopped ?? failed) && `To go on, repeat the command with --to ${exactTime(to)}.`,
  ];
  return lines.filter(Boolean).join('\n');
}
