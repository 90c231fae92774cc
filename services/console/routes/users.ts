// The routes of users and access keys. Each change is decided against the users that it is applied to, so one that races
// with another cannot pass a limit, or replace a user who has just been added.
import { z } from 'zod';
import {
  ACCESS_KEYS,
  type AccessKey,
  ADMIN,
  delegationRefusal,
  isResellerAdmin,
  makeKey,
  METRICS_GROUP,
  parseExpiry,
  parsePresetGrant,
  presetPolicy,
  PRESETS,
  randomKey,
  RESELLER_ADMIN,
  RESELLER_READER,
  secretRefusal,
  shareRefusal,
  shortAccount,
  stateOfKey,
  type User,
  userName,
  type Users,
  type UserSource,
  withKeyDisabled,
  withKeyEnabled,
  withKeyRemoved,
  withNewKey,
} from '#auth';
import type { ActorContext } from '#protocol';
import { requireFeature } from '#settings';
import { ChangePace } from '../admin/change-pace.js';
import { explaining } from '../admin/refusals.js';
import type { StoreAdmin } from '../admin/store-admin.js';
import type { ChangeView, SecretView, UsersView, UserView } from '../admin/views.js';
import type { Viewer } from '../auth.js';
import { ConsoleError, type ConsoleRequest } from '../request.js';
import type { Routes } from './routes.js';

/** Every process holds all users, so a script must not be able to add them without end. */
const MAX_USERS_OF_ACCOUNT = 200;
const MAX_GROUPS = 16;
const MAX_GRANTS = 20;
const BUILT_IN_GROUPS = [ADMIN, RESELLER_ADMIN, RESELLER_READER, METRICS_GROUP];

const word = z.string().trim();
const NewUser = z.object({ account: word, user: word, groups: z.array(word).max(MAX_GROUPS) });
const Grant = z.object({ preset: z.enum(PRESETS), place: z.string() });
const NewKey = z.object({
  comment: word,
  expires: z.string(),
  // The rights must be named, so that a field that was left out cannot make a key without limits.
  rights: z.union([
    z.literal('all'),
    z.strictObject({ grants: z.array(Grant).min(1).max(MAX_GRANTS) }),
    z.strictObject({ policy: z.string() }),
  ]),
});

/** Each change as the log names it, and whether it puts a secret in force. */
const IS_GRANT = {
  'user added': true,
  'user rotated': true,
  'user removed': false,
  'key added': true,
  'key enabled': true,
  'key disabled': false,
  'key removed': false,
};
type ChangeName = keyof typeof IS_GRANT;

function refuseIf(refusal: string | undefined): void {
  if (refusal) throw new ConsoleError(403, refusal);
}

/** Whether a user of another account exists is none of the viewer's business, so that is refused first. */
function managedUser(users: Users, name: string, { principal }: Viewer): User {
  refuseIf(delegationRefusal(principal, name));
  const found = users.find(name);
  if (!found) throw new ConsoleError(404, 'There is no such user. Somebody may have removed it just now.');
  return found;
}

function managedKey(users: Users, id: string, viewer: Viewer): AccessKey {
  const key = users.findKey(id);
  if (!key || delegationRefusal(viewer.principal, key.user))
    throw new ConsoleError(404, 'None of the keys that you manage has that id.');
  return key;
}

/** Several additions may be under way, so this is decided with the change. */
function expectShare({ keys }: Users, { principal }: Viewer): void {
  const refusal = !isResellerAdmin(principal) && shareRefusal(keys, shortAccount(principal.account));
  if (refusal) throw new ConsoleError(409, refusal);
}

function expectNotInUse(id: string, { key }: Viewer): void {
  if (id === key.id)
    throw new ConsoleError(409, 'You have signed in with this key. Sign in with another one to change it.');
}

function policyOf({ rights }: z.infer<typeof NewKey>): string | undefined {
  if (rights === 'all') return undefined;
  if ('policy' in rights) return rights.policy;
  return presetPolicy(rights.grants.map(({ preset, place }) => parsePresetGrant(preset, place)));
}

function usersView(users: Users, viewer: Viewer, now: number): UsersView {
  const { principal } = viewer;
  const account = shortAccount(principal.account);
  const isReseller = isResellerAdmin(principal);
  const allKeys = users.keys;
  const viewOf = (user: User): UserView => {
    const name = userName(user);
    const refusal = delegationRefusal(principal, name) ?? null;
    const keys = (refusal ? [] : allKeys.filter((key) => key.user === name)).map((key) => {
      const { id, comment, created, expires, policy } = key;
      const isInUse = id === viewer.key.id;
      return { id, comment, created, expires, policy, state: stateOfKey(key, now), isInUse };
    });
    return { name, groups: user.groups, isViewer: name === principal.name, refusal, keys };
  };
  return {
    users: users.all.filter((user) => isReseller || user.account === account).map(viewOf),
    account,
    isReseller,
    groups: isReseller ? BUILT_IN_GROUPS : [],
  };
}

