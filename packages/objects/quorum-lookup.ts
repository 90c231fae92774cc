// Asks devices what they hold of one object under one policy. It starts with the fewest that a read needs, and widens
// to the other primaries and then the handoffs when those fail, lag or disagree.
import { withoutVersion } from '#archive';
import { lastRoundNeeding, messageOf, type DeviceLiveness, type Version } from '#protocol';
import { type Device, readPriority } from '#ring';
import { type DeviceAnswer, type Choice, choose, damageOf, isDegraded } from './choose.js';
import type { Index } from './coding.js';
import type { Operation } from './core.js';
import type { Lease } from './lease.js';
import { Wakeup } from './wakeup.js';
import type { Placement } from './placement.js';

export interface QuorumLookupOptions {
  /** Asks every device at once, and waits for all that are not known to be slow or down. */
  everyone?: boolean;
  /** A reader of the body gives a lease, which holds the archives open and has small ones sent at once. */
  lease?: Lease;
  /** The caller's own uncommitted version, which the answers then leave out. */
  without?: Version;
}

export interface QuorumLookup extends Choice {
  placement: Placement;
  answers: DeviceAnswer[];
}

const STAT_TIMEOUT_MS = 5000;
const MAX_ROUNDS = 4;
/** An archive of this size may come with a lookup however busy the network is. */
const SMALL_ARCHIVE_BYTES = 8 * 1024;
const LIVENESS_ORDER: Record<DeviceLiveness, number> = { good: 0, slow: 1, down: 2, silent: 2 };

/** Sorts devices best first: by liveness, then by nearness, then data before parity. */
export function byPreference<T extends { device: Device; index: number | null }>(
  { core: { context } }: Operation,
  { policy }: Placement,
  candidates: readonly T[],
): T[] {
  const region = context.identity.region ?? undefined;
  return candidates
    .map((candidate) => ({
      candidate,
      liveness: LIVENESS_ORDER[context.directory.liveness(candidate.device.id)],
      distance: readPriority(policy, candidate.device, region),
    }))
    .sort(
      (a, b) =>
        a.liveness - b.liveness ||
        a.distance - b.distance ||
        Number(a.candidate.index) - Number(b.candidate.index),
    )
    .map(({ candidate }) => candidate);
}

/** The primaries, best first, each with the index of the archive that belongs on it. */
export function rankPrimaries(
  operation: Operation,
  placement: Placement,
): { device: Device; index: Index }[] {
  const { coding, primaries } = placement;
  const homes = primaries.map((device, slot) => ({ device, index: coding.indexOf(slot) }));
  return byPreference(operation, placement, homes);
}

/**
 * How many bytes may come with a device's answer. A lookup cannot know the object's size, and must not wait behind
 * other reads, so it asks for a whole fragment only while the network has room for one.
 */
export function eagerLimits(
  { core: { context } }: Operation,
  { coding, policy }: Placement,
  device: Device,
): { eagerBytes: number; replyBytes: number } {
  if (!context.directory.hasRoomToRead(device.id)) return { eagerBytes: SMALL_ARCHIVE_BYTES, replyBytes: 0 };
  const bytes = coding.fragmentSize(policy.segmentSize);
  return { eagerBytes: bytes, replyBytes: bytes };
}

/** The primaries whose archives would be read, those that make up a read quorum with them, and the rest. */
function planPrimaries(
  operation: Operation,
  placement: Placement,
): { readers: Device[]; forQuorum: Device[]; rest: Device[] } {
  const { coding, readQuorum } = placement;
  const ranked = rankPrimaries(operation, placement);
  const wanted = new Set(coding.needed(ranked.map(({ index }) => index)));
  const readers: Device[] = [];
  const others: Device[] = [];
  for (const { device, index } of ranked) (wanted.delete(index) ? readers : others).push(device);
  return { readers, forQuorum: others.splice(0, readQuorum - readers.length), rest: others };
}

