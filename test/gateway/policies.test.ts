// Policies and S3's ACLs as the gateway enforces them, in the simulator and without a front end.
import { expect, onTestFinished, test } from 'vitest';
import { parsePolicy, parsePresetGrant, parseUser, presetPolicy, principalOf } from '#auth';
import * as door from '#gateway';
import { CONTAINER, nameOf, World } from '../../sim/index.js';

const { account, container } = CONTAINER;
const OWN = account.replace('AUTH_', '');
const OBJECTS = `arn:aws:s3:::${container}/*`;
const PLAIN = { contentType: 'text/plain', headers: {} };
const DEADLINE = { 'x-delete-at': '9999999999' };
const EVERYONE = [{ permission: 'READ', grantee: 'AllUsers' }] as const;

const ADMIN = { kind: 'client', principal: principalOf(parseUser(`${OWN}:admin:key:.admin`)) } as const;
const ANONYMOUS = { kind: 'client', principal: undefined } as const;
function keyWith(text: string, id = 'KEY') {
  return {
    ...ADMIN,
    principal: { ...ADMIN.principal, key: { id, policy: parsePolicy(text, { kind: 'key' }) } },
  };
}
const keyFor = (preset: string, place: string, id?: string) =>
  keyWith(presetPolicy([parsePresetGrant(preset, place)]), id);

const outcome = (work: Promise<unknown>) =>
  work.then(
    () => 'ok',
    (error) => error.code ?? Promise.reject(error),
  );
const put = (caller: door.GatewayCaller, object: string, text = object, more = {}) =>
  door.storeObject(caller, nameOf(object), { ...PLAIN, body: [Buffer.from(text)], ...more });
const post = (caller: door.GatewayCaller, object: string, headers = {}, action = 'apus:UpdateObject') =>
  door.updateObject(caller, action, nameOf(object), () => ({ headers }));
async function read(caller: door.GatewayCaller, object: string) {
  const content = await door.openContent(caller, nameOf(object));
  return String(await door.collect(content.read()).finally(content.close));
}
function setPolicy(caller: door.GatewayCaller, ...statements: object[]) {
  const Statement = statements.map((one) => ({ Principal: '*', Resource: OBJECTS, ...one }));
  return door.writeSetting(caller, 's3:PutBucketPolicy', CONTAINER, 'policy', JSON.stringify({ Statement }));
}

/** Runs a story with a way to make callers, on a store whose feature level allows settings. */
async function story(tell: (as: (requester: object) => door.GatewayCaller) => Promise<void>) {
  const world = await World.start({ scheme: 'triple' });
  onTestFinished(() => world.close());
  await world.proxy.run(({ context, catalog, objects }) => {
    const level = { ...context.level, current: 2 };
    const gateway = new door.Gateway({ ...context, level }, { catalog, objects, minPartBytes: 1 });
    return tell((requester) => gateway.caller(requester, world.txn()));
  });
}

test('an append-only key adds objects, and has no way to change or remove one', () =>
  story(async (as) => {
    const key = as(keyFor('append-only', container));
    await put(key, 'kept', 'first', { headers: { [door.TAGS]: 'a=1' } });
    const attempts = {
      put: () => put(key, 'kept'),
      manifest: () => door.putManifest(key, nameOf('kept'), { ...PLAIN, segments: [], etag: '' }),
      upload: () => door.beginUpload(key, nameOf('kept'), PLAIN),
      post: () => post(key, 'kept', { [door.DYNAMIC_MANIFEST]: 'other/prefix' }),
      tags: () => post(key, 'kept', {}, 's3:PutObjectTagging'),
      delete: () => door.removeObject(key, nameOf('kept')),
      deadline: () => put(key, 'new', 'x', { headers: DEADLINE }),
      acl: () => put(key, 'new', 'x', { headers: { [door.OBJECT_ACL]: 'READ=AllUsers' } }),
    };
    for (const [name, attempt] of Object.entries(attempts))
      expect([name, await outcome(attempt())]).toEqual([name, 'forbidden']);
    expect(await outcome(put(key, 'kept', 'x', { condition: (current) => !current }))).toBe(
      'precondition-failed',
    );
    expect(await read(key, 'kept')).toBe('first');
  }));

