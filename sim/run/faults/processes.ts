import type { SimProcess } from '../../process.js';
import type { Scenario } from '../scenario.js';
import { claim, type Fault, howMany, recordOutage, namesOf, release } from './fault.js';

const LONGEST_FREEZE_MS = 8000;
const LARGEST_CLOCK_ERROR_MS = 3_600_000;
export const YEAR_MS = 365 * 86_400_000;

function kill(
  choose: (scenario: Scenario) => SimProcess[],
  strike: (scenario: Scenario, victims: SimProcess[]) => void,
): Fault {
  return (scenario) => {
    const victims = choose(scenario);
    if (victims.length === 0) return undefined;
    const end = recordOutage(scenario, victims, true);
    strike(scenario, victims);
    return {
      target: namesOf(victims),
      async heal() {
        await Promise.all(victims.map((victim) => victim.start()));
        end();
        release(scenario, victims);
      },
    };
  };
}

function cutPower({ world, random, journal }: Scenario, victims: SimProcess[]): void {
  const { torn } = world.cutPower(victims, random);
  if (torn > 0) journal.fault('torn write', `${torn} files`);
}

const freeze: Fault = (scenario) => {
  const victims = claim(scenario, scenario.world.processes);
  const [victim] = victims;
  if (!victim) return undefined;
  const ms = scenario.random.scale(100, LONGEST_FREEZE_MS);
  const end = recordOutage(scenario, victims);
  const thawed = scenario.world.sleep(ms);
  victim.freeze(ms);
  return {
    target: `${victim.name} for ${ms} ms`,
    async heal() {
      await thawed;
      end();
      release(scenario, victims);
    },
  };
};

function setClock({ random, clockErrors }: Scenario, process: SimProcess): string {
  process.skewMs = random.pick([-1, 1]) * random.scale(10, LARGEST_CLOCK_ERROR_MS);
  clockErrors.ahead = Math.max(clockErrors.ahead, process.skewMs);
  clockErrors.behind = Math.max(clockErrors.behind, -process.skewMs);
  return `${process.name} by ${process.skewMs} ms`;
}

/** One host in a run, which is all that object lock and lifecycle promise to withstand. It may stay ahead to the end. */
export const yearAhead: Fault = (scenario) => {
  const { world, random, plan } = scenario;
  if (!plan.versions || scenario.yearAhead) return undefined;
  const victim = random.pick<SimProcess>(random.chance(0.5) ? world.proxies : world.processes);
  scenario.yearAhead = victim;
  victim.skewMs = YEAR_MS;
  return { target: victim.name, heal: random.chance(0.3) ? () => void (victim.skewMs = 0) : undefined };
};

export const processFaults = {
  crash: kill(
    (scenario) => claim(scenario, scenario.world.processes, howMany(scenario, 3)),
    (_, victims) => victims.forEach((victim) => victim.crash()),
  ),
  'proxy crash': kill(
    (scenario) => claim(scenario, scenario.world.proxies, scenario.random.between(1, 2)),
    (_, victims) => victims.forEach((victim) => victim.crash()),
  ),
  'power loss': kill((scenario) => claim(scenario, scenario.world.nodes, howMany(scenario, 3)), cutPower),
  'power loss everywhere': kill((scenario) => claim(scenario, scenario.world.processes, Infinity), cutPower),
  freeze,
  'clocks skewed': (scenario) => ({
    target: scenario.world.processes.map((each) => setClock(scenario, each)).join(', '),
  }),
  'clock jump': (scenario) => {
    const victim = scenario.random.pick(
      scenario.random.chance(0.5) ? scenario.world.proxies : scenario.world.processes,
    );
    return { target: setClock(scenario, victim), heal: () => void (victim.skewMs = 0) };
  },
} satisfies Record<string, Fault>;
