import type { SimProcess } from '../../process.js';
import type { Stage } from '../stage.js';
import { claim, type Fault, howMany, impair, namesOf, release } from './fault.js';

const LONGEST_FREEZE_MS = 8000;
const LARGEST_CLOCK_ERROR_MS = 3_600_000;

function kill(
  choose: (stage: Stage) => SimProcess[],
  strike: (stage: Stage, victims: SimProcess[]) => void,
): Fault {
  return (stage) => {
    const victims = choose(stage);
    if (victims.length === 0) return undefined;
    const end = impair(stage, victims, true);
    strike(stage, victims);
    return {
      target: namesOf(victims),
      async heal() {
        await Promise.all(victims.map((victim) => victim.start()));
        end();
        release(stage, victims);
      },
    };
  };
}

function cutPower({ world, random, journal }: Stage, victims: SimProcess[]): void {
  const { torn } = world.cutPower(victims, random);
  if (torn > 0) journal.fault('torn write', `${torn} files`);
}

const freeze: Fault = (stage) => {
  const victims = claim(stage, stage.world.processes);
  const [victim] = victims;
  if (!victim) return undefined;
  const ms = stage.random.scale(100, LONGEST_FREEZE_MS);
  const end = impair(stage, victims);
  const thawed = stage.world.sleep(ms);
  victim.freeze(ms);
  return {
    target: `${victim.name} for ${ms} ms`,
    async heal() {
      await thawed;
      end();
      release(stage, victims);
    },
  };
};

function setClock({ random, clockErrors }: Stage, process: SimProcess): string {
  process.skewMs = random.pick([-1, 1]) * random.scale(10, LARGEST_CLOCK_ERROR_MS);
  clockErrors.ahead = Math.max(clockErrors.ahead, process.skewMs);
  clockErrors.behind = Math.max(clockErrors.behind, -process.skewMs);
  return `${process.name} by ${process.skewMs} ms`;
}

export const processFaults = {
  crash: kill(
    (stage) => claim(stage, stage.world.processes, howMany(stage, 3)),
    (_, victims) => victims.forEach((victim) => victim.crash()),
  ),
  'proxy crash': kill(
    (stage) => claim(stage, stage.world.proxies, stage.random.between(1, 2)),
    (_, victims) => victims.forEach((victim) => victim.crash()),
  ),
  'power loss': kill((stage) => claim(stage, stage.world.nodes, howMany(stage, 3)), cutPower),
  'power loss everywhere': kill((stage) => claim(stage, stage.world.processes, Infinity), cutPower),
  freeze,
  'clocks skewed': (stage) => ({
    target: stage.world.processes.map((each) => setClock(stage, each)).join(', '),
  }),
  'clock jump': (stage) => {
    const victim = stage.random.pick(stage.random.chance(0.5) ? stage.world.proxies : stage.world.processes);
    return { target: setClock(stage, victim), heal: () => void (victim.skewMs = 0) };
  },
} satisfies Record<string, Fault>;
