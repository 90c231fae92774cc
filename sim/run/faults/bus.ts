import type { MessageVerdict } from '../../parts/message.js';
import type { Stage } from '../stage.js';
import {
  choose,
  claim,
  type Fault,
  howMany,
  impair,
  LONGEST_ECHO_MS,
  namesOf,
  REJOIN_MS,
  release,
} from './fault.js';

const LONGEST_DELAY_MS = 7000;
const LONGEST_OVERTAKE_MS = 30;

/** Hits a share of all messages. Nothing counts as down for it. */
function everywhere(verdict: (stage: Stage) => MessageVerdict): Fault {
  return (stage) => {
    const share = stage.random.pick([0.1, 0.5]);
    const heal = stage.world.onMessage(() => (stage.random.chance(share) ? verdict(stage) : undefined));
    return { target: `${100 * share}% of all messages`, heal };
  };
}

/** Hits a share of some processes' messages, in one direction or both. */
function atProcesses(verdict: (stage: Stage) => MessageVerdict, lingersMs: number): Fault {
  return (stage) => {
    const { world, random } = stage;
    const victims = choose(stage, world.processes, howMany(stage, world.processes.length));
    const names = new Set(victims.map(({ name }) => name));
    const share = random.pick([0.05, 0.3, 1]);
    const ends = random.pick([['from'], ['to'], ['from', 'to']] as const);
    const end = impair(stage, victims);
    const stop = world.onMessage((message) =>
      ends.some((side) => names.has(message[side])) && random.chance(share) ? verdict(stage) : undefined,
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

const partition: Fault = (stage) => {
  const { world, random, outages } = stage;
  const { network, processes } = world;
  if (claim(stage, [network]).length === 0) return undefined;
  const region = processes.filter((process) => process.region === 2);
  const apart =
    region.length > 0 && random.chance(0.5) ? region : choose(stage, processes, random.between(1, 3));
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
      release(stage, [network]);
    },
  };
};

/** Cuts some processes' links at the moment when they carry a frame. Nothing counts as down for it. */
const linkCut: Fault = (stage) => {
  const { world, random } = stage;
  const { switchboard } = world;
  if (world.transfer === 'bus' || claim(stage, [switchboard]).length === 0) return undefined;
  const victims = choose(stage, world.processes, howMany(stage, world.processes.length));
  const names = new Set(victims.map(({ name }) => name));
  const staysCut = random.chance(0.5);
  const stop = world.onMessage(({ from, to, subject }) => {
    const victim = [from, to].find((name) => names.has(name));
    if (subject !== 'link' || !victim || !random.chance(0.3)) return undefined;
    if (staysCut) switchboard.blocked.add(victim);
    return 'drop';
  });
  return {
    target: `those of ${namesOf(victims)}`,
    heal() {
      stop();
      switchboard.blocked.clear();
      release(stage, [switchboard]);
    },
  };
};

export const busFaults = {
  'message lost': atProcesses(() => 'drop', 0),
  'message delayed': atProcesses(
    ({ random }) => ({ delayMs: random.scale(50, LONGEST_DELAY_MS) }),
    LONGEST_DELAY_MS,
  ),
  'message repeated': everywhere(({ random }) => ({ repeatMs: random.scale(1, LONGEST_ECHO_MS) })),
  'message reordered': everywhere(({ random }) => ({ delayMs: random.scale(1, LONGEST_OVERTAKE_MS) })),
  partition,
  'link cut': linkCut,
  'streams wiped': ({ world }) => {
    world.network.wipeStreams();
    return { target: 'all of them' };
  },
} satisfies Record<string, Fault>;