test('of append-only writers who race for a name, one wins and its bytes stay', () =>
  story(async (as) => {
    const texts = ['a', 'b', 'c'];
    const outcomes = await Promise.all(
      texts.map((text) => outcome(put(as(keyFor('append-only', container)), 'o', text))),
    );
    expect(outcomes.toSorted()).toEqual(['forbidden', 'forbidden', 'ok']);
    expect(await read(as(ADMIN), 'o')).toBe(texts[outcomes.indexOf('ok')]);
  }));

test("an append-only key completes only onto a free name, and leaves others' uploads alone", () =>
  story(async (as) => {
    const [key, other] = ['ONE', 'TWO'].map((id) => as(keyFor('append-only', container, id)));
    const [taken, free] = [
      await door.beginUpload(key, nameOf('taken'), PLAIN),
      await door.beginUpload(key, nameOf('free'), PLAIN),
    ];
    const addPart = (caller, upload) =>
      door.storePart(caller, upload, 1, () => ({ body: [Buffer.from('part')] }));
    const { etag } = await addPart(key, taken);
    const complete = (caller, upload) =>
      door.completeUpload(caller, upload, () => ({ parts: [{ number: 1, etag, checksums: [] }] }));
    await put(as(ADMIN), 'taken');
    expect(await outcome(complete(key, taken))).toBe('forbidden');
    expect(await read(key, 'taken')).toBe('taken');
    await door.abortUpload(key, taken);

    await addPart(key, free);
    for (const meddle of [addPart, complete, door.abortUpload])
      expect(await outcome(meddle(other, free))).toBe('forbidden');
    expect([await outcome(complete(key, free)), await outcome(complete(key, free))]).toEqual(['ok', 'ok']);
  }));

test('a key for a prefix learns of no other name, and reads nothing else through a large object', () =>
  story(async (as) => {
    const [admin, key] = [as(ADMIN), as(keyFor('read-write', `${container}/mine/`))];
    await door.createContainer(admin, { account, container: 'unreachable' }, { metadata: {} });
    const { etag, size } = await put(admin, 'secret');
    await put(key, 'mine/piece/1', 'piece');
    const list = (query: object) => outcome(door.listContainer(key, CONTAINER, { limit: 10, ...query }));
    const queries = [{ prefix: 'mine/' }, { path: 'mine' }, { limit: 0 }, {}, { prefix: 'mine/', path: '' }];
    expect(await Promise.all(queries.map(list))).toEqual(['ok', 'ok', 'ok', 'forbidden', 'forbidden']);
    expect(await outcome(door.readOpenUploads(key, CONTAINER, '').next())).toBe('forbidden');
    expect(await outcome(door.listConsumers(key, CONTAINER))).toBe('forbidden');
    const { entries, usage } = await door.listAccount(key, account, { limit: 10 });
    expect([entries.map(({ name }) => name), usage.containers]).toEqual([[container], 1]);

    const segments = [{ name: `/${container}/secret`, bytes: size, hash: etag }];
    await door.putManifest(key, nameOf('mine/static'), { ...PLAIN, segments, etag });
    expect([await read(admin, 'mine/static'), await outcome(read(key, 'mine/static'))]).toEqual([
      'secret',
      'conflict',
    ]);
    const wide = { headers: { [door.DYNAMIC_MANIFEST]: `${container}/sec` } };
    expect(await outcome(put(key, 'mine/wide', '', wide))).toBe('forbidden');
    await put(admin, 'mine/wide', '', wide);
    await put(key, 'mine/own', '', { headers: { [door.DYNAMIC_MANIFEST]: `${container}/mine/piece/` } });
    expect([await outcome(read(key, 'mine/wide')), await read(key, 'mine/own')]).toEqual([
      'forbidden',
      'piece',
    ]);
  }));

