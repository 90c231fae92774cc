// Changes the access keys of a running or a stopped store.
import {
  ACCESS_KEYS,
  type AccessKey,
  type KeyRequest,
  makeKey,
  withKeyDisabled,
  withKeyEnabled,
  withKeyRemoved,
  withNewKey,
} from '#auth';
import { systemClock, systemRandom } from '#runtime';
import { StoreDir } from '../store/dir.js';
import { currentSettings } from '../store/session.js';
import { changeUsers } from '../store/users.js';
import { requireStoreFeature } from './level.js';

export async function addKey(dir: string, request: KeyRequest): Promise<AccessKey> {
  const key = makeKey(request, systemRandom, systemClock.now());
  const level = (await new StoreDir(dir).settings.load())?.level ?? 0;
  if (level < ACCESS_KEYS.level) {
    // A raise cannot be undone, so a key that would be refused must not cause one.
    withNewKey((await currentSettings(dir)).users, key);
    await requireStoreFeature(dir, ACCESS_KEYS);
  }
  await changeUsers(dir, (users) => withNewKey(users, key));
  return key;
}

export const disableKey = (dir: string, id: string): Promise<void> =>
  changeUsers(dir, (users) => withKeyDisabled(users, id, systemRandom));

export const enableKey = (dir: string, id: string): Promise<void> =>
  changeUsers(dir, (users) => withKeyEnabled(users, id, systemClock.now()));

export const removeKey = (dir: string, id: string): Promise<void> =>
  changeUsers(dir, (users) => withKeyRemoved(users, id));
