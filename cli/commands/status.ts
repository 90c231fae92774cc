import type { Command } from 'commander';
import { type DirOption, storeCommand } from '../options.js';
import { formatStatus } from '../status/format.js';
import { gatherStatus } from '../status/report.js';
import { withStore } from '../store/session.js';

async function status({ dir, json }: DirOption & { json?: boolean }): Promise<void> {
  const report = await withStore(dir, gatherStatus);
  console.log(json ? JSON.stringify(report, null, 2) : formatStatus(report));
}

export function statusCommand(): Command {
  return storeCommand('status', 'show the health of a running store')
    .option('--json', 'print JSON')
    .action(status);
}
