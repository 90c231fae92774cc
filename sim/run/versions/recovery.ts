// The second phase of a seed with versions. Repair and the sweep must put the bucket in order without any client's help.
// All reads must then agree with the disks, the rule must take all that is due, and nothing unused may be left.
import { breach } from '../../check/versions/history.js';
import { toleratedDown } from '../../check/outages.js';
import { requestPass } from '../../../services/lifecycle/index.js';
import { RULE_TIMING } from '../../roles.js';
import { CONTAINER } from '../../names.js';
import { passReclaimAge, repair } from '../commands.js';
import { breakDisks } from '../faults/defects.js';
import { YEAR_MS } from '../faults/processes.js';
import type { Scenario } from '../scenario.js';
import {
  awaitFreed,
  awaitMoves,
  awaitQuiet,
  converge,
  expireUploads,
  type ListingCheck,
  mendDisks,
  PAST_ALL_DEADLINES_MS,
  putBackStaleDisk,
} from '../settling.js';
import type { VersionClients } from './clients.js';
import { versionProblemsOf } from './convergence.js';

/** A version that expires gets a marker, then goes as a noncurrent one, and then its marker goes. */
const PASSES_TO_EXPIRE = 3;
const DAYS_OF_ANY_RULE = 5;
/** A pass may delete or write something, which repair must then spread. */
const MAX_ROUNDS = 7;

export class VersionRecovery implements ListingCheck {
  readonly maxRounds = MAX_ROUNDS;
  #isAllDue = false;

  constructor(
    private readonly scenario: Scenario,
    private readonly clients: VersionClients,
  ) {}

  async run(): Promise<void> {
    const { scenario } = this;
    const { world, workload, journal, random, plan } = scenario;
    journal.note(() => 'the faults have stopped');
    // From here on the rule runs only on demand, so that the reads which are compared see one state.
    world.runRules(false);
    if (scenario.yearAhead) scenario.yearAhead.skewMs = 0;
    await expireUploads(scenario);
    world.skip(PAST_ALL_DEADLINES_MS);
    if (!(await awaitMoves(scenario)) || !(await converge(scenario, false, this))) return;
    workload.settled = true;
    await this.#readEverything(true);
    if (random.chance(0.2)) await this.#loseDevices();

    // What a clock that was ahead has written grows old only once the true date has caught up.
    if (scenario.yearAhead) world.skip(2 * YEAR_MS);
    passReclaimAge(scenario);
    this.#isAllDue = true;
    if (!(await converge(scenario, false, this))) return;
    if (plan.versions?.rule) journal.checks.add('rules: nothing due is left');
    if (!(await awaitFreed(scenario, () => this.#unusedParts()))) return;
    passReclaimAge(scenario);
    if (!(await converge(scenario, true, this))) return;
    const held = this.clients.watch.held();
    if (putBackStaleDisk(scenario)) {
      await this.#readEverything(false, held);
      if (!(await converge(scenario, true, this))) return;
    }
    await this.#readEverything(!!plan.versions?.multipart);
    await awaitQuiet(scenario);
  }

  problems(): Promise<string[]> {
    return versionProblemsOf(this.scenario, this.clients.watch, this.#isAllDue);
  }

  async mend(problems: readonly string[]): Promise<void> {
    const { scenario } = this;
    const { world, journal, plan } = scenario;
    const [isUnsettled, isDue] = [/unsettled/, /is due/].map((kind) =>
      problems.some((each) => kind.test(each)),
    );
    if (!isUnsettled && !isDue) return;
    if (isUnsettled) journal.checks.add('versions: settled by the sweep');
    for (let left = isDue && plan.versions?.rule?.days ? PASSES_TO_EXPIRE : 1; left > 0; left--) {
      world.skip(DAYS_OF_ANY_RULE * RULE_TIMING.dayMs);
      world.runRules(true);
      await world.proxy.run(({ context, gateway }) => requestPass(context, gateway, CONTAINER));
      world.runRules(false);
    }
    await repair(scenario);
  }

  /** The parts and targets of an upload stay while a version is made of it. */
  #unusedParts(): string[] {
    const { watch } = this.clients;
    const inUse = watch.held().flatMap(({ uploadId }) => uploadId ?? []);
    return watch
      .heldParts()
      .filter((name) => name.endsWith('/claim') || !inUse.some((id) => name.startsWith(`p/${id}/`)));
  }

  /** GET, `IsLatest` and the ordinary listing must all give the newest version on the disks. */
  async #readEverything(byId: boolean, onDisks = this.clients.watch.held()): Promise<void> {
    const { clients } = this;
    const { plan, random, endpoints, journal } = this.scenario;
    const listing = await clients.list(random.pick(endpoints));
    const ofVersions = await clients.listVersions(random.pick(endpoints), random.pick([undefined, 3]));
    for (const key of plan.names) {
      const read = await clients.get(random.pick(endpoints), key);
      const held = onDisks.map(({ version }) => version).filter((version) => version.key === key);
      const latest = held[0]?.isMarker ? undefined : held[0]?.label;
      const listed = ofVersions.entries?.filter((entry) => entry.key === key);
      const isRight =
        read.found === latest &&
        listing.entries?.find((entry) => entry.key === key)?.label === latest &&
        listed?.length === held.length &&
        listed.every(({ label, isLatest }, at) => label === held[at]?.label && isLatest === (at === 0));
      const why = `Reads of ${key} disagree with the disks after repair.`;
      if (!isRight) journal.violations.push(breach('converges', why, read, listing, ofVersions, ...held));
      const known = clients.watch.versions.filter(
        (each) => each.key === key && each.commit && !each.isMarker,
      );
      for (const id of byId ? new Set(known.map((each) => each.id)) : [])
        await clients.get(random.pick(endpoints), key, id);
    }
  }

  /** Where f is less than m, a bucket with settings is promised to survive only f. */
  async #loseDevices(): Promise<void> {
    const { scenario, clients } = this;
    const { world, random, endpoints, journal, policies } = scenario;
    const live = clients.watch.held(({ isMarker }) => !isMarker);
    if (live.length === 0) return;
    const { name, version } = random.pick(live);
    const placement = world.placement(name, policies.at(-1));
    const victims = random.shuffled(placement.primaries).slice(0, toleratedDown(placement));
    const failures = breakDisks(
      scenario,
      victims.map(({ id }) => world.device(id)),
    );
    journal.fault('f devices lost', failures.target);
    await clients.get(random.pick(endpoints), version.key, version.id);
    await clients.get(random.pick(endpoints), version.key);
    journal.checks.add('versions: read with devices gone');
    await mendDisks(scenario, failures);
  }
}