export function userRoutes(context: ActorContext, admin: StoreAdmin, source: UserSource): Routes {
  const { clock, random, log } = context;
  const pace = new ChangePace(clock);

  /** A trial on this process's users comes first, so that a refusal takes no lock and raises no feature level. */
  async function publish(
    { txn }: ConsoleRequest,
    viewer: Viewer,
    what: { change: ChangeName; user?: string; keyId?: string },
    change: (users: Users) => Users,
  ): Promise<ChangeView> {
    const isGrant = IS_GRANT[what.change];
    if (isGrant) refuseIf(secretRefusal(viewer.principal, { isToken: viewer.tokenExpires !== undefined }));
    const { current } = source;
    const addsKey = change(current).keys.length > current.keys.length;
    const outcome = await pace.run(viewer, isGrant, async () => {
      if (addsKey) await requireFeature(context, ACCESS_KEYS);
      return admin.changeUsers(change);
    });
    log.info({ txn, by: viewer.name, ...what }, 'the users were changed in the console');
    return outcome;
  }

  const keyRoute =
    (done: ChangeName, change: (users: Users, key: AccessKey) => Users): Routes[string] =>
    (exchange, viewer) => {
      const keyId = exchange.required('id');
      return publish(exchange, viewer, { change: done, keyId }, (users) => {
        expectNotInUse(keyId, viewer);
        return change(users, managedKey(users, keyId, viewer));
      });
    };

  return explaining({
    'GET /api/users': (_, viewer) => usersView(source.current, viewer, clock.now()),

    async 'POST /api/user'(exchange, viewer): Promise<SecretView> {
      const user = { ...(await exchange.parsed(NewUser)), key: randomKey(random) };
      const id = userName(user);
      const outcome = await publish(exchange, viewer, { change: 'user added', user: id }, (users) => {
        if (!isResellerAdmin(viewer.principal))
          throw new ConsoleError(403, 'Only a .reseller_admin may add users.');
        // A change that met a rival is made again, perhaps on settings that have it already.
        if (users.find(id)?.key === user.key) return users;
        if (users.find(id)) throw new ConsoleError(409, `The user ${id} exists already.`);
        if (users.all.filter(({ account }) => account === user.account).length >= MAX_USERS_OF_ACCOUNT)
          throw new ConsoleError(
            409,
            `The console adds at most ${MAX_USERS_OF_ACCOUNT} users to an account.`,
          );
        return users.with(user);
      });
      return { ...outcome, id, secret: user.key };
    },

    async 'POST /api/user/rotate'(exchange, viewer): Promise<SecretView> {
      const [id, secret] = [exchange.required('name'), randomKey(random)];
      const outcome = await publish(exchange, viewer, { change: 'user rotated', user: id }, (users) => {
        const user = managedUser(users, id, viewer);
        // The viewer would be signed out before the new key could be read.
        expectNotInUse(id, viewer);
        return users.with({ ...user, key: secret });
      });
      return { ...outcome, id, secret };
    },

    'DELETE /api/user'(exchange, viewer): Promise<ChangeView> {
      const name = exchange.required('name');
      return publish(exchange, viewer, { change: 'user removed', user: name }, (users) => {
        if (name === viewer.principal.name) throw new ConsoleError(409, 'You cannot remove your own user.');
        return users.without(userName(managedUser(users, name, viewer)));
      });
    },

    async 'POST /api/key'(exchange, viewer): Promise<SecretView> {
      const user = exchange.required('name');
      const asked = await exchange.parsed(NewKey);
      const now = clock.now();
      const expires = parseExpiry(asked.expires, now);
      const key = makeKey({ user, comment: asked.comment, expires, policy: policyOf(asked) }, random, now);
      const outcome = await publish(
        exchange,
        viewer,
        { change: 'key added', user, keyId: key.id },
        (users) => {
          managedUser(users, user, viewer);
          const changed = withNewKey(users, key);
          if (changed !== users) expectShare(changed, viewer);
          return changed;
        },
      );
      return { ...outcome, id: key.id, secret: key.secret };
    },

    'POST /api/key/disable': keyRoute('key disabled', (users, { id }) => withKeyDisabled(users, id, random)),
    'POST /api/key/enable': keyRoute('key enabled', (users, { id }) =>
      withKeyEnabled(users, id, clock.now()),
    ),
    'DELETE /api/key': keyRoute('key removed', (users, { id }) => withKeyRemoved(users, id)),
  });
}
