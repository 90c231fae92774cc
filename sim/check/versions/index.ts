// Judges the history of a bucket with versions. The order of a key's versions is that of their stamps, which the
// simulator reads off the bus, and which is itself checked against the order of the requests.
import type { Violation } from '../history.js';
import { endOf, KeyFacts, precedes } from './facts.js';
import { breach, type CountCheck, type VersionHistory, type VersionRequest } from './history.js';
import { LockCheck } from './locks.js';
import { ReadCheck } from './reads.js';
import { RemovalCheck } from './removals.js';

/** A write in doubt holds up conditional ones for half a minute. */
const AFTERMATH_MS = 60_000;

const overlap = (a: VersionRequest, b: VersionRequest): boolean =>
  a !== b && a.start <= b.end && b.start <= a.end;

function judgeWrite(facts: KeyFacts, write: VersionRequest, count: CountCheck): Violation | undefined {
  if (write.isConditional && facts.requests.some((other) => other.isConditional && overlap(write, other)))
    count('versions: conditions raced');
  const isAdding = write.kind === 'put' || write.operation === 'mark';
  if (write.outcome !== 'done' || !isAdding) return undefined;
  const made = facts.find(write.made);
  if (write.made && !made) return breach('kept', 'No device was sent the version that it made.', write);
  if (write.conditions.withinBounds && facts.wasEnabledFor(write) && (made?.id ?? 'null') === 'null')
    return breach('kept', 'A write made no version, though versioning was enabled.', write);
  if (!made) return undefined;
  const isRepeatWrong = write.madeAgain && write.madeAgain !== write.made && write.conditions.calm;
  if (isRepeatWrong && !facts.mayBeGone(made, endOf(write)))
    return breach('exclusive', 'A repeated Complete made a second version.', write);
  const above = facts.acknowledged.find(
    (other) =>
      other.stamp >= made.stamp &&
      precedes(other.author, write) &&
      !facts.mayBeGone(other, endOf(write), write),
  );
  return (
    above &&
    breach('fresh', 'A version lies below one that was written before it.', above, above.author, made, write)
  );
}

/** Whether another write to the key or to the bucket's versioning, or an earlier failure, may explain a write's 503. */
function mayHaveMetRival({ history, requests, versions }: KeyFacts, write: VersionRequest): boolean {
  const isNear = (at: number): boolean => at > write.start - AFTERMATH_MS && at <= write.end;
  const rivals = [...requests, ...history.requests.filter(({ status }) => status)];
  return (
    rivals.some((other) => overlap(write, other) || (!other.conditions.calm && isNear(other.end))) ||
    versions
      .flatMap(({ commit, removals }) => [...removals, ...(commit ? [commit] : [])])
      .some(({ by, began }) => !by && isNear(began))
  );
}

function judgeRefusal(request: VersionRequest, facts: KeyFacts | undefined): Violation | undefined {
  const { outcome, conditions, survivable, kind, status } = request;
  if (outcome !== 'unsure' || !(conditions.calm || survivable)) return undefined;
  const isRead = kind === 'get' || kind === 'list';
  if (!isRead && (status || (facts && mayHaveMetRival(facts, request)))) return undefined;
  return breach('available', 'A request failed though the store could serve it.', request);
}

/** Every way in which the history breaks a promise. */
export function checkVersionHistory(
  history: VersionHistory,
  count: CountCheck = () => undefined,
): Violation[] {
  const { requests, versions } = history;
  const keys = new Set([
    ...versions.map(({ key }) => key),
    ...requests.flatMap(({ name, entries = [] }) => (name ? [name] : entries.map(({ key }) => key))),
  ]);
  const byKey = new Map([...keys].map((key) => [key, new KeyFacts(key, history)]));
  const listings = requests.filter(({ entries }) => entries);
  const ofKeys = [...byKey.values()].flatMap((facts) => {
    const reads = new ReadCheck(facts, count);
    return [
      ...new LockCheck(facts, count).violations(),
      ...new RemovalCheck(facts, count).violations(),
      ...[...facts.requests, ...listings].map((request) => reads.judge(request)),
      ...facts.requests.map((request) => judgeWrite(facts, request, count)),
    ];
  });
  const refusals = requests.map((request) => judgeRefusal(request, byKey.get(request.name)));
  return [...ofKeys, ...refusals].filter((found) => found !== undefined);
}
