import { addDevices, type Files, removeDevice, setWeight } from '#ring';
import { configurationAfter, deviceAt, SCHEMES } from '../../layout.js';
import { audit, migrate, passReclaimAge, publish, repair, STEP_OPTIONS } from '../chores.js';
import type { Stage } from '../stage.js';
import { awaitRefill, destroy } from './disks.js';
import { claim, type Fault } from './fault.js';

/** Rings are cached, so only a few devices are ever chosen to leave. */
const LEAVERS = 2;

/** Not a fault in itself: work that runs beside the clients and the faults. */
function chore(target: string, work: (stage: Stage) => Promise<unknown>): Fault {
  return (stage) => {
    const working = work(stage);
    return { target, heal: async () => void (await working) };
  };
}

function changeRings(stage: Stage, what: string, edit: (files: Files) => Files): ReturnType<Fault> {
  publish(stage, configurationAfter(stage.world.configuration, what, edit));
  return { target: what };
}

const grow: Fault = (stage) => {
  const { world, media } = stage;
  if (claim(stage, [stage.topologies]).length === 0) return undefined;
  const added = deviceAt({ ...world.layout, nodes: world.devices.length + 1 }, world.devices.length);
  const node = world.addNode([added], false);
  const device = world.device(added.name);
  const struck = changeRings(
    stage,
    `${added.name} joins`,
    (files) => addDevices(files, [added], STEP_OPTIONS).files,
  );
  media.add(device.medium!);
  awaitRefill(stage, device);
  node.learn(world.topology);
  stage.claimed.add(node);
  void node.start().then(() => stage.claimed.delete(node));
  return struck;
};

/** `dead` takes a failed disk out of the rings; otherwise a sound one is drained. */
function shrink(dead: boolean): Fault {
  return (stage) => {
    const { world, random, plan } = stage;
    const device = random.pick(world.devices.slice(0, LEAVERS));
    if (stage.claimed.has(device) || stage.claimed.has(stage.topologies)) return undefined;
    // Each region would be left without a handoff.
    if (SCHEMES[plan.scheme].regions > 1 || (dead && !destroy(stage, device.medium))) return undefined;
    claim(stage, [stage.topologies]);
    if (!dead)
      return changeRings(
        stage,
        `${device.name} is drained`,
        (files) => setWeight(files, [device.id], 0, STEP_OPTIONS).files,
      );
    claim(stage, [device]);
    device.medium = undefined;
    stage.outages.beginOnDisks([device.id], 0);
    return changeRings(
      stage,
      `${device.name} is removed`,
      (files) => removeDevice(files, device.id, STEP_OPTIONS).files,
    );
  };
}

export const operations = {
  'ring change: add': grow,
  'ring change: drain': shrink(false),
  'ring change: remove': shrink(true),
  migration: (stage) => {
    const { policies } = stage;
    if (policies.length > 1) return undefined;
    policies.push(1 - policies[0]!);
    return chore(`to policy ${policies[1]}`, migrate)(stage);
  },
  'audit pass': chore('all devices', audit),
  'repair pass': chore('all devices', repair),
  'reclaim age passes': chore('and repair runs', (stage) => {
    passReclaimAge(stage);
    return repair(stage);
  }),
} satisfies Record<string, Fault>;
