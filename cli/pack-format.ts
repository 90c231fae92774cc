// How `apus pack` words what it did, and what is left.
import type { StorePacking, UnfinishedDevice } from '#host/admin';
import { formatBytes, printable } from '#host/terminal';
import { plural } from '#tracing/words';

export function formatUnfinished(unfinished: readonly UnfinishedDevice[], undone: string): string[] {
  return unfinished.map(({ device, reason }) => printable(`${device} is not fully ${undone}. ${reason}`));
}

export function formatPacking({ totals, unfinished, skippedPolicies }: StorePacking): string {
  const { packed, bytes, reminders, large, busy, unreadable } = totals;
  const lines = [
    `Packed ${plural(packed, 'object folder')} (${formatBytes(bytes)}) and ${plural(reminders, 'expiry reminder')}.`,
    large && `Too large to pack: ${large}.`,
    busy && `Left because a write was under way or unfinished: ${busy}. A later run packs them.`,
    unreadable &&
      `Damaged or unreadable: ${unreadable}. Run \`apus repair\`, and see the storage processes' log.`,
    skippedPolicies.length > 0 && printable(`Packing is turned off for: ${skippedPolicies.join(', ')}.`),
    ...formatUnfinished(unfinished, 'packed'),
    unfinished.length > 0 && 'To go on, repeat the command.',
  ];
  return lines.filter(Boolean).join('\n');
}

export function formatPurge(unfinished: readonly UnfinishedDevice[]): string {
  if (unfinished.length === 0)
    return 'The packs hold nothing that was deleted or replaced before this command.';
  return [...formatUnfinished(unfinished, 'purged'), 'To go on, repeat the command.'].join('\n');
}
