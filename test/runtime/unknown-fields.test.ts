// What a later release writes must survive a process of this one that reads it, changes it or passes it on.
import { hash } from 'node:crypto';
import { pino } from 'pino';
import { describe, expect, onTestFinished, test } from 'vitest';
import { parseUser, Users } from '#auth';
import { NatsBus } from '#bus';
import { EventPublisher, readEvents } from '#events';
import { joinBus, pack, unpack } from '#protocol';
import { silentTracer, systemClock, systemRandom } from '#runtime';
import {
  formatJsonFile,
  makeBundle,
  parseBundle,
  readSettings,
  revise,
  withTuning,
  withUsers,
} from '#settings';
import { planOf, upTo } from '../catalog/cluster.js';
import { eventually, startNats } from '../support/index.js';

describe('settings of a later release', () => {
  const users = JSON.parse(Users.create(systemRandom, ['a:one:k', 'a:two:k'].map(parseUser)).serialize());
  for (const user of users.users) user.disabled = true;
  const files = new Map(planOf(upTo(6)))
    .set('users.json', formatJsonFile({ ...users, accessKeys: [{ id: 'x' }] }))
    .set('tuning.json', formatJsonFile({ repairObjects: 7, lifecyclePerSecond: 3 }))
    .set('policies.json', formatJsonFile({ any: 'thing' }));
  const body = pack({ format: 1, version: 4, ancestors: [], files: [...files], featureLevel: 2 });
  const later = readSettings(parseBundle(Buffer.concat([hash('sha256', body, 'buffer'), body]), 'test'));

  async function stored(changed) {
    const { bundle } = await revise(later, changed);
    const content = unpack(bundle.bytes.subarray(32));
    const json = (name) => JSON.parse(String(new Map(content.files).get(name)));
    return { content, json };
  }

  test('keep their fields, files and tuning when one setting is changed', async () => {
    expect(later.tuning.repairObjects).toBe(7);
    const { content, json } = await stored(withTuning(files, { repairObjects: 8 }));
    expect(content).toMatchObject({ version: 5, featureLevel: 2 });
    expect(json('tuning.json')).toMatchObject({ repairObjects: 8, lifecyclePerSecond: 3 });
    expect(json('policies.json')).toEqual({ any: 'thing' });
  });

  test('keep the fields of the users who stay', async () => {
    const changed = later.users.with(parseUser('a:one:rotated')).without('a:two').with(parseUser('a:new:k'));
    const { json } = await stored(withUsers(files, changed));
    expect(json('users.json')).toEqual({
      ...users,
      accessKeys: [{ id: 'x' }],
      users: [{ ...parseUser('a:one:rotated'), disabled: true }, parseUser('a:new:k')],
    });
  });

  test('still refuse a typo, in an edit and in the first version', async () => {
    const typed = (tuning) => new Map(files).set('tuning.json', formatJsonFile(tuning));
    await expect(revise(later, typed({ lifecyclePerSecond: 4, repairObject: 8 }))).rejects.toThrow(
      /tuning.json.*Unrecognized key: "repairObject"/,
    );
    await expect(revise(later, typed({ repairObjects: 0 }))).rejects.toThrow('repairObjects');
    expect(() => makeBundle(typed({ repairObject: 8 }))).toThrow('Unrecognized key: "repairObject"');
  });
});

test('events are passed on whole, and a heartbeat with more fields is heard', async () => {
  const nats = await startNats();
  const log = pino({ level: 'silent' });
  const bus = await NatsBus.connect({ servers: [nats.url] }, log);
  const runtime = { bus, log, clock: systemClock, random: systemRandom, tracer: silentTracer };
  const topology = { current: { version: 1 }, onChange: () => () => {} };
  const context = joinBus(runtime, topology, {
    roles: ['proxy'],
    host: 'h',
    pid: 1,
    region: null,
    release: '9',
  });
  const publisher = new EventPublisher(runtime, bus.connection);
  onTestFinished(async () => {
    context.leave();
    await publisher.stop();
    await bus.close();
    await nats.stop();
  });

  const event = { type: 'object.locked', retention: { mode: 'compliance' } };
  publisher.publish('a', event);
  const read = async () => (await readEvents(bus.connection, 'a', undefined, 2 ** 20)).events[0];
  await eventually(read);
  expect((await read()).event).toMatchObject(event);
  await eventually(() => context.directory.members('proxy').length > 0);
  expect(context.directory.members('proxy')).toMatchObject([{ beat: { host: 'h' } }]);
});
