// One container's events, as a user gets them who may read only that container. These tests share api.test.ts's store.
import { connect } from 'nats';
import { beforeAll, expect, onTestFinished, test } from 'vitest';
import { ApusClient } from '#client';
import { eventually } from '../support/index.js';
import { plain, TESTER, type useApi } from './setup.js';

const GUEST = { user: 'test2:tester2', key: 'testing2', account: 'AUTH_test' };
const COLLEAGUE = { user: 'test:tester3', key: 'testing3' };
const ODD = 'a.b * > é\r\nPUB x';

export function consumerTests(api: ReturnType<typeof useApi>) {
  let guest: ApusClient;
  const share = (container: string, readers = GUEST.user) =>
    api.store.request('PUT', container, { headers: { 'x-container-read': readers } });
  const ask = (call: string, request: object, who: object = GUEST) =>
    plain(api.app, call, { ...who, ...request });
  const next = async <T>(deliveries: AsyncGenerator<T, never>) => (await deliveries.next()).value;
  const pull = (named: object, batch = 1) =>
    eventually(async () => {
      const { messages, error } = await ask('pull', { ...named, batch, waitSeconds: 1 });
      expect(error).toBeUndefined();
      return messages.length > 0 && messages;
    });
  const ack = (named: object, messages: { receipt: string }[]) =>
    ask('ack', { ...named, receipts: messages.map(({ receipt }) => receipt) });

  beforeAll(() => {
    guest = new ApusClient(api.app, { ...GUEST, retries: 9 });
  });

  test("a container's reader hears it live and catches up, with content type and metadata", async () => {
    // This login may not even subscribe to the account's events.
    const login = JSON.parse(await api.store.run('bus', 'grant', 'outsider', 'AUTH_none'));
    const connection = await eventually(() => connect(login));
    onTestFinished(() => connection.close());
    const outsider = new ApusClient(connection, GUEST);
    await share(ODD);
    await api.client.put(ODD, 'old', '');
    const { cursor } = (await next(outsider.events({ container: ODD }))) as { cursor: string };
    const now = await ask('container-events', { container: ODD, from: 'now' });
    expect(now).toMatchObject({ events: [], missed: false });

    const live = next(outsider.events({ container: ODD, after: now.cursor }));
    await api.client.put('c', 'not theirs', '');
    await api.store.request('PUT', `${ODD}/new`, {
      body: 'x',
      headers: { 'content-type': 'image/png', 'x-object-meta-by': 'ann', 'cache-control': 'no-store' },
    });
    const heard = await live;
    expect(heard).toMatchObject({ event: { container: ODD, object: 'new', contentType: 'image/png' } });
    expect(heard).toHaveProperty('event.metadata', { by: 'ann' });
    expect(await next(outsider.events({ container: ODD, after: cursor }))).toEqual(heard);
    expect(await next(outsider.consume(ODD, 'odd'))).toMatchObject({ event: { object: 'old' } });
    await expect(next(outsider.events())).rejects.toMatchObject({ code: 'forbidden' });
  });

  test('workers share the events, and one that is not acknowledged comes again', async () => {
    await share('work');
    const named = { container: 'work', consumer: 'w' };
    await guest.createConsumer('work', 'w', { from: 'now', ackWaitSeconds: 3600 });
    for (const name of ['1', '2', '3']) await api.client.put('work', name, '');
    await api.client.put('c', 'not theirs', '');
    // This is an event as a proxy of the first release publishes it.
    const released = { type: 'object.stored', account: 'AUTH_test', container: 'work', object: '4' };
    await api.operator.jetstream().publish('apus.events.AUTH_test.object.stored', JSON.stringify(released));

    const workers = [guest.consume('work', 'w'), guest.consume('work', 'w')];
    const got = [...(await Promise.all(workers.map(next))), ...(await Promise.all(workers.map(next)))];
    expect(got.map(({ event }) => event.object).sort()).toEqual(['1', '2', '3', '4']);
    for (const delivery of got) if (delivery.event.object !== '2') await delivery.ack();
    expect(await ask('pull', named)).toEqual({ messages: [] });

    await guest.createConsumer('work', 'w', { ackWaitSeconds: 1 });
    const again = await pull(named, 10);
    expect(again).toMatchObject([{ event: { object: '2' }, deliveries: 2 }]);
    await ack(named, again);
    const { consumers } = await api.operator.jetstreamManager();
    const info = (await consumers.list('APUS_EVENTS').next()).find(({ config }) =>
      config.description?.includes('"work"'),
    );
    expect(info).toMatchObject({ num_ack_pending: 0 });

    expect(await guest.consumers('work')).toEqual([{ name: 'w', user: GUEST.user, ackWaitSeconds: 1 }]);
    await guest.deleteConsumer('work', 'w');
    await expect(next(workers[0]!)).rejects.toMatchObject({ code: 'no-consumer' });
    await expect(consumers.info('APUS_EVENTS', info!.name)).rejects.toThrow('not found');
  });

  test('a consumer is closed to other containers, other readers, the public and a revoked reader', async () => {
    await share('ours', `${GUEST.user},${COLLEAGUE.user}`);
    await share('public', '.r:*,.rlistings');
    await api.client.createConsumer('public', 'w');
    await guest.createConsumer('ours', 'w');
    const codes = async (container: string, who: object) => {
      const named = { container, consumer: 'w' };
      const replies = await Promise.all([
        ask('container-events', { container }, who),
        ask('consumers', { container }, who),
        ...['create-consumer', 'pull', 'delete-consumer'].map((call) => ask(call, named, who)),
        ask('ack', { ...named, receipts: [] }, who),
      ]);
      return replies.map(({ error }) => error?.code);
    };
    expect(await codes('public', GUEST)).toEqual(Array(6).fill('forbidden'));
    expect(await codes('public', { account: 'AUTH_test' })).toEqual(Array(6).fill('unauthorized'));
    expect(await codes('ours', COLLEAGUE)).toEqual([undefined, undefined, ...Array(4).fill('forbidden')]);
    expect(await ask('consumers', { container: 'ours' }, COLLEAGUE)).toEqual({ consumers: [] });
    expect(await api.client.consumers('ours')).toMatchObject([{ name: 'w' }]);
    expect(JSON.stringify((await api.store.request('HEAD', 'ours')).headers)).not.toContain('consumer');

    await api.client.put('public', 'o', '');
    const theirs = await ask('pull', { container: 'public', consumer: 'w', waitSeconds: 20 }, TESTER);
    expect((await ack({ container: 'ours', consumer: 'w' }, theirs.messages)).error.code).toBe('bad-request');

    const waiting = [
      ask('pull', { container: 'ours', consumer: 'w', waitSeconds: 20 }),
      ask('container-events', { container: 'ours', waitSeconds: 20 }),
    ];
    await share('ours', COLLEAGUE.user);
    await api.client.put('ours', 'after the revocation', '');
    expect(await Promise.all(waiting)).toMatchObject(Array(2).fill({ error: { code: 'forbidden' } }));
  });

  test('names, batches, waits and the number of consumers have limits', async () => {
    await share('many');
    const named = { container: 'many', consumer: 'w' };
    for (const wrong of [
      { consumer: 'a b' },
      { consumer: 'n'.repeat(65) },
      { batch: 101 },
      { waitSeconds: 21 },
    ])
      expect((await ask('pull', { ...named, ...wrong })).error.code).toBe('bad-request');
    const made = await Promise.all(
      Array.from({ length: 17 }, (_, at) => ask('create-consumer', { ...named, consumer: `w${at}` })),
    );
    expect(made.filter(({ error }) => error)).toMatchObject([
      { error: { message: expect.stringContaining('at most 16') } },
    ]);
    expect(await guest.consumers('many')).toHaveLength(16);
    await expect(api.client.createConsumer('absent', 'w')).rejects.toMatchObject({ code: 'no-container' });
  });

  test('a consumer is told of events that aged out or were dropped, and of a lost stream', async () => {
    await share('lossy');
    const named = { container: 'lossy', consumer: 'w' };
    const { streams } = await api.operator.jetstreamManager();
    await guest.createConsumer('lossy', 'w', { from: 'now', ackWaitSeconds: 1 });
    await api.client.put('lossy', 'aged out', '');
    await next(guest.events({ container: 'lossy' }));
    await streams.purge('APUS_EVENTS');
    const told = await pull(named);
    expect(told).toMatchObject([{ missed: true }]);
    expect(await pull(named)).toEqual(told);
    await ack(named, told);
    await guest.createConsumer('lossy', 'w', { ackWaitSeconds: 3600 });
    expect(await ask('pull', { ...named, waitSeconds: 1 })).toEqual({ messages: [] });

    await api.operator.jetstream().publish('apus.events._missed.events.missed', '{}');
    const dropped = await pull(named);
    expect(dropped).toMatchObject([{ missed: true }]);
    await ack(named, dropped);

    await streams.delete('APUS_EVENTS');
    await api.client.put('lossy', 'afterwards', '');
    const restarted = guest.consume('lossy', 'w');
    expect([await next(restarted), await next(restarted)]).toMatchObject([
      { missed: true },
      { event: { object: 'afterwards' } },
    ]);
  });
}
