// Compares the disks and the listing with what a fully repaired store would have.
import { LABEL_FILE, policyFolder, PROBE_FILE, TEMP_FOLDER } from '#archive';
import { isFault, latest } from '#protocol';
import { FolderNode, type Node } from '../parts/medium.js';
import { CONTAINER, nameOf } from '../names.js';
import type { SimDevice } from '../world.js';
import { partProblemsOf } from './lifecycle/unused-parts.js';
import type { Copy } from './object-on-disks.js';
import type { Scenario } from './scenario.js';

const fileNameOf = ({ path }: Copy): string => path.slice(path.lastIndexOf('/') + 1);

function holderOf({ world }: Scenario, copy: Copy): string {
  return world.devices.find(({ medium }) => medium === copy.medium)?.name ?? copy.medium.serial;
}

/** With `reclaimed`, tombstones and uncommitted archives must be gone too. */
function objectProblemsOf(scenario: Scenario, name: string, reclaimed: boolean): string[] {
  const { world, policies, rotten } = scenario;
  const onDisks = scenario.onDisks(name, 'entries');
  const { copies, floor } = onDisks;
  const { primaries, coding, key } = world.placement(name, policies.at(-1));
  const isLive = copies.some(({ file }) => file.version === floor && file.kind === 'archive');
  const metas = copies.filter(
    ({ file, policy }) => file.kind === 'meta' && file.version > floor && policy === key.policy,
  );
  const meta = latest(metas.map(({ file }) => file.version));
  const left = new Set(copies.filter(({ node }) => !rotten.has(node)));
  const problems = copies
    .filter(({ node }) => rotten.has(node))
    .map((copy) => `${holderOf(scenario, copy)} keeps rot in ${name}`);

  primaries.forEach(({ id }, slot) => {
    const device = world.device(id);
    const expect = (what: string, fits: (copy: Copy) => boolean): void => {
      const found = [...left].find(
        (copy) => copy.medium === device.medium && copy.policy === key.policy && fits(copy),
      );
      if (found) left.delete(found);
      else problems.push(`${device.name} lacks ${what} of ${name}`);
    };
    if (!isLive) return;
    expect(
      'its archive',
      ({ file }) =>
        file.kind === 'archive' &&
        file.durable &&
        file.version === floor &&
        file.index === coding.indexOf(slot),
    );
    if (meta) expect('the metadata', ({ file }) => file.kind === 'meta' && file.version === meta);
  });
  // An uncommitted archive waits for the reclaim age unless something in its own policy's folders replaces it.
  const floorIn = (policy: number): string => onDisks.without((copy) => copy.policy !== policy).floor;
  const mayWait = ({ file, policy }: Copy): boolean =>
    file.kind === 'archive'
      ? file.version > floorIn(policy)
      : !isLive || policy !== key.policy || file.version < floor;
  const garbage = [...left].filter((copy) => reclaimed || !mayWait(copy));
  return [
    ...problems,
    ...garbage.map(
      (copy) => `${holderOf(scenario, copy)} keeps ${policyFolder(copy.policy)}/${name}/${fileNameOf(copy)}`,
    ),
  ];
}

/** A pack that has been read, as by the last repair, stays open until its device's next tick. */
const PACKS_STAY_OPEN_MS = 1100;

function emptyFolders(node: Node | undefined, path: string): string[] {
  if (!(node instanceof FolderNode)) return [];
  const below = [...node.entries].flatMap(([name, child]) => emptyFolders(child, `${path}/${name}`));
  return node.entries.size === 0 && path.includes('/') ? [path] : below;
}

function leftoversOn({ name, medium }: SimDevice, now: number): string[] {
  if (!medium) return [];
  const policyFolders = [...medium.root.entries].filter(([folder]) => folder.startsWith('objects'));
  return [
    ...policyFolders
      .flatMap(([folder, node]) => emptyFolders(node, folder))
      .map((path) => `${name} keeps the empty folder ${path}`),
    ...[...medium.files(TEMP_FOLDER).keys()].map((path) => `${name} keeps the temp file ${path}`),
    ...[...medium.openFiles]
      // A probe of the disk may be under way at any moment.
      .filter(({ incarnation, path }) => !incarnation.dead && path !== LABEL_FILE && path !== PROBE_FILE)
      .filter(({ path, openedAt }) => !path.endsWith('.pack') || now - openedAt > PACKS_STAY_OPEN_MS)
      .map(({ path }) => `${name} keeps ${path} open`),
  ];
}

/** Every way in which the disks differ from a store at rest. */
export function diskProblemsOf(scenario: Scenario, reclaimed: boolean): string[] {
  const { world, storedNames } = scenario;
  const localDevices = world.nodes
    .flatMap((node) => node.parts.localDevices)
    .filter(({ id }) => world.topology.device(id));
  return [
    ...localDevices
      .filter(({ state, fault }) => state !== 'up' || fault)
      .map(({ id, state, fault }) => `${id} is ${fault ?? state}`),
    ...storedNames.flatMap((name) => objectProblemsOf(scenario, name, reclaimed)),
    ...(reclaimed ? world.devices.flatMap((device) => leftoversOn(device, world.scheduler.now)) : []),
  ];
}

/** Every way in which the listing differs from what a HEAD gives. */
export function listingProblemsOf(scenario: Scenario, reclaimed: boolean): Promise<string[]> {
  const { world, plan } = scenario;
  return world.proxy.run(async ({ catalog, objects }) => {
    const { entries, usage } = await catalog.listObjects(world.txn(), CONTAINER, { limit: 100 });
    const rows = entries.filter((entry) => 'name' in entry);
    const problems: string[] = [];
    for (const name of plan.names) {
      const row = rows.find((each) => each.name === name);
      const info = await objects.head(world.txn(), nameOf(name)).catch((error: unknown) => {
        if (!isFault(error, 'not-found')) throw error;
      });
      const [listed, stored] = [row, info && { ...info, ...info.listed }].map((each) =>
        each ? `${each.etag} ${each.size} ${each.contentType}` : 'nothing',
      );
      if (listed !== stored) problems.push(`${name} is listed as ${listed}, and stored as ${stored}`);
      if (!info && scenario.onDisks(name, 'entries').isLive)
        problems.push(`${name} has expired, and is still on the disks`);
    }
    if (usage.objects !== rows.length || usage.bytes !== rows.reduce((sum, { size }) => sum + size, 0))
      problems.push('the totals are not those of the listing');
    if (plan.lifecycle) problems.push(...(await partProblemsOf(scenario, reclaimed)));
    return problems;
  });
}
