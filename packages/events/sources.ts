// Turns what happens to objects and devices into public events.
import { type EventAttributes, scopeOf, STORE_SCOPE } from '#api';
import type { ObjectInfo, ObjectStore } from '#objects';
import { type ActorContext, HEARTBEAT_MS } from '#protocol';
import type { DeviceId } from '#ring';
import { type Cancel, every } from '#runtime';
import type { EventPublisher } from './publisher.js';

/** Processes start in any order, so a device without an owner is not called down at first. */
const SETTLE_MS = 5000;
/** With the longest names, an event then still fits into the room that a reply keeps beyond a full page. */
const MAX_ATTRIBUTE_BYTES = 16 * 1024;

function bounded(attributes: EventAttributes): EventAttributes {
  return Buffer.byteLength(JSON.stringify(attributes)) > MAX_ATTRIBUTE_BYTES
    ? { truncated: true }
    : attributes;
}

/**
 * Publishes what is written through this process. The store's own containers stay hidden. `attributesOf` is handed in
 * because it is the gateway's, which storage processes do not load.
 */
export function publishObjectEvents(
  objects: Pick<ObjectStore, 'onChange'>,
  events: EventPublisher,
  attributesOf: (info: ObjectInfo) => EventAttributes,
): Cancel {
  return objects.onChange((change) => {
    const { account, container, object } = change.name;
    if (container.startsWith('\0')) return;
    const name = { account, container, object };
    if (change.kind === 'deleted')
      events.publish(scopeOf(account), { type: 'object.deleted', ...name, objectVersion: change.version });
    if (change.kind !== 'stored') return;
    const { size, etag } = change.info.listed ?? change.info;
    events.publish(scopeOf(account), {
      type: 'object.stored',
      ...name,
      objectVersion: change.info.version,
      size,
      etag,
      ...bounded(attributesOf(change.info)),
    });
  });
}

/**
 * Publishes changes in the state of devices. Every process with the role watches, and only the one with the lowest
 * address publishes.
 */
function watchDevices(
  { clock, directory, peer, topology }: ActorContext,
  role: string,
  events: EventPublisher,
): Cancel {
  /** The last event about each device. */
  const lastPublished = new Map<DeviceId, string>();
  const settledAt = clock.elapsed() + SETTLE_MS;
  return every(clock, HEARTBEAT_MS, () => {
    const members = directory.members(role);
    // A process that does not hear even itself has lost the bus, and knows nothing of devices.
    if (!members.some(({ beat }) => beat.address === peer.address)) return;
    const isPublisher = members.every(({ beat }) => beat.address >= peer.address);
    for (const { id: device } of topology.current.devices) {
      const report = directory.owner(device)?.report;
      if (!report && clock.elapsed() < settledAt) continue;
      const answer = directory.liveness(device) === 'silent' ? undefined : report;
      const fault = answer?.fault;
      const type =
        !answer || answer.state === 'down' ? 'device.down' : fault ? 'device.impaired' : 'device.up';
      const condition = type === 'device.impaired' ? `${type} ${fault}` : type;
      if (condition === (lastPublished.get(device) ?? 'device.up')) continue;
      lastPublished.set(device, condition);
      const problem = answer ? (answer.problem ?? answer.reason ?? null) : 'its process does not answer';
      if (isPublisher) events.publish(STORE_SCOPE, { type, device, problem, ...(fault && { fault }) });
    }
  });
}

/** Turns the actors' notices into public events. The processes that have `role` share the work. */
export function publishStoreEvents(context: ActorContext, role: string, events: EventPublisher): Cancel {
  const { peer } = context;
  const shared = { group: 'events' };
  const running = [
    watchDevices(context, role, events),
    ...(['margin.lost', 'margin.restored'] as const).map((type) =>
      peer.listen(
        type,
        ({ policy, partition, margin, objects }) =>
          events.publish(STORE_SCOPE, { type, policy, partition, margin, objects }),
        shared,
      ),
    ),
    peer.listen(
      'archive.quarantined',
      ({ device, file, reason, name }) =>
        events.publish(STORE_SCOPE, { type: 'archive.quarantined', device, file, reason, name }),
      shared,
    ),
  ];
  return () => running.forEach((cancel) => cancel());
}
