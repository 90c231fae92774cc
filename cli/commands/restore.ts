import { type Command, InvalidArgumentError } from 'commander';
import { type BucketRestore, prepareRestore, type RestoredKey, type RestoreResult } from '#host/admin';
import { withStore } from '#host/store';
import { parseTypedTime, type TypedTime } from '#runtime';
import { interruption } from '../interruption.js';
import { type DirOption, storeCommand } from '../options.js';
import { exactTime, formatHeading, formatKey, formatResult } from '../restore-format.js';

/** These wait in memory until the progress bar has gone. */
const MAX_SHOWN_PROBLEMS = 1000;

interface Options extends DirOption {
  to: TypedTime;
  dryRun?: boolean;
  json?: boolean;
}

function parseTime(text: string): TypedTime {
  const refuse = (why: string): Error => new InvalidArgumentError(`It ${why}.`);
  return parseTypedTime(text, { now: Date.now(), direction: 'past', refuse });
}

const isNotable = ({ outcome, doubts }: RestoredKey): boolean => outcome !== 'unchanged' || doubts.length > 0;

async function runAsText(restore: BucketRestore): Promise<RestoreResult> {
  const problems: string[] = [];
  let problemCount = 0;
  const { dryRun } = restore.request;
  const report = (item: RestoredKey): void => {
    if (dryRun) {
      if (isNotable(item)) console.log(formatKey(item));
    } else if (['unknown', 'overtaken', 'failed'].includes(item.outcome)) {
      if (++problemCount <= MAX_SHOWN_PROBLEMS) problems.push(formatKey(item));
    }
  };
  const result = await restore.run(report, { withBar: !dryRun });
  if (problemCount > problems.length)
    problems.push(`and ${problemCount - problems.length} more (--json lists all)`);
  console.log([...problems, formatResult(restore, result)].join('\n'));
  return result;
}

/** The document is written as the keys come, so that they need not fit into memory. */
async function runAsJson({ request, run }: BucketRestore): Promise<RestoreResult> {
  const { bucket, prefix, to, dryRun = false } = request;
  const fields = (values: object): string => JSON.stringify(values).slice(1, -1);
  let count = 0;
  process.stdout.write(`{${fields({ version: 1, ...bucket, prefix, to: exactTime(to), dryRun })},"items":[`);
  const report = (item: RestoredKey): void => {
    if (!isNotable(item)) return;
    const source = item.source && { ...item.source, time: exactTime(item.source.time) };
    process.stdout.write(`${count++ === 0 ? '' : ','}\n  ${JSON.stringify({ ...item, source })}`);
  };
  const result = await run(report, { withBar: false });
  console.log(`\n],${fields({ ...result, stopped: result.stopped ?? null })}}`);
  return result;
}

async function restore(place: string, { dir, to, dryRun, json }: Options): Promise<void> {
  const { totals, stopped } = await withStore(dir, async (session) => {
    const signal = interruption('Finishing the keys that are under way.');
    const prepared = await prepareRestore(session, place, { to: to.at, dryRun, signal });
    console.error(formatHeading(prepared, to.localZone));
    return json ? runAsJson(prepared) : runAsText(prepared);
  });
  if (stopped || totals.failed + totals.overtaken + totals.unknown > 0) process.exitCode = 1;
}

export function restoreCommand(): Command {
  return storeCommand('restore', "put a bucket's keys back as they were at some time, deleting no version")
    .argument(
      '<bucket[/prefix]>',
      'the bucket is AUTH_ACCOUNT/CONTAINER, or a name that only one account has',
    )
    .requiredOption(
      '--to <time>',
      'such as 2030-01-31T18:00:00Z, "2030-01-31 18:00" in local time, or "2h ago"',
      parseTime,
    )
    .option('--dry-run', 'list what would change, and change nothing')
    .option('--json', 'print JSON')
    .action(restore);
}
