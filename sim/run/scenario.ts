// The state of one seed's run, which every fault is handed. It also makes the checks that need a view of the disks.
import { placementOf } from '#catalog';
import { type FeatureLevel, FIRST_LEVEL, messageOf, type RequestOf, type Version } from '#protocol';
import type { Topology } from '#ring';
import type { TransferMode } from '#runtime';
import type { Tuning } from '#settings';
import { describeRequest, type Request, type Violation } from '../check/history.js';
import { Outages } from '../check/outages.js';
import { isAcknowledged } from '../check/register.js';
import { isSurvivable, toleratedLosses } from '../check/tolerance.js';
import { type Scheme, SCHEMES } from '../layout.js';
import type { ArchiveRemoval } from '../parts/packed-entries.js';
import type { SimRandom } from '../parts/random.js';
import type { FileNode, Medium } from '../parts/medium.js';
import type { SimProcess } from '../process.js';
import { Workload, type WorkloadSettings } from '../workload.js';
import { nameOf } from '../names.js';
import type { SimDevice, World } from '../world.js';
import { ObjectOnDisks, type Copy } from './object-on-disks.js';
import { SimEndpoint } from './endpoint.js';
import type { Journal } from './journal.js';
import type { VersionsPlan } from './versions/plan.js';

/** The store and the clients of one seed's run. */
export interface ScenarioSettings {
  scheme: Scheme;
  devices: number;
  nodes: number;
  repairers: number;
  tuning: Partial<Tuning>;
  names: string[];
  clients: number;
  /** The number of steps of all clients together. */
  steps: number;
  mix: WorkloadSettings['mix'];
  transfer: TransferMode;
  /** Objects get deadlines, and some are uploaded in parts. */
  lifecycle: boolean;
  /** Above the first level, every request goes through the gateway, which looks up the bucket's settings. */
  level: FeatureLevel;
  /** Is set if the bucket gets versioning. */
  versions?: VersionsPlan;
}

const LONGEST_CONFIRMATION_MS = 8000;
const LONGEST_LIFETIME_MS = 20_000;
/** No run gets this far, however often the reclaim age passes. */
const TEN_YEARS_MS = 3650 * 86_400_000;

/** One seed's store with its clients, and the truth about what has been done to it. */
export class Scenario {
  readonly outages: Outages;
  readonly workload: Workload;
  readonly endpoints: SimEndpoint[];
  /** Every disk that still exists, plugged in or not. */
  readonly media: Set<Medium>;
  readonly rotten = new Set<FileNode>();
  /** The objects of hidden containers that have reached a device, by the names that `nameOf` takes. */
  readonly hiddenNames = new Set<string>();
  readonly topologies: Topology[];
  /** The policies that the container has had. */
  readonly policies: number[];
  /** The requests that were under way when a disk was destroyed. */
  readonly sawDiskLoss = new Set<Request>();
  /** Processes and devices that a fault holds, so that no other fault undoes its work. */
  readonly claimed = new Set<object>();
  readonly clockErrors = { ahead: 0, behind: 0 };
  /** The process whose clock has been a year ahead. `clockErrors` leaves that out. */
  yearAhead: SimProcess | undefined;
  /** The device and processes that took the step at which a fault is injected. Faults prefer them as victims. */
  preferredVictims: readonly object[] = [];
  /** How many disks and catalogs have been destroyed. */
  losses = 0;
  damagedAt = -Infinity;
  /** When a fault last let the reclaim age pass. */
  agedAt = -Infinity;
  staleDisk: { device: SimDevice; medium: Medium } | undefined;
  readonly #versions = new Map<number, Version>();
  readonly #onDisksAtStart = new Map<Request, ObjectOnDisks>();
  /** Archives whose removal has begun. A slow or hung disk may carry it out much later. */
  readonly #beingRemoved = new Set<FileNode>();

  /** Records an error that only a bug explains. */
  readonly failed = (error: unknown): void => this.fail('sound', (error as Error).stack ?? messageOf(error));

