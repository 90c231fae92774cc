// A seed whose bucket has versions, and perhaps object lock and a lifecycle rule. It meets the faults of any other seed,
// but has clients and a checker of its own.
import { setLockConfiguration, writeSetting } from '#gateway';
import { DAY_MS } from '#lifecycle';
import type { Violation } from '../../check/history.js';
import { checkVersionHistory } from '../../check/versions/index.js';
import { RULE_TIMING } from '../../roles.js';
import { CONTAINER } from '../../names.js';
import { runFaultPhase } from '../fault-phase.js';
import type { FaultName } from '../faults/index.js';
import { YEAR_MS } from '../faults/processes.js';
import type { Scenario } from '../scenario.js';
import { VersionClients } from './clients.js';
import type { VersionsPlan } from './plan.js';
import { VersionRecovery } from './recovery.js';
import { VersionSteps } from './steps.js';

export class VersionsRun {
  readonly clients: VersionClients;

  constructor(
    readonly scenario: Scenario,
    private readonly plan: VersionsPlan,
  ) {
    this.clients = new VersionClients(scenario);
  }

  /** Stores a plain object under these keys, and then gives the bucket its settings. */
  async prepare(plainKeys: readonly string[]): Promise<void> {
    const { clients } = this;
    const { world, random, endpoints } = this.scenario;
    const { versioning, lock, rule, multipart } = this.plan;
    const via = random.pick(endpoints);
    for (const key of plainKeys)
      await (multipart && random.chance(0.5) ? clients.upload(via, key, 'once') : clients.put(via, key));
    if (versioning === 'enabled') await clients.setVersioning(via, 'Enabled');
    if (lock) await via.callAsAdmin(world.txn(), (caller) => setLockConfiguration(caller, CONTAINER, lock));
    if (rule)
      await via.callAsAdmin(world.txn(), (caller) =>
        writeSetting(caller, 's3:PutLifecycleConfiguration', CONTAINER, 'lifecycle', JSON.stringify([rule])),
      );
  }

  async runFaultPhases(faults: readonly FaultName[]): Promise<void> {
    const { scenario } = this;
    const { world, random, plan } = scenario;
    const steps = new VersionSteps(scenario, this.plan, this.clients);
    await this.prepare(plan.names.filter(() => random.chance(0.6)));
    world.runRules(true);
    if (!this.plan.multipart && !this.plan.rule) return runFaultPhase(scenario, faults, steps);
    // The second round is timed to meet the clean-up of the first one's parts, or the passes that take its versions.
    const half = Math.ceil(faults.length / 2);
    const waitMs = this.plan.multipart ? world.proxy.parts.gateway.timing.settleMs : 2 * RULE_TIMING.dayMs;
    const dueAt = world.scheduler.now + waitMs - random.between(0, 2000);
    await runFaultPhase(scenario, faults.slice(0, half), steps);
    await world.sleep(Math.max(0, dueAt - world.scheduler.now));
    await runFaultPhase(scenario, faults.slice(-half), steps);
  }

  recover(): Promise<void> {
    return new VersionRecovery(this.scenario, this.clients).run();
  }

  /** Call it once the requests are classified. */
  check(): Violation[] {
    const { world, outages, clockErrors, yearAhead, journal } = this.scenario;
    const { requests, watch } = this.clients;
    for (const { removals, destroyed } of watch.versions)
      for (const removal of removals) {
        const end = destroyed?.at ?? Infinity;
        removal.wasDisturbed = !outages.wasCalm({ proxy: removal.process, start: removal.began, end });
      }
    const period = this.plan.lock?.defaultRetention;
    const history = {
      requests,
      versions: watch.versions,
      clockErrors,
      proxyLeadMs: world.proxies.some((proxy) => proxy === yearAhead) ? YEAR_MS : clockErrors.ahead,
      defaultRetention:
        period && 'days' in period ? { mode: period.mode, ms: period.days * DAY_MS } : undefined,
      rule: this.plan.rule,
      dayMs: RULE_TIMING.dayMs,
    };
    return checkVersionHistory(history, (check) => journal.checks.add(check));
  }
}
