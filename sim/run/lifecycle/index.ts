// What a seed with expiry and multipart uploads does on top of any other. Its objects are the ordinary ones, so they are
// also overwritten, deleted, migrated and read as usual.
import type { RequestOf } from '#protocol';
import { deferred } from '#runtime';
import type { Request } from '../../check/history.js';
import { passReclaimAge } from '../commands.js';
import type { SimEndpoint } from '../endpoint.js';
import { runFaultPhase } from '../fault-phase.js';
import type { FaultName } from '../faults/index.js';
import type { Scenario } from '../scenario.js';
import { awaitFreed, PAST_ALL_DEADLINES_MS } from '../settling.js';
import { PartWatch } from './part-watch.js';
import { liveHiddenNames, namedParts } from './unused-parts.js';
import { UploadClients } from './uploads.js';

/** Auditors ask for expired objects every 5 s. */
const LONGEST_WAIT_FOR_EXPIRY_MS = 7000;
const LONGEST_RACE_MS = 30;
/** The clean-up would have freed the parts by the end of this, if it did not know of the reader. */
const SLOW_READ_MS = 34_000;

export class LifecycleRun {
  readonly uploads: UploadClients;
  #isInFaultPhase = false;
  /** When the first upload had its turn, or Infinity before that. */
  #firstUploadAt = Infinity;

  constructor(private readonly scenario: Scenario) {
    this.uploads = new UploadClients(scenario);
    new PartWatch(scenario, this.uploads.all, () => {
      if (this.#isInFaultPhase) scenario.journal.checks.add('parts: freed among faults');
    });
  }

  /** Parts are freed half a minute after their upload ends, so a second fault phase is timed to meet that. */
  async runFaultPhases(faults: readonly FaultName[]): Promise<void> {
    const { scenario } = this;
    const { world, random } = scenario;
    const half = Math.ceil(faults.length / 2);
    this.#isInFaultPhase = true;
    await runFaultPhase(scenario, faults.slice(0, half), this);
    const reading = this.#readWhileReplaced();
    const dueAt =
      Math.min(this.#firstUploadAt, world.scheduler.now) + world.proxy.parts.gateway.timing.settleMs;
    await world.sleep(Math.max(0, dueAt - world.scheduler.now - random.between(0, 2000)));
    await runFaultPhase(scenario, faults.slice(-half), this);
    this.#isInFaultPhase = false;
    await reading;
    // Proxies whose clocks differ would otherwise disagree for an hour about what has expired.
    world.skip(PAST_ALL_DEADLINES_MS);
  }

  step(endpoints: readonly SimEndpoint[]): Promise<unknown> {
    const { random, workload, world } = this.scenario;
    const kind = random.weighted({ plain: 6, upload: 3, race: 1 });
    if (kind === 'plain') return workload.step(endpoints);
    if (kind === 'race') return this.#raceExpiry(endpoints);
    this.#firstUploadAt = Math.min(this.#firstUploadAt, world.scheduler.now);
    return this.uploads.step(endpoints);
  }

  /** Lets the open uploads count as abandoned, and waits until only the parts of objects are left. False if never. */
  async awaitFreedParts(): Promise<boolean> {
    const { scenario } = this;
    passReclaimAge(scenario);
    await this.#readWhileReplaced();
    const named = await namedParts(scenario);
    return awaitFreed(scenario, () => liveHiddenNames(scenario).filter((name) => !named.has(name)));
  }

  /** Lifts a deadline at the last moment, or overwrites the object just as an auditor sets out to delete it. */
  async #raceExpiry(endpoints: readonly SimEndpoint[]): Promise<void> {
    const { scenario } = this;
    const { random, workload, world, plan, journal } = scenario;
    const [name, deadline] = [random.pick(plan.names), scenario.deadlineIn(200)];
    if ((await workload.put(random.pick(endpoints), name, { deadline })).outcome !== 'done') return;
    const leadMs = random.scale(1, LONGEST_RACE_MS);
    if (random.chance(0.5)) {
      await world.sleep(Math.max(0, deadline - world.now() - leadMs));
      await workload.post(random.pick(endpoints), name, random.pick([null, scenario.deadlineIn(10_000)]));
    } else {
      if (await this.#expiryBegins()) journal.checks.add('expiry: raced by a write');
      await world.sleep(leadMs - 1);
      await workload.put(random.pick(endpoints), name, { deadline: null });
    }
    await world.sleep(LONGEST_RACE_MS);
    await workload.get(random.pick(endpoints), name);
  }

  /** Waits until an auditor asks a device for the objects that it is to delete. False if none does in time. */
  async #expiryBegins(): Promise<boolean> {
    const { world } = this.scenario;
    const over = deferred();
    let hasBegun = false;
    const watching = [
      world.scheduler.after(LONGEST_WAIT_FOR_EXPIRY_MS, over.resolve),
      world.onMessage(({ entries }) => {
        hasBegun ||= entries.some(
          ({ kind, name, body }) =>
            kind === 'call' && name === 'audit.expired' && !(body as RequestOf<'audit.expired'>).peek,
        );
        if (hasBegun) over.resolve();
      }),
    ];
    await over.promise;
    for (const cancel of watching) cancel();
    return hasBegun;
  }

  /** Now and then, a client opens a multipart object, and reads it only long after it was overwritten or deleted. */
  async #readWhileReplaced(): Promise<void> {
    const { random, workload, world, plan, endpoints, journal } = this.scenario;
    const lastWrite = (name: string): Request | undefined =>
      workload.requests.findLast(
        (each) => each.name === name && (each.kind === 'put' || each.kind === 'delete'),
      );
    const name = plan.names.find((each) => lastWrite(each)?.isMultipart);
    if (name === undefined || random.chance(0.5)) return;
    const meanwhile = async (): Promise<void> => {
      const endpoint = random.pick(endpoints);
      await (random.chance(0.5) ? workload.put(endpoint, name) : workload.delete(endpoint, name));
      await world.sleep(SLOW_READ_MS);
    };
    const { isMultipart, outcome } = await workload.get(random.pick(endpoints), name, { meanwhile });
    if (isMultipart && outcome === 'done') journal.checks.add('parts: read while replaced');
  }
}
