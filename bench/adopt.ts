// Fills real Swift, adopts it, and compares every GET, HEAD and listing with Swift's own answer: at once, and after
// two disks have been replaced and repaired. With --work it times the adoption of that many objects instead.
//   node dist/bench/adopt.js --peer-up COMMAND [--peer-settle COMMAND] [--work COUNTxBYTES]...
// The commands run in a shell with $DIR and $PORT set. The first prints `ready URL` and serves test:tester,
// test2:tester2 and test:tester3 (no rights) until SIGTERM,
// with the policies `ec` (4+2) and `triple`, its configuration in $DIR/etc and its disks
// at $DIR/node*/d1 to d8. The second brings its accounts' totals up to date.
import fs from 'node:fs';
import { tmpdir } from 'node:os';
import path from 'node:path';
import { fileURLToPath } from 'node:url';
import { isDeepStrictEqual, parseArgs } from 'node:util';
import { formatBytes, formatTable } from '../packages/host/terminal/table.js';
import { type Answers, collectAnswers } from './adopt/answers.js';
import { Client } from './adopt/client.js';
import { archivesOn, filesOnHandoffs, withEarliestCreation } from './adopt/disks.js';
import { fill } from './adopt/fill.js';
import { BenchStore } from './refill/store.js';

const APUS = `"${process.execPath}" "${fileURLToPath(new URL('../cli/main.js', import.meta.url))}"`;

const { values: options } = parseArgs({
  options: {
    'peer-up': { type: 'string' },
    'peer-settle': { type: 'string' },
    work: { type: 'string', multiple: true },
  },
});
const peerUp = options['peer-up'] ?? '';
if (!peerUp) throw new Error('Give --peer-up: see the top of bench/adopt.ts.');
const root = fs.mkdtempSync(path.join(tmpdir(), 'apus-adopt-'));

function disk({ dir }: BenchStore, name: string): string {
  return fs
    .readdirSync(dir)
    .map((node) => path.join(dir, node, name))
    .find((one) => fs.existsSync(one))!;
}

async function adopt(swift: BenchStore): Promise<void> {
  const report = await swift.run(`${APUS} adopt --dir "$DIR/apus" --swift-dir "$DIR/etc" "$DIR"/node*`);
  if (!report.includes('Adopted.')) throw new Error(`Adoption failed:\n${report}`);
}

function countDifferences(when: string, theirs: Answers, ours: Answers): number {
  let differing = 0;
  for (const [question, wanted] of theirs) {
    const got = ours.get(question) ?? {};
    const fields = Object.keys({ ...wanted, ...got }).filter(
      (field) => !isDeepStrictEqual(wanted[field], got[field]),
    );
    for (const field of fields)
      console.log(
        `${question}: ${field}\n  Swift ${JSON.stringify(wanted[field])}\n  Apus  ${JSON.stringify(got[field])}`,
      );
    differing += Number(fields.length > 0);
  }
  console.log(`${when}: ${theirs.size - differing} of ${theirs.size} answers equal Swift's`);
  return differing;
}

async function compare(): Promise<void> {
  const swift = new BenchStore(path.join(root, 'swift'));
  const without = async (names: string[], work: () => Promise<void>): Promise<void> => {
    const disks = names.map((name) => disk(swift, name));
    // A file in its place, or Swift would make the folder again.
    for (const one of disks) {
      fs.renameSync(one, `${one}.away`);
      fs.writeFileSync(one, '');
    }
    await work();
    for (const one of disks) {
      fs.rmSync(one);
      fs.renameSync(`${one}.away`, one);
    }
  };
  await swift.start(peerUp);
  const paths = await fill(await Client.signIn(swift.url, 'test:tester', 'testing'), (work) =>
    without(['d1', 'd2'], work),
  );
  if (options['peer-settle']) await swift.run(options['peer-settle']);
  const theirs = await collectAnswers(swift.url, paths);
  await swift.stop();
  const settled = withEarliestCreation(swift.dir, theirs);
  console.log(`${settled} of Swift's answers came from a replica that was not the first to be created.`);
  for (const [policy, files] of filesOnHandoffs(swift.dir)) {
    console.log(`Policy ${policy}: ${files} archives lie on handoffs.`);
    if (files === 0) process.exitCode = 1;
  }

  await adopt(swift);
  const apus = new BenchStore(path.join(swift.dir, 'apus'));
  await apus.start(`${APUS} up --dir "$DIR" --port "$PORT"`);
  const check = async (when: string): Promise<void> => {
    if (countDifferences(when, theirs, await collectAnswers(apus.url, paths)) > 0) process.exitCode = 1;
  };
  await check('After adoption');
  await apus.run(`${APUS} repair --dir "$DIR"`);
  for (const name of ['d3', 'd4']) {
    const replaced = disk(swift, name);
    fs.renameSync(replaced, path.join(root, name));
    fs.mkdirSync(replaced);
  }
  console.log((await apus.run(`${APUS} repair --dir "$DIR"; ${APUS} audit --dir "$DIR"`)).trim());
  for (const name of ['d3', 'd4']) {
    const [had, has] = [path.join(root, name), disk(swift, name)].map((one) => archivesOn(one).length);
    console.log(`${name} held ${had} archives, and its replacement holds ${has}.`);
    if (has !== had) process.exitCode = 1;
  }
  await check('After two disks were replaced');
  await without(['d5', 'd6'], () => check('With two more away'));
  await apus.stop();
}

async function time(work: string): Promise<string[]> {
  const [objects = 0, size = 0] = work.split('x').map(Number);
  const swift = new BenchStore(path.join(root, work));
  await swift.start(peerUp);
  await swift.fill(objects, size);
  await swift.stop();
  const [cpu, began] = [swift.cpuSeconds, performance.now()];
  await adopt(swift);
  const seconds = [(performance.now() - began) / 1000, swift.cpuSeconds - cpu];
  fs.rmSync(swift.dir, { recursive: true });
  return [String(objects), formatBytes(objects * size), ...seconds.map((value) => value.toFixed(2))];
}

try {
  const rows = [];
  for (const work of options.work ?? []) rows.push(await time(work));
  if (rows.length > 0) console.log(formatTable(['OBJECTS', 'STORED', 'SECONDS', 'CPU SECONDS'], rows));
  else await compare();
} catch (error) {
  console.error(error);
  process.exitCode = 1;
}
fs.rmSync(root, { recursive: true, force: true, maxRetries: 5 });
process.exit();
