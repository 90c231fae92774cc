// An event tells an object's name and metadata, so it is cut down to what its reader could learn by asking.
import type { ConsumerMessage, EventPage, StoreEvent } from '#api';
import type { GatewayCaller } from '#gateway';

async function withVisibleAttributes(caller: GatewayCaller, event: StoreEvent): Promise<StoreEvent> {
  if (event.type !== 'object.stored' || (await caller.may('s3:GetObject', event))) return event;
  return { ...event, contentType: undefined, metadata: undefined, truncated: undefined };
}

/** An account's events come from all its containers, of which a policy may hide some. */
export async function visibleEvents(
  caller: GatewayCaller,
  all: EventPage['events'],
): Promise<EventPage['events']> {
  const visible: EventPage['events'] = [];
  for (const { event, cursor } of all) {
    if ('container' in event && !(await caller.may('s3:ListBucket', event, { listing: { prefix: '' } })))
      continue;
    visible.push({ event: await withVisibleAttributes(caller, event), cursor });
  }
  return visible;
}

export async function visibleMessages(
  caller: GatewayCaller,
  all: ConsumerMessage[],
): Promise<ConsumerMessage[]> {
  const visible: ConsumerMessage[] = [];
  for (const message of all)
    visible.push(
      'event' in message
        ? { ...message, event: await withVisibleAttributes(caller, message.event) }
        : message,
    );
  return visible;
}
