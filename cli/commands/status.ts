import type { Command } from 'commander';
import { explain } from '#host';
import { gatherStatus } from '#host/status';
import { withStore } from '#host/store';
import type { Health } from '#repair';
import { type DirOption, storeCommand, wholeNumber } from '../options.js';
import { formatStatus } from '../status-format.js';

interface StatusOptions extends DirOption {
  json?: boolean;
  check?: boolean;
  seconds: number;
}

/** The exit codes of monitoring plug-ins. */
const CHECK = { ok: 0, warning: 1, critical: 2, unknown: 3 };

function checkCode({ state, readable, writable, margins, repair }: Health): number {
  if (state === 'unknown') return CHECK.unknown;
  if (!readable || !writable) return CHECK.critical;
  if (state === 'degraded') return margins[0]?.margin === 0 ? CHECK.critical : CHECK.warning;
  return repair.reconstructors > 0 ? CHECK.ok : CHECK.warning;
}

async function status({ dir, json, check, seconds }: StatusOptions): Promise<void> {
  try {
    const report = await withStore(dir, (session) => gatherStatus(session, seconds));
    console.log(json ? JSON.stringify(report, null, 2) : formatStatus(report));
    if (check) process.exitCode = checkCode(report.health);
  } catch (error) {
    if (!check) throw error;
    console.error(`apus: ${explain(error)}`);
    process.exitCode = CHECK.unknown;
  }
}

export function statusCommand(): Command {
  return storeCommand('status', 'show the health of a running store')
    .option('--json', 'print JSON')
    .option('--check', 'exit with 0 if all is well, 1 if degraded, 2 if critical and 3 if unknown')
    .option('--seconds <n>', 'how long it may look', wholeNumber(1, 3600), 4)
    .action(status);
}
