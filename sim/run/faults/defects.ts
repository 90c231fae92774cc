// Disks that stop working for a while, often for long enough that the store gives them up and repairs around them.
import { toleratedLosses } from '../../check/tolerance.js';
import { DEFECT_NAMES, type DefectName, DEFECTS } from '../../parts/defects.js';
import type { SimDevice } from '../../world.js';
import { passReclaimAge, repair } from '../commands.js';
import type { Scenario } from '../scenario.js';
import { claim, type Fault, howMany, release } from './fault.js';

const LONG_MS = { least: 15_000, most: 55_000 };
const LONGEST_WAIT_FOR_RECLAIM_MS = 5000;

export interface DiskFailures {
  target: string;
  /** The longest time that the store may take to notice any of the disks. */
  noticeMs: number;
  recoveryMs: number;
  heal(): void;
}

/** Gives each disk one of these defects. */
export function breakDisks(
  scenario: Scenario,
  victims: readonly SimDevice[],
  kinds: readonly DefectName[] = DEFECT_NAMES,
): DiskFailures {
  const { world, random, outages } = scenario;
  const defects = victims.map((device) => {
    const kind = random.pick(kinds);
    const defect = DEFECTS[kind](world, device, random);
    const end = outages.beginOnDisks([device.id], defect.noticeMs);
    return { ...defect, end, text: `${device.name} (${kind}: ${defect.detail})` };
  });
  return {
    target: defects.map(({ text }) => text).join(' '),
    noticeMs: Math.max(0, ...defects.map(({ noticeMs }) => noticeMs)),
    recoveryMs: Math.max(0, ...defects.map(({ recoveryMs }) => recoveryMs)),
    heal() {
      for (const defect of defects) {
        defect.mend();
        defect.end(defect.recoveryMs);
      }
      release(scenario, victims);
    },
  };
}

/** The devices that no reader or writer of the object would ask. */
export function unrelatedTo({ world, policies }: Scenario, name: string): SimDevice[] {
  const { primaries, otherDevices } = world.placement(name, policies.at(-1));
  const related = new Set([...primaries, ...otherDevices].map(({ id }) => id));
  return world.devices.filter(({ id }) => !related.has(id) && world.topology.device(id));
}

function breaking(kinds: readonly DefectName[], count: (scenario: Scenario) => number): Fault {
  return (scenario) => {
    const { world, random } = scenario;
    const victims = claim(scenario, world.devices, count(scenario));
    if (victims.length === 0) return undefined;
    const lastsMs = random.chance(0.4) ? random.between(LONG_MS.least, LONG_MS.most) : undefined;
    return { ...breakDisks(scenario, victims, kinds), lastsMs };
  };
}

const only = (kind: DefectName): Fault =>
  breaking([kind], (scenario) => howMany(scenario, scenario.world.devices.length));

/** The reclaim age passes while a device is dead that the round can do without. */
const reclaimWithoutDevice: Fault = (scenario) => {
  const { world, random, plan } = scenario;
  const victims = claim(scenario, unrelatedTo(scenario, random.pick(plan.names)));
  if (victims.length === 0) return undefined;
  const { target, heal } = breakDisks(scenario, victims, ['disk pulled', 'EROFS', 'slow EIO']);
  const waitMs = random.scale(100, LONGEST_WAIT_FOR_RECLAIM_MS);
  const reclaiming = world.sleep(waitMs).then(() => {
    passReclaimAge(scenario);
    return repair(scenario);
  });
  return { target, lastsMs: waitMs, heal: () => reclaiming.then(heal) };
};

export const defectFaults = {
  ...(Object.fromEntries(DEFECT_NAMES.map((kind) => [kind, only(kind)])) as Record<DefectName, Fault>),
  'm disks broken': breaking(DEFECT_NAMES, ({ world, plan }) =>
    toleratedLosses(world.placement(plan.names[0]!)),
  ),
  'reclaim without a device': reclaimWithoutDevice,
} satisfies Record<string, Fault>;
