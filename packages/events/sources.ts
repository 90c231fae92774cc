// Turns what happens to objects and devices into public events.
import { type EventAttributes, type EventBody, scopeOf, STORE_SCOPE } from '#api';
import type { Gateway, VersionedInfo } from '#gateway';
import type { ObjectInfo } from '#objects';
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
  gateway: Pick<Gateway, 'onChange'>,
  events: EventPublisher,
  attributesOf: (info: ObjectInfo) => EventAttributes,
): Cancel {
  return gateway.onChange((change) => {
    const { account, container, object } = change.name;
    if (container.startsWith('\0') || change.kind === 'updated') return;
    const objectVersion = change.kind === 'deleted' ? change.version : change.info.version;
    const about = { account, container, object, objectVersion };
    const publish = (body: EventBody): void => events.publish(scopeOf(account), body);
    const publishStored = (info: VersionedInfo): void => {
      const { size, etag } = info.listed ?? info;
      const { versionId } = info;
      publish({ type: 'object.stored', ...about, size, etag, versionId, ...bounded(attributesOf(info)) });
    };
    if (change.kind !== 'deleted') return publishStored(change.info);
    const { versionId, madeMarker, nowShows } = change;
    if (versionId === undefined) return publish({ type: 'object.deleted', ...about });
    if (madeMarker) return publish({ type: 'object.deleted', ...about, versionId, deleteMarker: true });

    // A reader that knows nothing of versions hears only of what the name shows, and so stays right about it.
    publish({ type: 'version.deleted', ...about, versionId });
    if (nowShows === 'nothing') publish({ type: 'object.deleted', ...about });
    else if (nowShows) publishStored(nowShows);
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
