// How `apus lifecycle` words rules, passes and what is due.
import type { DueItem, PassPosition, PassTally } from '#host/admin';
import { formatBytes, formatTable, printable } from '#host/terminal';
import { expiresNoncurrent, type LifecycleRule } from '#lifecycle';
import { plural } from '#tracing/words';

export const isoTime = (ms: number): string => new Date(ms).toISOString().replace(/\.\d+/, '');
const isoDay = (ms: number): string => isoTime(ms).slice(0, 10);
const listOf = (parts: unknown[], between = ', '): string => parts.filter(Boolean).join(between);

function filterOf({ prefix, tags = [], largerThan, smallerThan }: LifecycleRule): string {
  const conditions = listOf([
    prefix && `prefix ${JSON.stringify(prefix)}`,
    ...tags.map(([key, value]) => `tag ${key}=${value}`),
    largerThan !== undefined && `over ${plural(largerThan, 'byte')}`,
    smallerThan !== undefined && `under ${plural(smallerThan, 'byte')}`,
  ]);
  return conditions || 'everything';
}

function actionsOf(rule: LifecycleRule): string {
  const { days, date, loneMarkers, noncurrentDays, keepNewest, abortDays } = rule;
  const noncurrent = [
    'delete noncurrent versions',
    noncurrentDays && `after ${plural(noncurrentDays, 'day')}`,
    keepNewest && `but for the newest ${keepNewest}`,
  ];
  const actions = [
    days && `expire after ${plural(days, 'day')}`,
    date !== undefined && `expire from ${isoDay(date)} on`,
    expiresNoncurrent(rule) && listOf(noncurrent, ' '),
    loneMarkers && 'delete lone markers',
    abortDays && `abort uploads after ${plural(abortDays, 'day')}`,
  ];
  return listOf(actions, '; ') || 'nothing';
}

export function formatRules(rules: readonly LifecycleRule[]): string {
  if (rules.length === 0) return 'The bucket has no lifecycle rules.';
  return formatTable(
    ['RULE', 'STATUS', 'APPLIES TO', 'DOES'],
    rules.map((rule) => [rule.id, rule.disabled ? 'disabled' : 'enabled', filterOf(rule), actionsOf(rule)]),
  );
}

export function formatTally({
  checked,
  expired,
  noncurrent,
  markers,
  uploads,
  bytes,
  locked,
  postponed,
}: PassTally): string {
  const taken = listOf([
    expired && plural(expired, 'current object'),
    noncurrent && plural(noncurrent, 'noncurrent version'),
    markers && plural(markers, 'lone delete marker'),
    uploads && plural(uploads, 'upload'),
  ]);
  const left = listOf([locked && `${locked} locked`, postponed && `${postponed} postponed`]);
  const all = taken ? `${taken} (${formatBytes(bytes)} freed)` : 'nothing';
  return `${all}, of ${plural(checked, 'item')} checked.${left && ` Left: ${left}.`}`;
}

export function formatPass({ began, stage, tally }: PassPosition): string {
  const how = stage === 'done' ? 'and took' : 'is under way, and has taken';
  return `The latest pass began at ${isoTime(began)}, ${how} ${formatTally(tally)}`;
}

/** There may be millions of items, so they are printed as they come, in columns whose widths are known beforehand. */
export function itemFormat(rules: readonly LifecycleRule[]): {
  head: string;
  line(item: DueItem & { locked: boolean }): string;
} {
  const widths = [17, 10, 10, Math.max(4, ...rules.map(({ id }) => id.length))];
  const row = (...cells: string[]): string =>
    printable(cells.map((cell, at) => cell.padEnd(widths[at] ?? 0)).join('  '));
  return {
    head: row('ACTION', 'DUE', 'FREES', 'RULE', 'KEY'),
    line: ({ action, at, bytes, rule, key, versionId, uploadId, locked }) =>
      row(
        locked ? 'locked' : action,
        isoDay(at),
        locked || uploadId ? '-' : formatBytes(bytes),
        rule,
        listOf([key, versionId && `(version ${versionId})`, uploadId && `(upload ${uploadId})`], ' '),
      ),
  };
}
