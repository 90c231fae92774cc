// Disks that stop working for a while, often for long enough that the store gives them up and repairs around them.
import { toleratedLosses } from '../../check/tolerance.js';
import { DEFECT_NAMES, type DefectName, DEFECTS } from '../../parts/defects.js';
import type { SimDevice } from '../../world.js';
import { passReclaimAge, repair } from '../chores.js';
import type { Stage } from '../stage.js';
import { claim, type Fault, howMany, release } from './fault.js';

const LONG_MS = { least: 15_000, most: 55_000 };
const LONGEST_WAIT_FOR_RECLAIM_MS = 5000;

export interface Breakdown {
  target: string;
  /** The longest of any of the disks. */
  noticeMs: number;
  recoveryMs: number;
  heal(): void;
}

/** Gives each disk one of these defects. */
export function breakDisks(
  stage: Stage,
  victims: readonly SimDevice[],
  kinds: readonly DefectName[] = DEFECT_NAMES,
): Breakdown {
  const { world, random, outages } = stage;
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
      release(stage, victims);
    },
  };
}

/** The devices that no reader or writer of the object would ask. */
export function unrelatedTo({ world, policies }: Stage, name: string): SimDevice[] {
  const { primaries, otherDevices } = world.placement(name, policies.at(-1));
  const related = new Set([...primaries, ...otherDevices].map(({ id }) => id));
  return world.devices.filter(({ id }) => !related.has(id) && world.topology.device(id));
}

function breaking(kinds: readonly DefectName[], count: (stage: Stage) => number): Fault {
  return (stage) => {
    const { world, random } = stage;
    const victims = claim(stage, world.devices, count(stage));
    if (victims.length === 0) return undefined;
    const lastsMs = random.chance(0.4) ? random.between(LONG_MS.least, LONG_MS.most) : undefined;
    return { ...breakDisks(stage, victims, kinds), lastsMs };
  };
}

const only = (kind: DefectName): Fault =>
  breaking([kind], (stage) => howMany(stage, stage.world.devices.length));

/** The reclaim age passes while a device is dead that the round can do without. */
const reclaimWithoutDevice: Fault = (stage) => {
  const { world, random, plan } = stage;
  const victims = claim(stage, unrelatedTo(stage, random.pick(plan.names)));
  if (victims.length === 0) return undefined;
  const { target, heal } = breakDisks(stage, victims, ['disk pulled', 'EROFS', 'slow EIO']);
  const waitMs = random.scale(100, LONGEST_WAIT_FOR_RECLAIM_MS);
  const reclaiming = world.sleep(waitMs).then(() => {
    passReclaimAge(stage);
    return repair(stage);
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
