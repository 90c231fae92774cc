// The calls that read events. Applications have no rights in JetStream: the proxy uses it for them, and has the gateway
// decide on every request.
import { scopeOf, STORE_SCOPE } from '#api';
import { isResellerAdmin, isRestricted } from '#auth';
import type { ContainerName } from '#catalog';
import { ContainerConsumer, followContainer, readEvents, type Waiting } from '#events';
import {
  addConsumer,
  checkName,
  type ConsumerRecord,
  consumerRecordsIn,
  findConsumer,
  listConsumers,
  readContainer,
  removeConsumer,
} from '#gateway';
import { isFault, messageOf, StoreError } from '#protocol';
import type { NatsCall } from './call.js';
import type { ApiContext, ApiHandlers } from './types.js';
import { visibleEvents, visibleMessages } from './visible-events.js';

/** Further readers are answered without a wait, so that idle readers never take all of a proxy's places. */
const MAX_WAITING = 256;

type EventCall =
  'events' | 'container-events' | 'create-consumer' | 'consumers' | 'delete-consumer' | 'pull' | 'ack';

/** Runs work on the stream, whose failures are worth another try. */
function onStream<T>(work: () => Promise<T>): Promise<T> {
  return work().catch((error: unknown) => {
    if (isFault(error)) throw error;
    throw new StoreError('unreachable', `The stream of events (${messageOf(error)})`, error);
  });
}

function containerOf(call: NatsCall, { container }: { container: string }): ContainerName {
  const name = { account: call.account, container };
  checkName(name);
  return name;
}

export function eventHandlers({
  proxy,
  connection,
  chunkBytes,
  stopping,
}: ApiContext): Pick<ApiHandlers, EventCall> {
  const { clock, gateway } = proxy;
  let waiters = 0;

  async function waitFor<T>(seconds: number | undefined, work: (waiting: Waiting) => Promise<T>): Promise<T> {
    const ms = ++waiters > MAX_WAITING ? 0 : (seconds ?? 0) * 1000;
    return onStream(() => work({ clock, ms, signal: stopping })).finally(() => waiters--);
  }

  const open = (
    container: ContainerName,
    { name, ackWaitSeconds }: ConsumerRecord,
  ): Promise<ContainerConsumer> =>
    ContainerConsumer.open(connection, clock, { ...container, name }, ackWaitSeconds);

  return {
    async events(call, { after, store }) {
      const { account } = call;
      if (store && (!isResellerAdmin(call.principal) || isRestricted(call.principal)))
        throw new StoreError('forbidden', "The store's events are for reseller admins");
      checkName({ account });
      await call.caller.authorize('apus:ReadEvents', { account }, {});
      const scope = store ? STORE_SCOPE : scopeOf(account);
      const { events, cursor, missed } = await onStream(() =>
        readEvents(connection, scope, after, chunkBytes()),
      );
      return { json: { events: await visibleEvents(call.caller, events), cursor, missed } };
    },

    async 'container-events'(call, request) {
      const container = containerOf(call, request);
      await readContainer(call.caller, 'apus:ReadBucketEvents', container);
      const query = { after: request.after, from: request.from, maxBytes: chunkBytes() };
      const page = await waitFor(request.waitSeconds, (waiting) =>
        followContainer(connection, container, query, waiting),
      );
      const { caller } = call.renewed();
      await caller.authorize('apus:ReadBucketEvents', container, {});
      return { json: { ...page, events: await visibleEvents(caller, page.events) } };
    },

    async 'create-consumer'(call, request) {
      const container = containerOf(call, request);
      const isRecorded = async (other: ContainerName & { name: string }): Promise<boolean> => {
        const settings = await gateway.settingsOf(call.caller.txn, other);
        return [...consumerRecordsIn(settings ?? {}).values()].some(({ name }) => name === other.name);
      };
      const prepare = (record: ConsumerRecord): Promise<void> =>
        onStream(async () => (await open(container, record)).create(request.from ?? 'oldest', isRecorded));
      const wanted = { name: request.consumer, ackWaitSeconds: request.ackWaitSeconds };
      return { json: await addConsumer(call.caller, container, wanted, prepare) };
    },

    async consumers(call, request) {
      const records = await listConsumers(call.caller, containerOf(call, request));
      const consumers = records.map(({ name, user, ackWaitSeconds }) => ({ name, user, ackWaitSeconds }));
      return { json: { consumers } };
    },

    async 'delete-consumer'(call, request) {
      const [container, name] = [containerOf(call, request), request.consumer];
      const existed = await removeConsumer(call.caller, container, name);
      // An earlier attempt may have removed the record and then failed, so the bus is cleared in either case.
      await onStream(() => ContainerConsumer.delete(connection, { ...container, name }));
      if (!existed) throw new StoreError('no-consumer', name);
      return { json: {} };
    },

    async pull(call, request) {
      const [container, name] = [containerOf(call, request), request.consumer];
      const record = await findConsumer(call.caller, container, name);
      const limits = { batch: request.batch ?? 1, maxBytes: chunkBytes() };
      const expectRecorded = (): Promise<unknown> =>
        findConsumer(call.caller, container, name, { fresh: true });
      const messages = await waitFor(request.waitSeconds, async (waiting) =>
        (await open(container, record)).pull(limits, waiting, expectRecorded),
      );
      const { caller } = call.renewed();
      await findConsumer(caller, container, name);
      return { json: { messages: await visibleMessages(caller, messages) } };
    },

    async ack(call, request) {
      const container = containerOf(call, request);
      const record = await findConsumer(call.caller, container, request.consumer);
      await onStream(async () => (await open(container, record)).acknowledge(request.receipts));
      return { json: {} };
    },
  };
}
