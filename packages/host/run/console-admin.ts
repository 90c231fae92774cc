// Gives the console the code behind `apus user`, `apus key` and `apus device`, on its own process's connection to the
// bus. The console decides who may use it.
import { bucketOfHidden, hiddenKindOf, isNameClaims } from '#catalog';
import { Unwritable } from '#disk';
import { ConfigError, type DeviceId, RingError, setWeight } from '#ring';
import { type Change, withUsers } from '#settings';
import {
  AdminRefusal,
  type DeviceActivity,
  type MigrationView,
  type StoreAdmin,
} from '../../../services/console/index.js';
import { isRebalancing } from '../../../services/reconstructor/index.js';
import { askDevice, askRole, partnersHeardBy, standingOfMigration } from '../admin/activity.js';
import { nameOf } from '../admin/names.js';
import { callDevices, releaseRefusal } from '../admin/release.js';
import { applyRingEdit } from '../admin/ring-changes.js';
import { UsageError } from '../errors.js';
import { changeRunningSettings } from '../store/change-settings.js';
import type { StoreSession } from '../store/session.js';
import type { RoleHost } from './role-host.js';

/** What a command would print for the operator, the console shows. */
function asRefusal(error: unknown): never {
  const isExplained = [UsageError, ConfigError, RingError, Unwritable].some((kind) => error instanceof kind);
  throw isExplained ? new AdminRefusal((error as Error).message) : error;
}

async function migrationsIn({ context }: RoleHost): Promise<MigrationView[] | null> {
  const replies = await askRole(context, 'reconstructor', 'migration.list', {});
  if (replies.length === 0 || replies.includes(undefined)) return null;
  const running = replies.flatMap((reply) => reply?.migrations ?? []);
  return running.flatMap(({ name, to, progress }): MigrationView[] => {
    if (isNameClaims(name)) return [];
    const kind = hiddenKindOf(name);
    const { account, container } = (kind && bucketOfHidden(kind, name)) ?? name;
    const { objects, objectBytes: bytes, obstacle } = progress;
    const policy = context.topology.current.policies.find(({ index }) => index === to)?.name ?? null;
    const standing = standingOfMigration(progress);
    return [
      {
        bucket: { account, container },
        kind: kind ?? 'objects',
        policy,
        objects,
        bytes,
        obstacle,
        ...standing,
      },
    ];
  });
}

async function activityOf({ context }: RoleHost, id: DeviceId): Promise<DeviceActivity> {
  const [partners, bookmarks] = await Promise.all([
    partnersHeardBy(context, id),
    askDevice(context, id, 'audit.bookmarks'),
  ]);
  return { partners, passes: bookmarks?.passes ?? null };
}

export function storeAdminOf(host: RoleHost): StoreAdmin {
  const { dir, config, bus, context, settings } = host;
  const session = (): StoreSession => ({ dir, config, bus, context, settings: settings.current });
  const publish = async (change: Change): ReturnType<StoreAdmin['changeUsers']> => {
    const warn = (warning: string): void => context.log.warn(warning);
    const { behind } = await changeRunningSettings(session(), change, { warn }).catch(asRefusal);
    return { unconfirmed: behind.length };
  };
  return {
    changeUsers: (change) => publish((files, { users }) => withUsers(files, change(users))),
    setWeight: ({ id }, weight) =>
      publish((_, current) => applyRingEdit((files, step) => setWeight(files, [id], weight, step), current)),
    async release(device) {
      const refusal = releaseRefusal(session(), [device]);
      if (refusal) throw new AdminRefusal(refusal);
      return (await callDevices(session(), 'device.release', [device]))[0]!;
    },
    resume: async (device) => (await callDevices(session(), 'device.resume', [device]))[0]!,
    labelOf(id) {
      const topology = context.topology.current;
      return nameOf(topology.device(id) ?? { id, name: id }, topology.devices);
    },
    isRebalancing: () => isRebalancing(context.topology.current),
    migrations: () => migrationsIn(host),
    audits: async () =>
      (await askRole(context, 'auditor', 'audit.activity', {})).map((reply) => reply?.passes ?? null),
    activityOf: (id) => activityOf(host, id),
  };
}
