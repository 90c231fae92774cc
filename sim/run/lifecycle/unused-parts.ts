// Compares the hidden container of parts with the disks, and with what the clients' objects need.
import { openStored, readManifest, splitSegmentName, unlessMissing, uploadOf } from '#gateway';
import { HIDDEN, nameOf, PARTS_CONTAINER } from '../../names.js';
import type { Scenario } from '../scenario.js';

const MAX_ROWS = 1000;

/** The parts, markers and claims that the disks hold. */
export function liveHiddenNames(scenario: Scenario): string[] {
  return [...scenario.hiddenNames].filter((name) => scenario.onDisks(name, 'entries').isLive);
}

/** The parts that the manifests of the clients' objects name. */
export function namedParts({ world, plan }: Scenario): Promise<Set<string>> {
  return world.proxy.run(async ({ gateway }) => {
    const named = new Set<string>();
    for (const name of plan.names) {
      const opened = await unlessMissing(openStored(gateway.storeCaller(world.txn()), nameOf(name)));
      try {
        for (const segment of opened && uploadOf(opened.info) ? await readManifest(opened) : [])
          if ('name' in segment) named.add(HIDDEN + splitSegmentName(segment.name).object);
      } finally {
        opened?.close();
      }
    }
    return named;
  });
}

/** The hidden listing must match the disks. With `freed`, they must hold just the parts that objects name. */
export async function partProblemsOf(scenario: Scenario, freed: boolean): Promise<string[]> {
  const { world } = scenario;
  const page = await world.proxy.run(({ catalog }) =>
    unlessMissing(catalog.listObjects(world.txn(), PARTS_CONTAINER, { limit: MAX_ROWS })),
  );
  const listed = page?.entries.flatMap((row) => ('name' in row ? HIDDEN + row.name : [])) ?? [];
  const live = liveHiddenNames(scenario);
  const named = freed ? [...(await namedParts(scenario))] : live;
  const missingFrom = (names: string[], others: string[], problem: string): string[] =>
    names.filter((name) => !others.includes(name)).map((name) => `${name} ${problem}`);
  return [
    ...missingFrom(live, listed, 'is stored, and not listed'),
    ...missingFrom(listed, live, 'is listed, and not stored'),
    ...missingFrom(live, named, 'is unused, and still stored'),
    ...missingFrom(named, live, 'is named by an object, and not stored'),
  ];
}
