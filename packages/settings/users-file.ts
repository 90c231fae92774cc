// The users as a file of the settings. A change keeps the fields that a later release wrote, in the file and in each
// user, so that a command of this release cannot lift a restriction that it does not know.
import { z } from 'zod';
import { userName, Users } from '#auth';
import { ConfigError, type Files } from '#ring';
import { formatJsonFile, parseJsonFile } from './tuning.js';

export const USERS_FILE = 'users.json';

const AllFields = z.looseObject({ users: z.array(z.looseObject({ account: z.string(), user: z.string() })) });
type AllFields = z.infer<typeof AllFields>;

export function readUsers(files: Files): Users {
  const bytes = files.get(USERS_FILE);
  if (!bytes) throw new ConfigError({ file: USERS_FILE }, 'the file is missing');
  return Users.parse(bytes, USERS_FILE);
}

const fieldsOf = (users: Users): AllFields => JSON.parse(users.serialize()) as AllFields;
const byName = ({ users }: AllFields): Map<string, object> =>
  new Map(users.map((user) => [userName(user), user]));

/** The fields of `stored` that did not survive being parsed and written again as `understood`. */
function unknownFields(stored: object = {}, understood: object = {}): object {
  return Object.fromEntries(Object.entries(stored).filter(([name]) => !Object.hasOwn(understood, name)));
}

/** The files with these users in place of the old ones. */
export function withUsers(files: Files, users: Users): Files {
  const bytes = files.get(USERS_FILE);
  if (!bytes) return new Map(files).set(USERS_FILE, Buffer.from(users.serialize()));
  const understood = fieldsOf(readUsers(files));
  const stored = parseJsonFile(AllFields, bytes, USERS_FILE);
  const [storedUsers, understoodUsers] = [byName(stored), byName(understood)];
  const next = fieldsOf(users);
  const nextUsers = [...byName(next)].map(([name, user]) => ({
    ...user,
    ...unknownFields(storedUsers.get(name), understoodUsers.get(name)),
  }));
  // An empty list of keys is understood, although it is not written again.
  const content = { ...next, users: nextUsers, ...unknownFields(stored, { ...understood, keys: [] }) };
  return new Map(files).set(USERS_FILE, formatJsonFile(content));
}
