// Chooses what the clients of a bucket with versions do next.
import { DAY_MS } from '#lifecycle';
import type { LockChange, Retention } from '#protocol';
import type { SentVersion } from '../../check/versions/history.js';
import type { SimEndpoint } from '../endpoint.js';
import { YEAR_MS } from '../faults/processes.js';
import type { Scenario } from '../scenario.js';
import type { VersionClients } from './clients.js';
import type { VersionsPlan } from './plan.js';

const LONGEST_LIFETIME_MS = 20_000;
const LONGEST_HEAD_START_MS = 20;
/** Beyond so many times its planned steps, as during a long fault, a run adds no more versions. */
const MOST_WRITES_PER_STEP = 2;
/** The weights of the steps that every such run takes. */
const ALWAYS = {
  put: 6,
  copy: 1,
  mark: 2,
  deleteVersion: 4,
  race: 2.5,
  deadline: 1,
  get: 4,
  getVersion: 3,
  list: 1,
  listVersions: 2,
};

export class VersionSteps {
  #taken = 0;

  constructor(
    private readonly scenario: Scenario,
    private readonly plan: VersionsPlan,
    private readonly clients: VersionClients,
  ) {}

  async step(endpoints: readonly SimEndpoint[]): Promise<unknown> {
    const { clients } = this;
    const { random, plan } = this.scenario;
    const [key, via] = [random.pick(plan.names), random.pick(endpoints)];
    const versionId = this.#drawVersionId(key);
    const mayWrite = ++this.#taken <= MOST_WRITES_PER_STEP * plan.steps;
    switch (mayWrite ? this.#drawKind() : random.pick(['get', 'getVersion', 'listVersions'] as const)) {
      case 'put':
        return clients.put(via, key, {
          lock: this.#drawLock(),
          deadline: random.chance(0.15) ? this.#soon() : undefined,
        });
      case 'upload': {
        const end = random.weighted({ once: 1, raced: 2, retried: 3, repeated: 2, abandoned: 1 });
        return clients.upload(via, key, end, { lock: this.#drawLock() });
      }
      case 'copy':
        return clients.copy(via, key, versionId);
      case 'mark':
        return clients.remove(via, key);
      case 'deleteVersion':
        return this.#deleteVersion(endpoints, key, versionId);
      case 'race':
        return this.#raceConditions(endpoints, key);
      case 'deadline':
        return clients.setDeadline(via, key, versionId, this.#soon());
      case 'lock':
        return this.#changeLock(via, key, versionId);
      case 'lockRace':
        return this.#raceLocks(endpoints, key, versionId);
      case 'switch':
        return clients.setVersioning(via, this.#status === 'Enabled' ? 'Suspended' : 'Enabled');
      case 'get':
        return clients.get(via, key);
      case 'getVersion':
        return clients.get(via, key, versionId);
      case 'list':
        return clients.list(via);
      case 'listVersions':
        return clients.listVersions(via, random.pick([undefined, undefined, 2, 3]));
    }
  }

  get #status(): string | undefined {
    return this.clients.requests.findLast(({ status, outcome }) => status && outcome === 'done')?.status;
  }

  #drawKind(): keyof typeof ALWAYS | 'upload' | 'lock' | 'lockRace' | 'switch' {
    const { multipart, lock, versioning } = this.plan;
    return this.scenario.random.weighted({
      ...ALWAYS,
      upload: multipart ? 5 : 0,
      lock: lock ? 3 : 0,
      lockRace: lock ? 3 : 0,
      switch: this.#status ? 3 * Number(versioning === 'toggled') : 8,
    });
  }

  /** The key's versions that have been committed, the last first. Clients so name some that were never acknowledged. */
  #versionsOf(key: string): SentVersion[] {
    return this.clients.watch.versions.filter((version) => version.key === key && version.commit).reverse();
  }

  /** Mostly one that still exists, and often the newest. */
  #drawVersionId(key: string): string {
    const { random } = this.scenario;
    const withDeleted = random.chance(0.2);
    const known = this.#versionsOf(key).filter(({ destroyed }) => withDeleted || !destroyed);
    return known[random.chance(0.4) ? 0 : random.between(0, known.length - 1)]?.id ?? 'null';
  }

  #soon(): number {
    return this.scenario.deadlineIn(this.scenario.random.scale(100, LONGEST_LIFETIME_MS));
  }

  /** It ends during the run, or only for a clock that is a year ahead, or never. */
  #drawRetention(): Retention {
    const { scenario } = this;
    const { random } = scenario;
    const far = scenario.deadlineIn(random.pick([1, 1, 30]) * random.between(100, 300) * DAY_MS);
    return {
      mode: random.pick(['compliance', 'governance'] as const),
      until: random.chance(0.3) ? this.#soon() : far,
    };
  }

  #drawLock(): LockChange | undefined {
    if (!this.plan.lock) return undefined;
    const kind = this.scenario.random.weighted({ none: 3, retention: 4, hold: 1 });
    if (kind === 'none') return undefined;
    return kind === 'hold' ? { legalHold: true } : { retention: this.#drawRetention() };
  }

  #deleteVersion(endpoints: readonly SimEndpoint[], key: string, versionId: string): Promise<unknown> {
    const { random } = this.scenario;
    // Only the devices keep such a proxy from deleting a locked version.
    const via = endpoints.find(({ proxy }) => proxy.skewMs === YEAR_MS) ?? random.pick(endpoints);
    return this.clients.remove(via, key, {
      versionId,
      bypassGovernance: !!this.plan.lock && random.chance(0.3),
    });
  }

  #changeLock(via: SimEndpoint, key: string, versionId: string): Promise<unknown> {
    const { random } = this.scenario;
    const kind = random.weighted({ retention: 5, none: 1, hold: 3 });
    if (kind === 'hold')
      return this.clients.setLock(via, key, { legalHold: random.chance(0.6) }, { versionId });
    const retention = kind === 'none' ? null : this.#drawRetention();
    return this.clients.setLock(via, key, { retention }, { versionId, bypassGovernance: random.chance(0.3) });
  }

  /** A change of a lock races another, or a DELETE of its version. The version is read afterwards. */
  async #raceLocks(endpoints: readonly SimEndpoint[], key: string, versionId: string): Promise<void> {
    const { random, world } = this.scenario;
    const extend = (via: SimEndpoint): Promise<unknown> =>
      this.clients.setLock(via, key, { retention: this.#drawRetention() }, { versionId });
    const rival = async (): Promise<unknown> => {
      await world.sleep(random.scale(1, LONGEST_HEAD_START_MS) - 1);
      return random.chance(0.5) ? extend(endpoints.at(-1)!) : this.#deleteVersion(endpoints, key, versionId);
    };
    await Promise.all([rival(), world.sleep(random.between(0, 5)).then(() => extend(endpoints[0]!))]);
    await this.clients.get(random.pick(endpoints), key, versionId);
  }

  #raceConditions(endpoints: readonly SimEndpoint[], key: string): Promise<unknown> {
    const { clients } = this;
    const { random } = this.scenario;
    const newest = clients.watch.held((version) => version.key === key)[0]?.version;
    const ifLatest = newest && !newest.isMarker ? newest.label : null;
    return Promise.all(
      endpoints.map((via) =>
        ifLatest && random.chance(0.3)
          ? clients.remove(via, key, { ifLatest })
          : clients.put(via, key, { ifLatest }),
      ),
    );
  }
}