async function lookUpOnce(
  operation: Operation,
  placement: Placement,
  { everyone, lease, without }: QuorumLookupOptions,
): Promise<QuorumLookup> {
  const { core, txn, trace } = operation;
  const { clock, directory, callDevice } = core.context;
  const answers: DeviceAnswer[] = [];
  const awaited = new Set<Device>();
  const wakeup = new Wakeup(clock);
  let decided: Choice | undefined;

  const ask = (device: Device, eager = false): void => {
    awaited.add(device);
    trace.noteProgress?.('was asked', device.id);
    const lastRound = lastRoundNeeding(directory.reclaims, device.id) || undefined;
    const { eagerBytes, replyBytes } = eager ? eagerLimits(operation, placement, device) : {};
    const request = { device: device.id, key: placement.key, lease: lease?.id, eager, eagerBytes, lastRound };
    const options = { txn, timeoutMs: STAT_TIMEOUT_MS, replyBytes };
    const lookup = core.statDelay.timed(callDevice(device.id, 'object.look', request, options));
    void (lease?.follow(device.id, lookup) ?? lookup)
      .then(
        (stat) => {
          answers.push({
            device,
            stat: without ? { ...stat, holding: withoutVersion(stat.holding, without) } : stat,
          });
          trace.noteProgress?.(stat.records.length > 0 ? 'answered' : 'holds no archive', device.id);
          // A device that finds damage moves it to quarantine first, so the others may have settled the lookup by now.
          if (decided && stat.holding.lost === decided.verdict.version) {
            const damage = damageOf(placement, { device, stat }, decided);
            if (damage) trace.noteDamage?.(damage, device.id);
          }
        },
        (error: unknown) => trace.note(`gave no answer: ${messageOf(error)}`, device.id),
      )
      .finally(() => {
        awaited.delete(device);
        if (!awaitsSoundDevice() || answers.length > placement.readQuorum) wakeup.signal();
      });
  };
  const awaitsSoundDevice = (): boolean =>
    [...awaited].some(({ id }) => LIVENESS_ORDER[directory.liveness(id)] === 0);

  const { readers, forQuorum, rest } = planPrimaries(operation, placement);
  for (const device of readers) ask(device, !!lease && !everyone);
  const waves = [(): Device[] => forQuorum, (): Device[] => rest, (): Device[] => placement.otherDevices];
  let deadline = 0;
  const advance = (): void => {
    for (const device of waves.shift()?.() ?? []) ask(device);
    deadline = clock.elapsed() + (waves.length > 0 ? core.statDelay.ms : core.openDelay.ms);
  };
  do advance();
  while (everyone && waves.length > 0);

  for (let isOverdue = false; ;) {
    if (awaited.size > 0 && !(await wakeup.wait(isOverdue ? Infinity : deadline))) isOverdue = true;
    const choice = choose(placement, answers);
    const { kind } = choice.verdict;
    const stands = choice.hasQuorum && kind !== 'unreadable';
    const heardEnough = isOverdue || !awaitsSoundDevice();
    const isFinal = waves.length === 0 && (awaited.size === 0 || (stands && heardEnough));
    if (isOverdue) for (const { id } of awaited) directory.suspect(id);
    if (isFinal || (stands && !everyone && !choice.contested && kind !== 'absent')) {
      decided = choice;
      return { ...choice, placement, answers: [...answers] };
    }
    if (heardEnough && waves.length > 0) {
      advance();
      isOverdue = false;
    }
  }
}

/** Finds the newest version of an object, asking as few devices as the quorums allow. */
export async function quorumLookup(
  operation: Operation,
  placement: Placement,
  options: QuorumLookupOptions = {},
): Promise<QuorumLookup> {
  const { directory } = operation.core.context;
  // A primary that refuses writes still answers reads, with what it had. If too many do, the usual read quorum may all
  // have missed the last write.
  const refusing = placement.primaries.filter(({ id }) => directory.owner(id)?.report.fault);
  const first = refusing.length > placement.mayBeDown ? { ...options, everyone: true } : options;
  let seen = await lookUpOnce(operation, placement, first);
  // Devices answer at different moments, so a write that passes in between can make a sound object look torn.
  let before = '';
  for (let round = 1; round < MAX_ROUNDS; round++) {
    if (seen.verdict.kind !== 'unreadable' || seen.newest === before) break;
    before = seen.newest;
    seen = await lookUpOnce(operation, placement, { ...options, everyone: true });
  }
  if (!isDegraded(placement, seen.answers, seen)) return seen;
  operation.core.reportDamage(placement.key, 'degraded-read');
  for (const answer of seen.answers) {
    const damage = damageOf(placement, answer, seen);
    if (damage) operation.trace.noteDamage?.(damage, answer.device.id);
  }
  return seen;
}
