import type { Command } from 'commander';
import {
  type BucketEncryptionRun,
  type EncryptedItem,
  type EncryptResult,
  prepareEncryption,
} from '#host/admin';
import { withStore } from '#host/store';
import { formatHeading, formatItem, formatResult } from '../encrypt-format.js';
import { interruption } from '../interruption.js';
import { type DirOption, storeCommand, wholeNumber } from '../options.js';

/** These wait in memory until the progress bar has gone. */
const MAX_SHOWN_PROBLEMS = 1000;
const DEFAULT_MIB_PER_SECOND = 50;

interface Options extends DirOption {
  rate: number;
  dryRun?: boolean;
  json?: boolean;
}

async function runAsText(encryption: BucketEncryptionRun): Promise<EncryptResult> {
  const problems: string[] = [];
  let problemCount = 0;
  const { dryRun } = encryption.request;
  const report = (item: EncryptedItem): void => {
    if (item.outcome === 'unchanged' || item.outcome === 'gone') return;
    if (dryRun) console.log(formatItem(item));
    else if (item.outcome !== 'encrypted' && ++problemCount <= MAX_SHOWN_PROBLEMS)
      problems.push(formatItem(item));
  };
  const result = await encryption.run(report, { withBar: !dryRun });
  if (problemCount > problems.length)
    problems.push(`and ${problemCount - problems.length} more (--json lists all)`);
  console.log([...problems, formatResult(encryption, result)].join('\n'));
  return result;
}

/** The document is written as the items come, so that they need not fit into memory. */
async function runAsJson({ request, areNewWritesPlain, run }: BucketEncryptionRun): Promise<EncryptResult> {
  const { bucket, prefix, dryRun = false } = request;
  const fields = (values: object): string => JSON.stringify(values).slice(1, -1);
  let count = 0;
  process.stdout.write(`{${fields({ version: 1, ...bucket, prefix, dryRun, areNewWritesPlain })},"items":[`);
  const report = (item: EncryptedItem): void => {
    if (item.outcome !== 'unchanged')
      process.stdout.write(`${count++ === 0 ? '' : ','}\n  ${JSON.stringify(item)}`);
  };
  const result = await run(report, { withBar: false });
  console.log(`\n],${fields({ ...result, stopped: result.stopped ?? null })}}`);
  return result;
}

async function encrypt(place: string, { dir, rate, dryRun, json }: Options): Promise<void> {
  const { totals, isListingWhole, unpurged, stopped } = await withStore(dir, async (session) => {
    const signal = interruption('Giving up the objects that are under way.');
    const prepared = await prepareEncryption(session, place, { mibPerSecond: rate, dryRun, signal });
    for (const warning of prepared.warnings) console.error(`warning: ${warning}`);
    console.error(formatHeading(prepared));
    return json ? runAsJson(prepared) : runAsText(prepared);
  });
  if (stopped || !isListingWhole || totals.failed + totals.lingering + unpurged.length > 0)
    process.exitCode = 1;
}

export function encryptCommand(): Command {
  return storeCommand('encrypt', 'encrypt what a bucket holds already, in place and while it serves')
    .argument(
      '<bucket[/prefix]>',
      'the bucket is AUTH_ACCOUNT/CONTAINER, or a name that only one account has',
    )
    .option(
      '--rate <MiB>',
      'how much to rewrite in a second; 0 is no limit',
      wholeNumber(0, 1e6),
      DEFAULT_MIB_PER_SECOND,
    )
    .option('--dry-run', 'list what is still plain, and change nothing')
    .option('--json', 'print JSON')
    .action(encrypt);
}