  constructor(
    readonly world: World,
    readonly plan: ScenarioSettings,
    readonly random: SimRandom,
    readonly journal: Journal,
  ) {
    const now = (): number => world.scheduler.now;
    this.outages = new Outages(now);
    this.media = new Set(world.devices.flatMap(({ medium }) => medium ?? []));
    this.topologies = [world.topology];
    this.policies = [SCHEMES[plan.scheme].policy];
    this.endpoints = world.proxies.map(
      (proxy) =>
        new SimEndpoint(proxy, this.#versions, this.failed, plan.lifecycle || plan.level > FIRST_LEVEL),
    );
    this.workload = new Workload(random.fork(), {
      names: plan.names,
      largestBytes: 3 * world.layout.segmentSize,
      mix: plan.mix,
      now,
      sleep: (ms) => world.sleep(ms),
      expiry:
        plan.lifecycle || plan.versions
          ? { date: () => world.now(), drawDeadline: () => this.#drawDeadline() }
          : undefined,
      began: (request) => this.#onDisksAtStart.set(request, this.onDisks(request.name, 'entries')),
      answered: plan.versions ? undefined : (request) => this.#answered(request),
    });
    world.onArchiveRemoval((device, removal) => this.#removing(device, removal));
    world.onMessage(({ entries }) => {
      for (const { kind, name, body } of entries)
        if (kind === 'call' && name === 'repair.remove')
          this.#countReclaim(body as RequestOf<'repair.remove'>);
    });
  }

  /** The clients' objects, and the hidden ones that they are made of. */
  get storedNames(): string[] {
    return [...this.plan.names, ...this.hiddenNames];
  }

  /** A deadline is a whole second. */
  deadlineIn(ms: number): number {
    return 1000 * Math.ceil((this.world.now() + ms) / 1000);
  }

  fail(promise: Violation['promise'], text: string): void {
    this.journal.violations.push({ promise, text });
  }

  onDisks(name: string, view: 'entries' | 'synced' = 'synced'): ObjectOnDisks {
    return ObjectOnDisks.take(
      this.media,
      this.policies.map((policy) => this.world.placement(name, policy)),
      view,
    );
  }

  /** Whether every object could still be repaired without these files. Faults destroy no more than that. */
  canSpare(isGone: (copy: Copy) => boolean): boolean {
    return this.storedNames.every((name) => {
      const intact = this.onDisks(name).without(({ node }) => this.rotten.has(node));
      return intact.survivesAs(intact.without((copy) => isGone(copy) || this.#beingRemoved.has(copy.node)));
    });
  }

  /** Says for each request how much of the store was out of order meanwhile. A settled store has no excuse. */
  classify(request: Request): void {
    if (request.settled) return;
    const { topologies, policies } = this;
    // A request for a version involves its key, other versions, parts and the settings, so all of them count.
    const names = this.plan.versions ? this.storedNames : [request.name];
    const all = names.map((name) =>
      this.outages.conditionsOf(request, { topologies, policies, name: nameOf(name) }),
    );
    request.conditions = {
      withinBounds: all.every(({ withinBounds }) => withinBounds),
      catalogUp: all.every(({ catalogUp }) => catalogUp),
      calm: all.every(({ calm }) => calm),
    };
  }

  #drawDeadline(): number | null {
    const kind = this.random.weighted({ none: 4, near: 3, far: 1 });
    if (kind === 'none') return null;
    return this.deadlineIn(kind === 'far' ? TEN_YEARS_MS : this.random.scale(100, LONGEST_LIFETIME_MS));
  }

  /** A committed archive may go only once its twin, or something newer, is synced. */
  #removing({ name: device, medium }: SimDevice, { path, isReplaced }: ArchiveRemoval): void {
    const name = this.storedNames.find((each) => path.includes(this.world.placement(each).key.hash));
    const onDisks = name === undefined ? undefined : this.onDisks(name);
    const beingRemoved = onDisks?.copies.find((copy) => copy.medium === medium && copy.path === path);
    if (!beingRemoved) return;
    this.#beingRemoved.add(beingRemoved.node);
    // The twin may have been destroyed since it was confirmed.
    if (this.world.scheduler.now - this.damagedAt < LONGEST_CONFIRMATION_MS) return;
    if (!isReplaced && !onDisks?.isSpare(beingRemoved))
      this.fail('durable', `${device} removed ${path} of ${name}, and nothing on disk takes its place.`);
  }

  /** A DELETE that is answered a reclaim age after it began needs no tombstone, if nothing is left for one to hide. */
  #outlastedItsTombstones({ kind, name, start }: Request, version: Version): boolean {
    if (kind !== 'delete' || this.agedAt < start) return false;
    const { copies } = this.onDisks(name, 'entries');
    return !copies.some(({ file }) => file.kind === 'archive' && file.version < version);
  }

  #countReclaim({ excused, floor }: RequestOf<'repair.remove'>): void {
    if (excused?.length) this.journal.checks.add('reclaim: with a device excused');
    if (floor) this.journal.checks.add('reclaim: early');
  }

  /** Marks a request that the promise of any m devices covers. Data on its way to a new place is not whole there. */
  #noteSurvivable(request: Request): void {
    const { world, topologies, policies, outages, journal } = this;
    const losses = outages.diskLossesDuring(request);
    if (!losses || (!request.settled && (topologies.length > 1 || policies.length > 1))) return;
    // What remains of the parts is not worked out, so a multipart object is covered only once repair has made it whole.
    if (request.isMultipart && !request.settled) return;
    const { homes } = placementOf(world.topology, nameOf(request.name));
    if (request.kind === 'list' && !outages.hadListingMajority(request, homes)) return;
    const placement = world.placement(request.name, policies.at(-1));
    const left = [...placement.primaries, ...placement.handoffs].filter(({ id }) => !losses.gone.has(id));
    const media = new Set(left.map(({ id }) => world.device(id).medium));
    const [before, after] = [this.#onDisksAtStart.get(request)!, this.onDisks(request.name, 'entries')].map(
      (onDisks) => onDisks.remainsWithout(({ medium, node }) => !media.has(medium) || this.rotten.has(node)),
    );
    this.classify(request);
    request.survivable = isSurvivable(request, placement, losses, before === after ? before! : 'short');
    if (!request.survivable || request.kind === 'list') return;
    const access = request.kind === 'get' ? 'read' : 'write';
    journal.checks.add(`devices gone: ${access}`);
    if (placement.primaries.filter(({ id }) => losses.gone.has(id)).length === toleratedLosses(placement))
      journal.checks.add(`m devices gone: ${access}`);
  }

  /** Checks what no client can see: that an answer rests on synced files, and that the newest commit can be read. */
  #answered(request: Request): void {
    this.journal.note(() => {
      this.classify(request);
      return describeRequest(request);
    });
    this.#noteSurvivable(request);
    if (request.kind === 'list') return;
    const onDisks = this.onDisks(request.name);
    const wasPacked = this.#onDisksAtStart.get(request)?.isPacked;
    if (wasPacked !== undefined && onDisks.isPacked === !wasPacked)
      this.journal.checks.add(`packs: overwritten by ${wasPacked ? 'a file' : 'a packed archive'}`);
    const version = isAcknowledged(request) ? this.#versions.get(request.id) : undefined;
    const shortfall = version ? onDisks.shortfall(version) - Number(this.sawDiskLoss.has(request)) : 0;
    if (version && shortfall > 0 && !this.#outlastedItsTombstones(request, version))
      this.fail('durable', `It is synced on ${shortfall} too few devices.\n    ${describeRequest(request)}`);
    if (!request.settled && onDisks.floor && !onDisks.holds(onDisks.floor))
      this.fail(
        'durable',
        `${onDisks.floor} of ${request.name} is committed, with too few archives to read it.`,
      );
  }
}
