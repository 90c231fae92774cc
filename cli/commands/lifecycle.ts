import { type Command, InvalidArgumentError, Option } from 'commander';
import { UsageError } from '#host';
import { type BucketLifecycle, openLifecycle } from '#host/admin';
import { withStore } from '#host/store';
import { printable } from '#host/terminal';
import { parseTypedTime } from '#runtime';
import { formatPass, formatRules, formatTally, isoTime, itemFormat } from '../lifecycle-format.js';
import { type DirOption, storeCommand } from '../options.js';

interface Options extends DirOption {
  dryRun?: boolean;
  at?: number;
  now?: boolean;
  json?: boolean;
}

function parseTime(text: string): number {
  const refuse = (why: string): Error => new InvalidArgumentError(`It ${why}.`);
  return parseTypedTime(text, { now: Date.now(), direction: 'future', refuse }).at;
}

function showRules({ bucket, rules, lastPass }: BucketLifecycle, json: boolean): void {
  if (!json) return console.log(formatRules(rules) + (lastPass ? `\n\n${formatPass(lastPass)}` : ''));
  const pass = lastPass && {
    began: isoTime(lastPass.began),
    finished: lastPass.stage === 'done',
    totals: lastPass.tally,
  };
  console.log(JSON.stringify({ version: 1, ...bucket, rules, lastPass: pass ?? null }, null, 2));
}

async function dryRun({ rules, preview }: BucketLifecycle, at: number): Promise<void> {
  const { head, line } = itemFormat(rules);
  let count = 0;
  const tally = await preview(at, (item) => console.log((count++ === 0 ? `${head}\n` : '') + line(item)));
  console.log(`${count > 0 ? '\n' : ''}A pass at ${isoTime(at)} would take ${formatTally(tally)}`);
}

/** The document is written as the items come, so that they need not fit into memory. */
async function dryRunAsJson({ preview }: BucketLifecycle, at: number): Promise<void> {
  let count = 0;
  process.stdout.write(`{"version": 1, "at": "${isoTime(at)}", "items": [`);
  const totals = await preview(at, (item) => {
    process.stdout.write(
      `${count++ === 0 ? '' : ','}\n  ${JSON.stringify({ ...item, at: isoTime(item.at) })}`,
    );
  });
  console.log(`\n], "totals": ${JSON.stringify(totals)}}`);
}

async function runNow({ runPass }: BucketLifecycle, json: boolean): Promise<void> {
  let told: string | undefined;
  const totals = await runPass((obstacle) => {
    if (obstacle !== told) console.error(`waiting: ${printable((told = obstacle))}`);
  });
  console.log(
    json ? JSON.stringify({ version: 1, totals }, null, 2) : `The pass took ${formatTally(totals)}`,
  );
}

async function lifecycle(
  bucket: string,
  { dir, dryRun: isDry, at, now, json = false }: Options,
): Promise<void> {
  if (at !== undefined && !isDry) throw new UsageError('--at goes with --dry-run.');
  await withStore(dir, async (session) => {
    const opened = await openLifecycle(session, bucket);
    if (isDry) await (json ? dryRunAsJson : dryRun)(opened, at ?? Date.now());
    else if (now) await runNow(opened, json);
    else showRules(opened, json);
  });
}

export function lifecycleCommand(): Command {
  return storeCommand(
    'lifecycle',
    "show a bucket's lifecycle rules or what they would delete, or apply them now",
  )
    .argument('<bucket>', 'ACCOUNT/CONTAINER, or a name that only one account has')
    .option('--dry-run', 'list what a pass would delete, and delete nothing')
    .option('--at <time>', 'with --dry-run: look ahead by days such as 30d, or to a date in UTC', parseTime)
    .addOption(new Option('--now', 'have a proxy make a pass, and wait for its end').conflicts('dryRun'))
    .option('--json', 'print JSON')
    .action(lifecycle);
}
