// Compares the listings, the keys' own names and the totals with the versions that the disks hold. It reads through the
// object core and the catalog, since a client's read would settle the key that it finds wrong.
import type { ContainerName, ObjectRow } from '#catalog';
import { listContainer, unlessMissing } from '#gateway';
import type { LifecycleRule } from '#lifecycle';
import { isDueToExpire, type ObjectInfo, rowOf } from '#objects';
import { MARKERS } from '../../../packages/gateway/multipart/layout.js';
import { fieldsOfRow } from '../../../packages/gateway/versions/record.js';
import { describeSentVersion, labelOfVersion } from '../../check/versions/history.js';
import { CONTAINER, nameOf, PARTS_CONTAINER, simNameOf, VERSIONS_CONTAINER } from '../../names.js';
import type { Scenario } from '../scenario.js';
import type { VersionFile, VersionWatch } from './watch.js';

const MAX_ROWS = 1000;

type HeldVersion = VersionFile & { info: ObjectInfo };

function summarize(row: ObjectRow | undefined): string {
  if (!row) return 'nothing';
  const { id, time } = fieldsOfRow(row);
  return `${labelOfVersion(id, time)} ${row.etag} ${row.size} ${row.contentType}`;
}

/** What the rule must take of a key's versions once all their days have passed. `held` has the newest first. */
function dueAmong(held: HeldVersion[], rule: LifecycleRule | undefined, now: number): HeldVersion[] {
  return held.filter(({ version, info: { lock } }, at) => {
    if (version.isLeftover || !rule) return version.isLeftover;
    if (at === 0) return version.isMarker ? held.length === 1 : rule.days !== undefined;
    if (lock && (lock.legalHold || Math.max(lock.compliance, lock.governance) > now)) return false;
    const newer = held.slice(1, at).filter((other) => version.isMarker || !other.version.isMarker);
    return newer.length >= (rule.keepNewest ?? 0);
  });
}

/** With `isAllDue`, so much time has passed that the rule must have taken all that it ever will. */
export function versionProblemsOf(
  scenario: Scenario,
  watch: VersionWatch,
  isAllDue: boolean,
): Promise<string[]> {
  const { world, plan } = scenario;
  return world.proxy.run(async ({ catalog, objects, gateway }) => {
    const problems: string[] = [];
    const infos = new Map<string, ObjectInfo>();
    const rows = new Map<string, ObjectRow>();
    const containers: ContainerName[] = [CONTAINER, VERSIONS_CONTAINER, PARTS_CONTAINER];
    for (const container of containers) {
      const page = await unlessMissing(catalog.listObjects(world.txn(), container, { limit: MAX_ROWS }));
      for (const row of page?.entries ?? [])
        if ('name' in row) rows.set(simNameOf({ ...container, object: row.name }), row);
    }
    for (const name of new Set([...scenario.storedNames, ...rows.keys()])) {
      if (!containers.some(({ container }) => container === nameOf(name).container)) continue;
      const { isLive } = scenario.onDisks(name, 'entries');
      const info = isLive ? (await objects.inspect(world.txn(), nameOf(name))).info : undefined;
      const [listed, stored] = [summarize(rows.get(name)), summarize(info && rowOf(info))];
      if (listed !== stored)
        problems.push(`${JSON.stringify(name)} is listed as ${listed}, and stored as ${stored}`);
      if (info && isDueToExpire(info, world.now()))
        problems.push(`${JSON.stringify(name)} has expired, and is still on the disks`);
      if (info) infos.set(name, info);
    }
    if (problems.length > 0) return problems;

    const all = watch.held().flatMap((file): HeldVersion[] => {
      const info = infos.get(file.name);
      return info ? [{ ...file, info }] : [];
    });
    for (const key of plan.names) {
      const held = all.filter(({ version }) => version.key === key);
      const shown = summarize(rows.get(key));
      const newest = summarize(held[0] && !held[0].version.isMarker ? rowOf(held[0].info) : undefined);
      if (shown !== newest)
        problems.push(`${key} is unsettled: its name has ${shown}, and its newest is ${newest}`);
      if (held.filter(({ version }) => version.id === 'null').length > 1)
        problems.push(`${key} is unsettled: it has two null versions`);
      for (const { version } of isAllDue ? dueAmong(held, plan.versions?.rule, world.now()) : [])
        problems.push(`${describeSentVersion(version)} is due`);
    }
    // The sweep leaves an open upload to the rule that covers it.
    if (isAllDue && plan.versions?.rule?.abortDays !== undefined)
      for (const name of watch.heldParts(MARKERS))
        problems.push(`the open upload ${JSON.stringify(name)} is due`);
    const { usage } = await listContainer(gateway.storeCaller(world.txn()), CONTAINER, { limit: 0 });
    const bytes = all.reduce((sum, { info }) => sum + rowOf(info).size, 0);
    if (usage.bytes !== bytes)
      problems.push(`the totals have ${usage.bytes} bytes, and the versions ${bytes}`);
    const shownKeys = plan.names.filter((key) => rows.has(key)).length;
    if (usage.objects !== shownKeys)
      problems.push(`the totals have ${usage.objects} objects, and the listing ${shownKeys}`);
    return problems;
  });
}
