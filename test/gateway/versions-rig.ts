// A bucket with versions in the simulator, used through the gateway alone.
import { onTestFinished } from 'vitest';
import { objectFolder } from '#archive';
import { parsePolicy, parseUser, principalOf } from '#auth';
import { hiddenContainerOf } from '#catalog';
import * as door from '#gateway';
import { CONTAINER, nameOf, World, type WorldSettings } from '../../sim/index.js';

export const HIDDEN = hiddenContainerOf('versions', CONTAINER);
export const PLAIN = { contentType: 'text/plain', headers: {} };
export const DAY = 86_400_000;
const ADMIN = { kind: 'client', principal: principalOf(parseUser('test:admin:key:.admin')) } as const;

/** An admin's key that may do everything but these. */
export function keyWithout(...NotAction: string[]) {
  const text = JSON.stringify({ Statement: { Effect: 'Allow', NotAction, Resource: '*' } });
  const key = { id: 'KEY', policy: parsePolicy(text, { kind: 'key' }) };
  return { ...ADMIN, principal: { ...ADMIN.principal, key } };
}

/** Whether an entry of a message stores a pointer. */
export const isPointer = ({ body }) => body?.trailer?.object.name.container === CONTAINER.container;

/** Kills the first proxy in place of its next message that `isFatal`, until the function that this gives is called. */
export const dieAt = (world: World, isFatal: (message) => boolean) =>
  world.onMessage((message) => {
    if (message.from !== 'proxy1' || !isFatal(message)) return undefined;
    world.proxy.crash();
    return 'drop';
  });

export const dieAtPointer = (world: World) => dieAt(world, ({ entries }) => entries.some(isPointer));

/** `ok`, a VersionError's reason, or a fault's code. */
export const outcome = (work: Promise<unknown>) =>
  work.then(
    () => 'ok',
    (error) => error.reason ?? error.code ?? Promise.reject(error),
  );

function clientOf(world: World, proxy: number, requester = ADMIN) {
  const run = <T>(work: (caller: door.GatewayCaller) => Promise<T>) =>
    world.proxies[proxy]!.run(({ gateway }) => work(gateway.caller(requester, world.txn())));
  const page = (query = {}) =>
    run((caller) => door.listVersions(caller, CONTAINER, { limit: 1000, ...query }));
  const get = (key: string, versionId?: string) =>
    run(async (caller) => {
      const content = await door.openContent(caller, nameOf(key), { versionId });
      return String(await door.collect(content.read()).finally(content.close));
    });
  return {
    run,
    page,
    get,
    /** The content, or why there is none. */
    read: (key: string, versionId?: string) =>
      get(key, versionId).catch((error) => error.reason ?? error.code ?? Promise.reject(error)),
    set: (status: door.VersioningStatus) => run((caller) => door.setVersioning(caller, CONTAINER, status)),
    put: (key: string, text: string, more = {}) =>
      run((caller) =>
        door.storeObject(caller, nameOf(key), { ...PLAIN, body: [Buffer.from(text)], ...more }),
      ),
    head: async (key: string, versionId?: string) =>
      (await run((caller) => door.describeContent(caller, nameOf(key), { versionId }))).info,
    post: (key: string, change: object, versionId?: string) =>
      run((caller) =>
        door.updateObject(caller, 'apus:UpdateObject', nameOf(key), () => ({ headers: {}, ...change }), {
          versionId,
        }),
      ),
    remove: (
      key: string,
      options: door.RemoveOptions = {},
      only?: (current: door.VersionedInfo) => boolean,
    ) => run((caller) => door.removeObject(caller, nameOf(key), only, options)),
    rows: async () => (await run((caller) => door.listContainer(caller, CONTAINER, { limit: 100 }))).entries,
    /** Each version as its size or `marker`, with `null:` before the null version and `*` after the latest. */
    versions: async () =>
      (await page()).entries.map(
        ({ versionId, isMarker, size, isLatest }) =>
          `${versionId === 'null' ? 'null:' : ''}${isMarker ? 'marker' : size}${isLatest ? '*' : ''}`,
      ),
    /** Uploads the parts, and gives the function that completes the upload. */
    async upload(key: string, texts: string[], more = {}) {
      const upload = await run((caller) => door.beginUpload(caller, nameOf(key), { ...PLAIN, ...more }));
      const parts = [];
      for (const [at, text] of texts.entries()) {
        const source = { body: [Buffer.from(text)] };
        const { etag } = await run((caller) => door.storePart(caller, upload, at + 1, () => source));
        parts.push({ number: at + 1, etag, checksums: [] });
      }
      return (via = run) => via((caller) => door.completeUpload(caller, upload, () => ({ parts })));
    },
  };
}

export async function start(settings: WorldSettings = {}) {
  const world = await World.start({ scheme: 'triple', level: 2, nodes: 2, ...settings });
  onTestFinished(() => world.close());
  return {
    world,
    ...clientOf(world, 0),
    other: clientOf(world, 1),
    as: (requester) => clientOf(world, 0, requester),
    /** Does to a key's own name what reclaim does to an old tombstone. It needs `packs: false`. */
    reclaimName(key: string) {
      for (const { medium } of world.devices)
        medium!.find(objectFolder(world.placement(key).key))?.entries.clear();
    },
    /** Kills the first proxy at its `count`th message with one of these calls. Says whether it got that far. */
    async crashing(calls: string[], count: number, work: () => Promise<unknown>) {
      let hasCrashed = false;
      const stop = world.onMessage((m) => {
        if (hasCrashed || m.from !== 'proxy1' || !calls.some((call) => m.has(call)) || --count > 0)
          return undefined;
        hasCrashed = true;
        world.proxy.crash();
        return 'drop';
      });
      await work().catch((error) => hasCrashed || Promise.reject(error));
      stop();
      await world.startAll();
      return hasCrashed;
    },
  };
}
