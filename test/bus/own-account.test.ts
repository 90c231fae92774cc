import { afterAll, beforeAll, expect, test } from 'vitest';
import { ApusClient } from '#client';
import { eventually } from '../support/index.js';
import { accountsWith, expectApiAndEvents, listen, Site, TESTER } from './foreign.js';

const site = new Site();
let world: Awaited<ReturnType<Site['withAccounts']>>;
beforeAll(async () => void (world = await site.withAccounts('password')));
afterAll(() => site.close());

test('an application of another account uses the API and hears its events, and nothing else', async () => {
  const [shop, blog, other] = await Promise.all(['shop', 'blog', 'other'].map(world.signIn));
  const [inShop, inBlog, inOther] = await Promise.all([shop, blog, other].map((one) => listen(one, '>')));

  await expectApiAndEvents(await world.signIn('shop'));
  const blogger = new ApusClient(blog, { user: 'test2:tester2', key: 'testing2' });
  await blogger.createContainer('posts');
  await blogger.put('posts', 'first', 'a post of the blog');
  expect(String(await blogger.getBytes('posts', 'first'))).toBe('a post of the blog');
  await eventually(() => inBlog.some(({ subject }) => subject.startsWith('apus.events.AUTH_test2.')));
  await Promise.all([shop, other].map((one) => one.flush()));

  // Each account hears its own requests, the replies to them, and the events that it was granted.
  const kinds = (heard: typeof inShop) =>
    [
      ...new Set(
        heard.map(({ subject }) => /^(_INBOX|apus\.api|apus\.events\.\w+)\./.exec(subject)?.[1] ?? subject),
      ),
    ].sort();
  expect(kinds(inShop)).toEqual(['_INBOX', 'apus.api', 'apus.events.AUTH_test']);
  expect(kinds(inBlog)).toEqual(['_INBOX', 'apus.api', 'apus.events.AUTH_test2']);
  expect(inBlog.map(({ text }) => text)).toContain('a post of the blog');
  expect(JSON.stringify(inShop)).not.toMatch(/a post of the blog|AUTH_test2/);
  expect(inOther).toEqual([]);
  await Promise.all([shop, blog, other].map((one) => one.close()));
});

test("it reaches neither the actors nor the store's streams, and an account without a grant reaches nothing", async () => {
  const [shop, other] = await Promise.all(['shop', 'other'].map(world.signIn));
  const noResponders = { code: '503' };
  for (const subject of [
    'apus.role.settings',
    'apus.notice.member.who',
    'apus.jobs.a.b',
    'apus.events.AUTH_test2.object.stored',
  ]) {
    await expect(shop.request(subject), subject).rejects.toMatchObject(noResponders);
  }
  const { streams } = await shop.jetstreamManager({ checkAPI: false });
  await expect(streams.info('APUS_EVENTS')).rejects.toThrow(/503|not enabled/);
  await expect(other.request('apus.api.auth', JSON.stringify(TESTER))).rejects.toMatchObject(noResponders);
});

test('a durable consumer works from another account', async () => {
  const client = new ApusClient(await world.signIn('shop'), TESTER);
  await client.createContainer('queue');
  await client.createConsumer('queue', 'workers');
  await client.put('queue', 'job', 'bytes');
  const { value } = await client.consume('queue', 'workers', { signal: AbortSignal.timeout(30_000) }).next();
  expect(value).toMatchObject({ event: { type: 'object.stored', object: 'job' } });
});

test('the store calls itself isolated, and NATS refuses it nothing', async () => {
  expect((await world.store.status()).warnings.join()).not.toMatch(/isolated/);
  expect(world.store.log).not.toMatch(/isolated|NATS refused/);
});

test('a reload of the server takes a grant away, and the store goes on', async () => {
  await world.bus('revoke', 'BLOG');
  await world.reconfigure(accountsWith({ SHOP: world.imports.SHOP }));
  const [shop, blog] = await Promise.all(['shop', 'blog'].map(world.signIn));
  await expect(blog.request('apus.api.auth', JSON.stringify(TESTER))).rejects.toMatchObject({ code: '503' });
  const live = await listen(shop, 'apus.events.AUTH_test.>');
  await new ApusClient(shop, TESTER).put('c', 'after', 'the reload');
  await eventually(() => live.some(({ text }) => text.includes('"after"')), 'an event', 30_000);
});
