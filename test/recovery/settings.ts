import { parseUser, Users } from '#auth';
import { addPolicy, DEFAULT_EC_TYPE, planStore } from '#ring';
import { systemRandom } from '#runtime';
import { type Bundle, makeBundle, readSettings, readUsers, withUsers } from '#settings';

const devices = ['a', 'b', 'c'].map((name, at) => ({
  name,
  region: 1,
  zone: at,
  ip: `10.0.0.${at}`,
  port: 6200,
  weight: 100,
}));

export function firstBundle(salt = 'pepper') {
  const plan = {
    devices,
    k: 2,
    m: 1,
    ecType: DEFAULT_EC_TYPE,
    salt: { prefix: salt, suffix: '' },
    partPower: 2,
  };
  return makeBundle(withUsers(planStore(plan), Users.create(systemRandom)));
}

export const plusUser = (base: Bundle, user: string) =>
  makeBundle(withUsers(base.files, readUsers(base.files).with(parseUser(user))), base);

export const plusPolicy = (base: Bundle, name: string) =>
  makeBundle(addPolicy(base.files, { name, kind: 'replication' }, { seed: 1, now: 0 }).files, base);

/** The keys of the users, and the names of the policies that were added. */
export function summaryOf(bundle: Bundle) {
  const { users, topology } = readSettings(bundle);
  return [users.all.map(({ key }) => key), topology.policies.slice(2).map(({ name }) => name)];
}
