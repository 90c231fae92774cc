// The records of a container's durable consumers of events: which there are, and whose. JetStream keeps a consumer's
// position, but the record lies in the container's system metadata. So it outlasts the bus, and a consumer that the
// bus has lost can be told from one that is new or was deleted.
import { crc32 } from 'node:zlib';
import { z } from 'zod';
import { isRestricted } from '#auth';
import type { ContainerName } from '#catalog';
import { type Metadata, StoreError } from '#protocol';
import { KeyedLock } from '#runtime';
import { admit, type GatewayCaller } from './caller.js';
import { readable, toBytes } from './text.js';

const MAX_CONSUMERS = 16;
const DEFAULT_ACK_WAIT_SECONDS = 30;
/**
 * The catalog remembers every metadata key that was ever removed, up to a limit. Records therefore reuse a fixed set of
 * keys, so that a reader who makes and deletes consumers cannot use up the container's room for metadata.
 */
const KEYS = Array.from({ length: 64 }, (_, slot) => `x-container-sysmeta-consumer-${slot}`);

const ConsumerRecord = z.looseObject({
  name: z.string(),
  user: z.string(),
  /** The id of the access key that made it, if any. */
  key: z.string().optional(),
  ackWaitSeconds: z.number(),
});
export type ConsumerRecord = z.infer<typeof ConsumerRecord>;

/** Two additions to one container could choose the same key, so a process makes them in turn. */
const additions = new KeyedLock();

/** The records in a container's metadata, by their keys. */
export function consumerRecordsIn(metadata: Metadata): Map<string, ConsumerRecord> {
  return new Map(
    KEYS.flatMap((key) => {
      const stored = metadata[key];
      return stored ? [[key, ConsumerRecord.parse(JSON.parse(readable(stored)))] as const] : [];
    }),
  );
}

interface Records {
  all: Map<string, ConsumerRecord>;
  mayUse(record: ConsumerRecord): boolean;
}

/**
 * Whoever acknowledges an event takes it from the others, so one reader may not use the consumer of another. A key with
 * a policy is a reader of its own.
 */
async function readRecords(
  caller: GatewayCaller,
  container: ContainerName,
  fresh: boolean,
): Promise<Records> {
  const right = await caller.authorize('apus:ReadBucketEvents', container, {});
  const { catalog, txn } = await admit(caller, 'apus:ReadBucketEvents', container);
  const { metadata } = await catalog.container(txn, container, { fresh });
  const { principal } = caller;
  return {
    all: consumerRecordsIn(metadata),
    mayUse: ({ user, key }) =>
      isRestricted(principal)
        ? user === principal?.name && key === principal.key?.id
        : right === 'owner' || user === principal?.name,
  };
}

/** Racing proxies can record one name under two keys, so this gives every match. */
function named({ all, mayUse }: Records, name: string): [string, ConsumerRecord][] {
  const found = [...all].filter(([, record]) => record.name === name);
  if (found.every(([, record]) => mayUse(record))) return found;
  throw new StoreError('forbidden', `The consumer ${name} is another user's`);
}

async function writeRecords(
  caller: GatewayCaller,
  container: ContainerName,
  change: Metadata,
): Promise<void> {
  const { catalog, txn } = await admit(caller, 'apus:ReadBucketEvents', container);
  await catalog.updateContainer(txn, container, change);
}

/** The search begins at a key that depends on the name, so that racing proxies rarely choose the same one. */
function freeKey({ all }: Records, name: string): string {
  const first = crc32(name) % KEYS.length;
  const key = [...KEYS.slice(first), ...KEYS.slice(0, first)].find((each) => !all.has(each));
  if (key && all.size < MAX_CONSUMERS) return key;
  throw new StoreError('conflict', `A container has at most ${MAX_CONSUMERS} consumers, so delete one first`);
}

/** The consumers that the caller may use, by name. */
export async function listConsumers(
  caller: GatewayCaller,
  container: ContainerName,
): Promise<ConsumerRecord[]> {
  const { all, mayUse } = await readRecords(caller, container, true);
  return [...all.values()].filter(mayUse).sort((a, b) => (a.name < b.name ? -1 : 1));
}

/** Throws `no-consumer`, which never rests on a cached record. */
export async function findConsumer(
  caller: GatewayCaller,
  container: ContainerName,
  name: string,
  { fresh = false } = {},
): Promise<ConsumerRecord> {
  const [found] = named(await readRecords(caller, container, fresh), name);
  if (found) return found[1];
  if (fresh) throw new StoreError('no-consumer', name);
  return findConsumer(caller, container, name, { fresh: true });
}

/**
 * Records a consumer, or gives an existing one the `ackWaitSeconds`. For a new one, `prepare` runs first, so that a
 * record without a consumer on the bus always means a loss.
 */
export function addConsumer(
  caller: GatewayCaller,
  container: ContainerName,
  { name, ackWaitSeconds }: { name: string; ackWaitSeconds?: number },
  prepare: (record: ConsumerRecord) => Promise<void>,
): Promise<{ created: boolean }> {
  return additions.run(`${container.account}/${container.container}`, async () => {
    const records = await readRecords(caller, container, true);
    const [[knownKey, known] = []] = named(records, name);
    if (known && known.ackWaitSeconds === (ackWaitSeconds ?? known.ackWaitSeconds)) return { created: false };
    const key = knownKey ?? freeKey(records, name);
    const record = {
      ...(known ?? { name, user: caller.principal?.name ?? '', key: caller.principal?.key?.id }),
      ackWaitSeconds: ackWaitSeconds ?? DEFAULT_ACK_WAIT_SECONDS,
    };
    if (!known) await prepare(record);
    await writeRecords(caller, container, { [key]: toBytes(JSON.stringify(record)) });
    if (named(await readRecords(caller, container, true), name).length > 0) return { created: !known };
    throw new StoreError('busy', 'Another consumer of this container was made at the same moment');
  });
}

/** Says whether there was such a consumer. */
export async function removeConsumer(
  caller: GatewayCaller,
  container: ContainerName,
  name: string,
): Promise<boolean> {
  const found = named(await readRecords(caller, container, true), name);
  if (found.length === 0) return false;
  await writeRecords(caller, container, Object.fromEntries(found.map(([key]) => [key, ''])));
  return true;
}
