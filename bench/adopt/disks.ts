// What a stopped Swift has on its disks.
import fs from 'node:fs';
import path from 'node:path';
import Database from 'better-sqlite3';
import { Ring, ringFileName } from '#ring';
import type { Answers } from './answers.js';
import { POLICIES } from './fill.js';

const filesIn = (folder: string, pattern: RegExp): string[] =>
  fs.readdirSync(folder, { recursive: true, encoding: 'utf8' }).filter((name) => pattern.test(name));

export const archivesOn = (disk: string): string[] => filesIn(disk, /^objects.*\.data$/);

export function filesOnHandoffs(dir: string): [string, number][] {
  const files = filesIn(dir, /^node\d+\/.*\.data$/).map((file) => file.split('/'));
  return POLICIES.map((name, policy) => {
    const ring = Ring.parse(fs.readFileSync(path.join(dir, 'etc', ringFileName(policy))), name);
    const away = files.filter(
      ([, device, top, partition]) =>
        top === (policy ? `objects-${policy}` : 'objects') &&
        !ring.primaries(Number(partition)).some((home) => home.name === device),
    );
    return [name, away.length];
  });
}

/** By container, with `''` for the account: when each replica was created, the earliest first. */
function creationTimes(dir: string): Map<string, string[]> {
  const times = new Map<string, string[]>();
  for (const file of filesIn(dir, /\/(accounts|containers)\/.*\.db$/)) {
    const database = new Database(path.join(dir, file), { readonly: true });
    const table = file.includes('/accounts/') ? 'account_stat' : 'container_stat';
    const stat = database
      .prepare<[], { account: string; container?: string; created_at: string }>(`SELECT * FROM ${table}`)
      .get()!;
    database.close();
    const { account, container = '', created_at: created } = stat;
    if (account === 'AUTH_test') times.set(container, [...(times.get(container) ?? []), created].sort());
  }
  return times;
}

/**
 * Each replica of an account or container has a creation time of its own, and Swift's replicators spread the earliest.
 * Puts that one into the answers that had another replica's, and counts them.
 */
export function withEarliestCreation(dir: string, answers: Answers): number {
  const times = creationTimes(dir);
  let changed = 0;
  for (const [question, answer] of answers) {
    const [, container] = /^\w+ \/([^/?]*?)(?:\?.*| )$/.exec(question) ?? [];
    const [earliest, ...later] = (container !== undefined && times.get(container)) || [];
    if (answer['x-timestamp'] === earliest || !later.includes(String(answer['x-timestamp']))) continue;
    answer['x-timestamp'] = earliest;
    changed++;
  }
  return changed;
}
