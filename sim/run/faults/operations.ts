// Operators' actions that run among the faults: ring changes, migrations, audits and repairs.
import { addDevices, type Files, removeDevice, setWeight } from '#ring';
import { configurationAfter, deviceAt, SCHEMES } from '../../layout.js';
import { audit, migrate, passReclaimAge, publish, repair, STEP_OPTIONS } from '../commands.js';
import type { Scenario } from '../scenario.js';
import { awaitRefill, destroy } from './disks.js';
import { claim, type Fault } from './fault.js';

/** Rings are cached, so only a few devices are ever chosen to leave. */
const LEAVERS = 2;

/** Runs an operator's command beside the clients and the faults. It breaks nothing itself. */
function backgroundCommand(target: string, work: (scenario: Scenario) => Promise<unknown>): Fault {
  return (scenario) => {
    const working = work(scenario);
    return { target, heal: async () => void (await working) };
  };
}

function changeRings(scenario: Scenario, what: string, edit: (files: Files) => Files): ReturnType<Fault> {
  publish(scenario, configurationAfter(scenario.world.configuration, what, edit));
  return { target: what };
}

const grow: Fault = (scenario) => {
  const { world, media } = scenario;
  if (claim(scenario, [scenario.topologies]).length === 0) return undefined;
  const added = deviceAt({ ...world.layout, nodes: world.devices.length + 1 }, world.devices.length);
  const node = world.addNode([added], false);
  const device = world.device(added.name);
  const injected = changeRings(
    scenario,
    `${added.name} joins`,
    (files) => addDevices(files, [added], STEP_OPTIONS).files,
  );
  media.add(device.medium!);
  awaitRefill(scenario, device);
  node.learn(world.topology);
  scenario.claimed.add(node);
  void node.start().then(() => scenario.claimed.delete(node));
  return injected;
};

/** `dead` takes a failed disk out of the rings; otherwise a sound one is drained. */
function shrink(dead: boolean): Fault {
  return (scenario) => {
    const { world, random, plan } = scenario;
    const device = random.pick(world.devices.slice(0, LEAVERS));
    if (scenario.claimed.has(device) || scenario.claimed.has(scenario.topologies)) return undefined;
    // Each region would be left without a handoff.
    if (SCHEMES[plan.scheme].regions > 1 || (dead && !destroy(scenario, device.medium))) return undefined;
    claim(scenario, [scenario.topologies]);
    if (!dead)
      return changeRings(
        scenario,
        `${device.name} is drained`,
        (files) => setWeight(files, [device.id], 0, STEP_OPTIONS).files,
      );
    claim(scenario, [device]);
    device.medium = undefined;
    scenario.outages.beginOnDisks([device.id], 0);
    return changeRings(
      scenario,
      `${device.name} is removed`,
      (files) => removeDevice(files, device.id, STEP_OPTIONS).files,
    );
  };
}

export const operations = {
  'ring change: add': grow,
  'ring change: drain': shrink(false),
  'ring change: remove': shrink(true),
  migration: (scenario) => {
    const { policies } = scenario;
    if (policies.length > 1) return undefined;
    policies.push(1 - policies[0]!);
    return backgroundCommand(`to policy ${policies[1]}`, migrate)(scenario);
  },
  'audit pass': backgroundCommand('all devices', audit),
  'repair pass': backgroundCommand('all devices', repair),
  'reclaim age passes': backgroundCommand('and repair runs', (scenario) => {
    passReclaimAge(scenario);
    return repair(scenario);
  }),
} satisfies Record<string, Fault>;
