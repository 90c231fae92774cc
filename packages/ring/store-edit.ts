// The common part of every operation in operations.ts: load all rings, edit some, rebalance, and give the next files.
import { weightedDeviceCount, type Builder } from './builder/builder.js';
import { rebalanceTogether } from './builder/rebalance.js';
import { catalogReplicas, missingReplicas, resizedCatalog } from './catalog-ring.js';
import { quote, RingError } from './errors.js';
import { CONF_FILE, previousRingFileName, ringFileName, type RingKey } from './policy.js';
import { deviceIdOf, present } from './ring-data.js';
import { withSubject, hasBuilder, loadRingSet, saveRingSet, type RingSet } from './ring-set.js';
import type { DeviceId } from './ring.js';
import { parseSwiftConf } from './swift-conf.js';
import { requiredFile, Topology, type Files } from './topology.js';

export interface StepOptions {
  seed: number;
  /** In milliseconds since 1970. */
  now: number;
}

export interface Step {
  /** The whole next set: a file that is not here is to be deleted. */
  files: Map<string, Uint8Array>;
  /** For each ring whose table changed, how many slots have a new device. */
  moved: Map<RingKey, number>;
  /** Some ring has further to go. Call `nextStep` once the data is where these rings place it. */
  more: boolean;
}

/** A store's rings while one operation changes them, and the rebalance that ends it. */
export class StoreEdit {
  readonly files: Map<string, Uint8Array>;
  readonly topology: Topology;
  private readonly sets: Map<RingKey, RingSet>;
  private readonly edited = new Set<RingKey>();

  constructor(
    private readonly before: Files,
    private readonly options: StepOptions,
  ) {
    this.files = new Map(before);
    this.topology = Topology.parse(before, 0);
    this.sets = new Map(this.topology.ringKeys.map((key) => [key, loadRingSet(before, this.topology, key)]));
  }

  change(key: RingKey, edit: (set: RingSet) => Builder[]): void {
    const set = this.sets.get(key)!;
    this.sets.set(key, { ...set, builders: withSubject(this.subject(key), () => edit(set)) });
    this.edited.add(key);
  }

  changeDevices(ids: readonly DeviceId[], edit: (builder: Builder, numbers: number[]) => Builder): void {
    const unknown = ids.find((id) => !this.topology.device(id));
    if (unknown !== undefined) throw new RingError(`no ring has a device ${quote(unknown)}`);
    const numbersIn = ({ devices }: Builder): number[] =>
      present(devices).flatMap((device) => (ids.includes(deviceIdOf(device)) ? device.id : []));
    for (const [key, { builders }] of this.sets) {
      if (!builders.some((builder) => numbersIn(builder).length > 0)) continue;
      this.change(key, () => builders.map((builder) => edit(builder, numbersIn(builder))));
    }
  }

  /** The policies that live on the default policy's devices, rather than on their own. */
  sharedPolicies(): number[] {
    const { topology } = this;
    const common = new Set(topology.ring(topology.defaultPolicy.index).devices.map(({ id }) => id));
    return topology.policies
      .filter(
        ({ index, deprecated }) =>
          !deprecated && topology.ring(index).devices.some(({ id }) => common.has(id)),
      )
      .map(({ index }) => index);
  }

  /** Rebalances the edited rings and those in `alsoRebalance`. The others are only asked whether they are settled. */
  finish(alsoRebalance: readonly RingKey[] = []): Step {
    const step: Step = { files: this.files, moved: new Map(), more: false };
    const wanted = catalogReplicas(parseSwiftConf(requiredFile(this.files, CONF_FILE)).policies);
    for (const [key, set] of this.sets) {
      const edited = this.edited.has(key);
      // An adopted ring is left as it is, however it is balanced, until an operation concerns it.
      if (!edited && !hasBuilder(this.before, key) && !this.before.has(previousRingFileName(key))) continue;
      const mayMove = (edited || alsoRebalance.includes(key)) && !this.files.has(previousRingFileName(key));
      const { builders, moved, more } = withSubject(this.subject(key), () =>
        this.advance(set, wanted, mayMove),
      );
      const rowCount = builders.reduce((sum, { rows }) => sum + rows.length, 0);
      const tableChanged = moved > 0 || rowCount !== this.topology.ring(key).data.rows.length;
      if (edited || tableChanged) saveRingSet(this.files, { ...set, builders, version: set.version + 1 });
      if (tableChanged) step.moved.set(key, moved);
      // An older previous ring stays: data is either still where that ring placed it, or already where the new one
      // does.
      if (tableChanged && !this.files.has(previousRingFileName(key))) {
        this.files.set(previousRingFileName(key), requiredFile(this.before, ringFileName(key)));
      }
      step.more ||= more;
    }
    Topology.parse(this.files, 0);
    return step;
  }

  private advance(
    set: RingSet,
    wanted: number,
    mayMove: boolean,
  ): { builders: Builder[]; moved: number; more: boolean } {
    const elastic = set.key === 'catalog' && set.byRegion;
    const resized = elastic ? resizedCatalog(set.builders, wanted, mayMove) : undefined;
    const builders = resized ?? set.builders;
    if (elastic && !builders.some(weightedDeviceCount)) throw new RingError('it needs a device with weight');
    const canRebalance = (builder: Builder, position: number): boolean => {
      const enough = builder.replicas <= weightedDeviceCount(builder);
      // An edit that leaves an object ring short of devices is refused by the rebalance.
      if (!elastic) return enough || this.edited.has(set.key);
      return enough && (builder.rows.length > 0 || builder !== set.builders[position]);
    };
    const active = builders.filter(canRebalance);
    const hold = mayMove && !resized ? 'none' : 'all';
    const results = rebalanceTogether(active, { ...this.options, hold });
    const next = builders.map((builder) => results[active.indexOf(builder)]?.builder ?? builder);
    const moved = results.reduce((sum, result) => sum + result.moved, 0);
    // A rebalance that was free to move and did not has nothing more to offer.
    const unsettled = results.some(({ settled }) => !settled) && (moved > 0 || hold === 'all');
    return {
      builders: next,
      moved,
      more: unsettled || (elastic && next.some((b) => missingReplicas(b, wanted) !== 0)),
    };
  }

  private subject(key: RingKey): string {
    return key === 'catalog' ? 'the catalog' : `policy "${this.topology.policy(key)!.name}"`;
  }
}
