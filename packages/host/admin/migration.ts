// Begins a container's migration to another policy, and shows its progress. The reconstructors do the work, so the
// migration goes on when the command is interrupted.
import { type Catalog, type ContainerName, type HiddenKind, hiddenKindOf } from '#catalog';
import { type ActorContext, isFault, type MigrationProgress } from '#protocol';
import { ringFileName } from '#ring';
import { sleep } from '#runtime';
import { plural } from '#tracing/words';
import { beginMigration } from '../../../services/lifecycle/index.js';
import { UsageError } from '../errors.js';
import { openClients } from '../store/clients.js';
import type { StoreSession } from '../store/session.js';
import { type Progress, withProgress } from '../terminal/progress.js';
import { formatBytes, printable } from '../terminal/table.js';
import { askRole, standingOfMigration } from './activity.js';
import { policyNamed } from './names.js';

const POLL_MS = 250;
const NO_RECONSTRUCTOR = 'no reconstructor is running. Start one with `apus run reconstructor`';

const BAR_TITLES: Record<HiddenKind | 'objects', string> = {
  objects: 'Objects',
  parts: 'S3 parts',
  settings: 'Settings',
  versions: 'Versions',
};

async function progressOf(
  context: ActorContext,
  name: ContainerName,
): Promise<MigrationProgress | undefined> {
  const replies = await askRole(context, 'reconstructor', 'migration.progress', name);
  return replies.find((reply) => reply?.progress)?.progress ?? undefined;
}

/** While the catalog cannot say, the migration is not known to be over. */
function isMoving(catalog: Catalog, name: ContainerName): Promise<boolean> {
  return catalog.container('migrate', name, { fresh: true }).then(
    ({ migration }) => !!migration,
    (error: unknown) => {
      if (!isFault(error) || error.code === 'no-container') throw error;
      return true;
    },
  );
}

async function follow(
  context: ActorContext,
  catalog: Catalog,
  name: ContainerName,
  bar: Progress,
): Promise<void> {
  for (let done = 0; await isMoving(catalog, name); await sleep(context.clock, POLL_MS)) {
    const progress = await progressOf(context, name);
    if (!progress) {
      const isAlone = context.directory.members('reconstructor').length === 0;
      bar.update(done, `waiting: ${isAlone ? NO_RECONSTRUCTOR : 'for its turn'}`);
      continue;
    }
    const { doing, done: share } = standingOfMigration(progress);
    done = share;
    const copied = `${plural(progress.objects, 'object')} copied (${formatBytes(progress.objectBytes)})`;
    bar.update(done, `${copied}, ${progress.obstacle ? `waiting: ${printable(progress.obstacle)}` : doing}`);
  }
}

/** Gives a sentence that says how the migration stands at the end. */
export async function migrateContainer(
  { context, settings }: StoreSession,
  name: ContainerName,
  wanted: string,
  wait: boolean,
): Promise<string> {
  const policy = policyNamed(settings.topology, wanted);
  const { catalog, gateway } = await openClients(context);
  const title = printable(`${name.account}/${name.container}`);
  const begin = (): Promise<ContainerName[]> => beginMigration(context, gateway, name, policy.index);
  let moving = await begin();
  if (moving.length === 0) return `${title} is in policy ${policy.name} already.`;
  for (const warning of settings.topology.warnings)
    if (warning.startsWith(ringFileName(policy.index))) console.error(`warning: ${warning}`);
  // Asking for the progress also wakes a reconstructor that missed the notice of the migration.
  await Promise.all(moving.map((one) => progressOf(context, one)));
  if (!wait) return `${title} is moving to policy ${policy.name}. Repeat the command to follow it.`;

  console.error(`Moving ${title} to policy ${policy.name}. It goes on if you interrupt this command.`);
  while (moving.length > 0) {
    for (const one of moving)
      await withProgress(BAR_TITLES[hiddenKindOf(one) ?? 'objects'], (bar) =>
        follow(context, catalog, one, bar),
      );
    const { policy: now, migration } = await catalog.container('migrate', name, { fresh: true });
    if ((migration?.to ?? now) !== policy.index)
      throw new UsageError(`Somebody else has given ${title} another policy meanwhile.`);
    // A hidden container may have appeared meanwhile, or have had another migration to finish first.
    moving = await begin();
  }
  const { usage } = await catalog.listObjects('migrate', name, { limit: 0 }, { withVersions: true });
  return `${title} is in policy ${policy.name}: ${plural(usage.objects, 'object')}, ${formatBytes(usage.bytes)}.`;
}
