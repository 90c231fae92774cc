// Publishes a change of the rings, and waits for the data to follow. A new folder of this host is served before any
// ring names it, so that a failed start leaves the rings unchanged.
import fs from 'node:fs';
import path from 'node:path';
import { syncHostPath, tryLock } from '#disk';
import type { ActorContext } from '#protocol';
import { gatherHealth, type Health } from '#repair';
import type { DeviceId, Files, StepOptions, Topology } from '#ring';
import { sleep, systemClock } from '#runtime';
import { LiveSettings, newestSettings, revise, type Settings } from '#settings';
import { plural } from '#tracing/words';
import { isRebalancing } from '../../../services/reconstructor/index.js';
import { UsageError } from '../errors.js';
import { changeSettings } from '../store/change-settings.js';
import { changeConfig, readConfig } from '../store/config.js';
import { awaitOwners } from '../store/connect.js';
import { StoreDir } from '../store/dir.js';
import { loadPlugIns } from '../store/plug-ins.js';
import { currentSettings, ifRunning, withStore } from '../store/session.js';
import { withProgress } from '../terminal/progress.js';
import type { HostState, JoiningDevice } from './new-devices.js';

export type RingEdit = (files: Files, options: StepOptions, topology: Topology) => { files: Files };

const PROCESS_TIMEOUT_MS = 180_000;
const POLL_MS = 1000;

export async function readHostState(folder: string): Promise<HostState & { settings: Settings }> {
  const dir = new StoreDir(folder);
  const settings = await currentSettings(folder);
  return { dir, settings, config: await readConfig(dir), topology: settings.topology };
}

export const applyRingEdit = (edit: RingEdit, { bundle, topology }: Settings): Files =>
  edit(bundle.files, { seed: bundle.version, now: systemClock.now() }, topology).files;

export async function changeRings(folder: string, edit: RingEdit): Promise<Topology> {
  return (await changeSettings(folder, (_, current) => applyRingEdit(edit, current))).settings.topology;
}

/** Makes the folders of this host's joining devices, and returns once a running `apus up` serves them. */
async function serve(dir: StoreDir, joining: readonly JoiningDevice[]): Promise<void> {
  const locals = joining.flatMap(({ local }) => local ?? []);
  if (locals.length === 0) return;
  const ids = locals.map(({ id }) => id);
  const { devices: configured } = await readConfig(dir);
  const lingering = await ifRunning(dir.root, ({ context }) =>
    ids.find((id) => context.directory.owner(id) && !configured.some((one) => one.id === id)),
  );
  if (lingering)
    throw new UsageError(
      `The process that served ${lingering} still has it. Choose another name, or restart \`apus up\`.`,
    );
  for (const local of locals) {
    fs.mkdirSync(dir.at(local.path), { recursive: true });
    await syncHostPath(path.dirname(dir.at(local.path)));
  }
  const isReplaced = (id: DeviceId, folder: string): boolean =>
    locals.some((one) => one.id === id || dir.at(one.path) === dir.at(folder));
  await changeConfig(dir, (config) => ({
    ...config,
    devices: [...config.devices.filter((one) => !isReplaced(one.id, one.path)), ...locals],
  }));
  const release = await tryLock(dir.lock('up'));
  if (release) return release();
  if (!(await withStore(dir.root, ({ context }) => awaitOwners(context, ids, PROCESS_TIMEOUT_MS))))
    throw new UsageError(
      'Their storage process has not started, so the rings are unchanged. See the log of `apus up`.',
    );
}

/**
 * Changes the rings so that the joining devices get data. The edit is tried out first, so that a refusal comes before
 * any folder or process is made.
 */
export async function joinRings(
  host: HostState & { settings: Settings },
  joining: readonly JoiningDevice[],
  edit: RingEdit,
): Promise<Topology> {
  const { dir, settings } = host;
  await revise(settings, applyRingEdit(edit, settings), {
    prepare: (topology) => loadPlugIns(dir, topology),
  });
  await serve(dir, joining);
  const topology = await changeRings(dir.root, edit);
  const remote = joining.filter(({ local }) => !local);
  if (remote.length === 0) return topology;
  const unserved = await ifRunning(dir.root, ({ context }) =>
    remote.filter(({ id }) => !context.directory.owner(id)),
  );
  for (const { id } of unserved ?? [])
    console.error(`warning: no process serves ${id} yet. On its host: apus run storage --device ${id}=PATH`);
  return topology;
}

function describe({ repair, devices, state, summary }: Health): string {
  const down = devices.filter((device) => device.state === 'down');
  if (repair.reconstructors === 0) return 'waiting: no reconstructor is running';
  if (repair.left === 0 && down.length > 0) return `waiting for ${down.map(({ id }) => id).join(', ')}`;
  return state === 'unreadable' ? summary : `${plural(repair.left, 'object')} to move in this step`;
}

/** Shows progress until the rings have taken their last step and every archive is on its primary. */
export function awaitRebalance(folder: string): Promise<Health> {
  return withStore(folder, ({ context: joined, settings }) =>
    withProgress('Moving', async (bar) => {
      const live = new LiveSettings(settings);
      const context: ActorContext = { ...joined, topology: live.topology };
      for (let most = 1; ; await sleep(context.clock, POLL_MS)) {
        if (
          context.directory.members().some(({ beat }) => beat.topologyVersion > live.current.bundle.version)
        ) {
          live.set(await newestSettings(context, live.current));
          most = 1;
        }
        const health = await gatherHealth(context, live.current.tuning);
        if (health.home && !isRebalancing(live.current.topology)) return health;
        most = Math.max(most, health.repair.left);
        bar.update(1 - health.repair.left / most, describe(health));
      }
    }),
  );
}