test("an object's tags decide its reads and changes, also for an admin", () =>
  story(async (as) => {
    const tagged = (value: string) => ({
      Condition: { StringEquals: { 's3:ExistingObjectTag/state': value } },
    });
    await put(as(ADMIN), 'shown', 'shown', { headers: { [door.TAGS]: 'state=public' } });
    await put(as(ADMIN), 'held', 'held', { headers: { [door.TAGS]: 'state=held' } });
    await setPolicy(
      as(ADMIN),
      { Effect: 'Allow', Action: 's3:GetObject', ...tagged('public') },
      { Sid: 'Hold', Effect: 'Deny', Action: ['s3:Put*', 's3:DeleteObject'], ...tagged('held') },
    );
    const reads = ['shown', 'held', 'missing'].map((object) => outcome(read(as(ANONYMOUS), object)));
    expect(await Promise.all(reads)).toEqual(['ok', 'unauthorized', 'unauthorized']);

    const admin = as(ADMIN);
    const refusals: unknown[] = [];
    admin.onDecision = ({ right, action, resource, by, statement }) =>
      right ?? refusals.push([action, resource.object, by, statement]);
    for (const change of [put, post, (caller, object) => door.removeObject(caller, nameOf(object))])
      expect([await outcome(change(admin, 'held')), await outcome(change(admin, 'shown'))]).toEqual([
        'forbidden',
        'ok',
      ]);
    expect(refusals).toEqual(
      ['s3:PutObject', 'apus:UpdateObject', 's3:DeleteObject'].map((action) => [
        action,
        'held',
        'bucket-policy',
        'Hold',
      ]),
    );
    expect([await read(admin, 'held'), await outcome(read(admin, 'shown'))]).toEqual(['held', 'not-found']);
  }));

test('a right from a policy shows that an object is missing only along with the right to list it', () =>
  story(async (as) => {
    const listing = {
      Resource: `arn:aws:s3:::${container}`,
      Condition: { StringLike: { 's3:prefix': 'open/*' } },
    };
    await setPolicy(
      as(ADMIN),
      { Effect: 'Allow', Action: 's3:GetObject' },
      { Effect: 'Allow', Action: 's3:ListBucket', ...listing },
    );
    const heads = ['open/x', 'x'].map((object) =>
      outcome(door.describeContent(as(ANONYMOUS), nameOf(object))),
    );
    expect(await Promise.all(heads)).toEqual(['not-found', 'unauthorized']);
  }));

test("an object's ACL outlasts a POST but not a PUT, and counts only while the bucket uses ACLs", () =>
  story(async (as) => {
    const isPublic = async () => (await outcome(read(as(ANONYMOUS), 'o'))) === 'ok';
    await put(as(ADMIN), 'o', 'o', { headers: await door.newObjectAcl(as(ADMIN), nameOf('o'), EVERYONE) });
    await post(as(ADMIN), 'o', { 'x-object-meta-colour': 'red' });
    expect(await isPublic()).toBe(true);
    expect(await outcome(door.setObjectAcl(as(ANONYMOUS), nameOf('o'), []))).toBe('unauthorized');
    await put(as(ADMIN), 'o');
    await post(as(ADMIN), 'o', { [door.OBJECT_ACL]: 'READ=AllUsers' });
    expect(await isPublic()).toBe(false);
    await door.setObjectAcl(as(ADMIN), nameOf('o'), EVERYONE);
    expect(await isPublic()).toBe(true);
    await door.writeSetting(
      as(ADMIN),
      's3:PutBucketOwnershipControls',
      CONTAINER,
      'ownership',
      'BucketOwnerEnforced',
    );
    expect(await isPublic()).toBe(false);
  }));
