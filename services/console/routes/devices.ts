// The routes of devices and processes. Every admin may look. A device holds the data of all accounts, so only a reseller
// admin may change one.
import { z } from 'zod';
import { isResellerAdmin } from '#auth';
import { type ActorContext, type DeviceReport, releaseOf } from '#protocol';
import type { Device } from '#ring';
import { runningProcesses, upgradeNotes } from '#settings';
import { redact } from '#tracing';
import { explaining } from '../admin/refusals.js';
import type { DeviceActivity, StoreAdmin } from '../admin/store-admin.js';
import type { ChangeView, DevicesView, ManagedDeviceView, ProcessView } from '../admin/views.js';
import type { Viewer } from '../auth.js';
import type { ConsoleDeps } from '../dependencies.js';
import type { HealthWatch } from '../health-watch.js';
import { ConsoleError, type ConsoleRequest } from '../request.js';
import type { DeviceView } from '../views.js';
import type { Routes } from './routes.js';

/** However many people look, the devices are asked for their partners and audits at most this often. */
const ACTIVITY_FRESH_MS = 2000;
const Weight = z.object({ weight: z.number().min(0).max(1e9) });

interface StoreActivity {
  devices: Map<string, DeviceActivity>;
  migrations: Awaited<ReturnType<StoreAdmin['migrations']>>;
  audits: Awaited<ReturnType<StoreAdmin['audits']>>;
}

function sharedActivity({ clock, topology }: ActorContext, admin: StoreAdmin): () => Promise<StoreActivity> {
  let latest: Promise<StoreActivity> | undefined;
  let freshUntil = 0;
  const gather = async (): Promise<StoreActivity> => {
    const [devices, migrations, audits] = await Promise.all([
      Promise.all(topology.current.devices.map(async ({ id }) => [id, await admin.activityOf(id)] as const)),
      admin.migrations(),
      admin.audits(),
    ]);
    return { devices: new Map(devices), migrations, audits };
  };
  return () => {
    if (latest && clock.elapsed() < freshUntil) return latest;
    freshUntil = Infinity;
    return (latest = gather().finally(() => (freshUntil = clock.elapsed() + ACTIVITY_FRESH_MS)));
  };
}

function managedView(
  { directory }: ActorContext,
  admin: StoreAdmin,
  device: DeviceView,
  { partners = null, passes = null }: Partial<DeviceActivity> = {},
): ManagedDeviceView {
  return {
    ...device,
    label: admin.labelOf(device.id),
    isServed: !!directory.owner(device.id) && directory.liveness(device.id) !== 'silent',
    path: directory.owner(device.id)?.report.path ?? null,
    partners: partners?.map(({ id, secondsAgo }) => ({ label: admin.labelOf(id), secondsAgo })) ?? null,
    audited: passes && { scrub: passes.scrub.finishedAt, rows: passes.rows.finishedAt },
  };
}

function processesOf(context: ActorContext): ProcessView[] {
  return runningProcesses(context).map((beat) => {
    const { roles, host, pid, startedAt = null, topologyVersion: settingsVersion } = beat;
    const isTooOld = context.peer.isOutdated(beat.address);
    return { roles, host, pid, startedAt, version: releaseOf(beat), settingsVersion, isTooOld };
  });
}

export function deviceRoutes(
  context: ActorContext,
  { admin, tuning }: ConsoleDeps,
  watch: HealthWatch,
): Routes {
  const { topology, log } = context;
  const currentActivity = sharedActivity(context, admin);

  function deviceOf(exchange: ConsoleRequest, { principal }: Viewer): Device {
    if (!isResellerAdmin(principal))
      throw new ConsoleError(403, 'Only a .reseller_admin may change devices.');
    const device = topology.current.device(exchange.required('id'));
    if (!device) throw new ConsoleError(404, 'The store has no such device.');
    return device;
  }

  const note = ({ txn }: ConsoleRequest, { name }: Viewer, { id }: Device, change: string): void =>
    log.info({ txn, by: name, device: id, change }, 'a device was changed in the console');

  /** The call succeeds even if the disk stays as it was, and only its report tells. */
  const failUnless = (isDone: boolean, { name }: Device, { problem }: DeviceReport, how: string): void => {
    if (!isDone)
      throw new ConsoleError(409, `${name} is ${how}: ${problem ?? 'its process gives no reason'}.`);
  };

  return explaining({
    async 'GET /api/devices'(_, { principal, confinedTo }): Promise<DevicesView> {
      // Health comes last, because it waits until the console hears the bus, and should be the freshest.
      const activity = await currentActivity();
      const { at, isDeaf, summary, featureLevel, devices, repair, mostLeft, home } = await watch.current();
      const { auditBytesPerSecond, auditFilesPerSecond } = tuning.current;
      const own = (activity.migrations ?? [])
        .filter(({ bucket }) => (confinedTo ?? bucket.account) === bucket.account)
        .map((one) => ({ ...one, obstacle: one.obstacle && redact(confinedTo, one.obstacle) }));
      const lastFailure = repair.lastFailure && redact(confinedTo, repair.lastFailure);
      return {
        ...{ at, isDeaf, summary, featureLevel },
        mayChange: isResellerAdmin(principal),
        devices: devices.map((device) =>
          managedView(context, admin, device, activity.devices.get(device.id)),
        ),
        processes: processesOf(context),
        settingsVersion: topology.current.version,
        upgradeNotes: upgradeNotes(context),
        moves: { repair: { ...repair, lastFailure }, mostLeft, home, isRebalancing: admin.isRebalancing() },
        migrations: activity.migrations && { own, others: activity.migrations.length - own.length },
        audits: {
          auditors: activity.audits.length,
          silent: activity.audits.filter((passes) => !passes).length,
          isPaused: auditBytesPerSecond === 0 || auditFilesPerSecond === 0,
          running: activity.audits.flatMap((passes) => passes ?? []),
        },
      };
    },

    async 'POST /api/device/release'(exchange, viewer): Promise<object> {
      const device = deviceOf(exchange, viewer);
      const report = await admin.release(device);
      note(exchange, viewer, device, 'release');
      failUnless(report.fault === 'released', device, report, 'down already');
      return {};
    },

    async 'POST /api/device/resume'(exchange, viewer): Promise<object> {
      const device = deviceOf(exchange, viewer);
      const report = await admin.resume(device);
      note(exchange, viewer, device, 'resume');
      failUnless(report.state !== 'down', device, report, 'still down');
      return {};
    },

    async 'POST /api/device/weight'(exchange, viewer): Promise<ChangeView> {
      const device = deviceOf(exchange, viewer);
      const { weight } = await exchange.parsed(Weight);
      const outcome = await admin.setWeight(device, weight);
      note(exchange, viewer, device, `weight ${weight}`);
      return outcome;
    },
  });
}
