// What an idle, healthy store costs: all its processes, the NATS server too, from the moment its writes end.
// The first audit passes, which a new store puts off for an hour, are made due at that moment too.
//   node dist/bench/idle.js [objects] [seconds]
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import { setTimeout as sleep } from 'node:timers/promises';
import { encodeRecord } from '#archive';
import type { Bookmarks } from '#protocol';
import { APUS_STATUS, APUS_UP, BenchStore } from './refill/store.js';

const OBJECT_BYTES = 4096;
const HOUR_MS = 3_600_000;
const WINDOWS = 4;
const [objects = 10_000, seconds = 30] = process.argv.slice(2).map(Number);
const root = fs.mkdtempSync(`${tmpdir()}/apus-bench-`);
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

function makeAuditsDue({ dir }: BenchStore): void {
  const never = { cursor: null, finishedAt: null };
  const bookmarks: Bookmarks = { since: Date.now() - HOUR_MS, passes: { scrub: never, rows: never } };
  for (const device of fs.readdirSync(`${dir}/devices`))
    fs.writeFileSync(`${dir}/devices/${device}/apus-audit`, encodeRecord(bookmarks));
}

const store = new BenchStore(`${root}/store`);
await store.start(APUS_UP);
await store.fill(objects, OBJECT_BYTES);
makeAuditsDue(store);
for (let window = 0; window < WINDOWS; window++) {
  const before = store.cpuSeconds;
  await sleep(seconds * 1000);
  const percent = ((store.cpuSeconds - before) / seconds) * 100;
  const span = `${window * seconds} to ${(window + 1) * seconds} s`;
  console.log(`${span}: ${percent.toFixed(2)}% of one core, ${store.residentMib.toFixed(0)} MiB`);
}
const began = performance.now();
const [summary] = (await store.run(APUS_STATUS)).split('\n');
console.log(`apus status, in ${((performance.now() - began) / 1000).toFixed(1)} s: ${summary}`);
await store.stop();
fs.rmSync(root, { recursive: true });
