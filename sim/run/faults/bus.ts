import type { MessageVerdict } from '../../parts/message.js';
import type { Scenario } from '../scenario.js';
import {
  choose,
  claim,
  type Fault,
  howMany,
  recordOutage,
  LONGEST_REPEAT_MS,
  namesOf,
  REJOIN_MS,
  release,
} from './fault.js';

const LONGEST_DELAY_MS = 7000;
const LONGEST_OVERTAKE_MS = 30;

/** Hits a share of all messages. It records no outage, so requests must still succeed. */
function everywhere(verdict: (scenario: Scenario) => MessageVerdict): Fault {
  return (scenario) => {
    const share = scenario.random.pick([0.1, 0.5]);
    const heal = scenario.world.onMessage(() =>
      scenario.random.chance(share) ? verdict(scenario) : undefined,
    );
    return { target: `${100 * share}% of all messages`, heal };
  };
}

/** Hits a share of some processes' messages, in one direction or both. */
function atProcesses(verdict: (scenario: Scenario) => MessageVerdict, lingersMs: number): Fault {
  return (scenario) => {
    const { world, random } = scenario;
    const victims = choose(scenario, world.processes, howMany(scenario, world.processes.length));
    const names = new Set(victims.map(({ name }) => name));
    const share = random.pick([0.05, 0.3, 1]);
    const ends = random.pick([['from'], ['to'], ['from', 'to']] as const);
    const end = recordOutage(scenario, victims);
    const stop = world.onMessage((message) =>
      ends.some((side) => names.has(message[side])) && random.chance(share) ? verdict(scenario) : undefined,
    );
    return {
      target: `${100 * share}% of the messages ${ends.join(' and ')} ${namesOf(victims)}`,
      heal() {
        stop();
        end(lingersMs);
      },
    };
  };
}

const partition: Fault = (scenario) => {
  const { world, random, outages } = scenario;
  const { network, processes } = world;
  if (claim(scenario, [network]).length === 0) return undefined;
  const region = processes.filter((process) => process.region === 2);
  const apart =
    region.length > 0 && random.chance(0.5) ? region : choose(scenario, processes, random.between(1, 3));
  for (const { name } of apart) network.sides.set(name, 1);
  const ends = world.proxies.map((proxy) => {
    const beyond = world.devices.filter(({ node }) => apart.includes(node) !== apart.includes(proxy));
    return outages.begin(
      beyond.map(({ id }) => id),
      proxy.name,
    );
  });
  return {
    target: `${namesOf(apart)} from the rest`,
    heal() {
      network.sides.clear();
      for (const end of ends) end(REJOIN_MS);
      release(scenario, [network]);
    },
  };
};

/** Cuts some processes' links at the moment when they carry a frame. It records no outage, since the bus takes over. */
const linkCut: Fault = (scenario) => {
  const { world, random } = scenario;
  const { linkNetwork } = world;
  if (world.transfer === 'bus' || claim(scenario, [linkNetwork]).length === 0) return undefined;
  const victims = choose(scenario, world.processes, howMany(scenario, world.processes.length));
  const names = new Set(victims.map(({ name }) => name));
  const staysCut = random.chance(0.5);
  const stop = world.onMessage(({ from, to, subject }) => {
    const victim = [from, to].find((name) => names.has(name));
    if (subject !== 'link' || !victim || !random.chance(0.3)) return undefined;
    if (staysCut) linkNetwork.blocked.add(victim);
    return 'drop';
  });
  return {
    target: `those of ${namesOf(victims)}`,
    heal() {
      stop();
      linkNetwork.blocked.clear();
      release(scenario, [linkNetwork]);
    },
  };
};

export const busFaults = {
  'message lost': atProcesses(() => 'drop', 0),
  'message delayed': atProcesses(
    ({ random }) => ({ delayMs: random.scale(50, LONGEST_DELAY_MS) }),
    LONGEST_DELAY_MS,
  ),
  'message repeated': everywhere(({ random }) => ({ repeatMs: random.scale(1, LONGEST_REPEAT_MS) })),
  'message reordered': everywhere(({ random }) => ({ delayMs: random.scale(1, LONGEST_OVERTAKE_MS) })),
  partition,
  'link cut': linkCut,
  'streams wiped': ({ world }) => {
    world.network.wipeStreams();
    return { target: 'all of them' };
  },
} satisfies Record<string, Fault>;
