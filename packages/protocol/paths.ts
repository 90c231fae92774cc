// How objects and containers are named in messages and logs. A version of a key is stored under a name with NULs in it,
// and is shown by its bucket and key instead.
import type { ObjectName } from './records.js';

/**
 * Only objects in containers whose names begin with this can be locked. A device tells that from the name in a call,
 * so other objects cost no read of a lock.
 */
export const LOCKABLE_PREFIX = '\0versions:';

export function isLockable({ container }: Pick<ObjectName, 'container'>): boolean {
  return container.startsWith(LOCKABLE_PREFIX);
}

/** The name as it is stored. Unlike `pathOf`, no two objects have the same. */
export function storedPathOf({ account, container, object }: ObjectName): string {
  return `${account}/${container}/${object}`;
}

export function parseStoredPath(path: string): ObjectName {
  const [account = '', container = '', ...rest] = path.split('/');
  return { account, container, object: rest.join('/') };
}

/** A container's fields in a line of the log. */
export function logFieldsOf({ account, container }: Omit<ObjectName, 'object'>): {
  account: string;
  container: string;
} {
  return {
    account,
    container: isLockable({ container })
      ? `${container.slice(LOCKABLE_PREFIX.length)} (versions)`
      : container,
  };
}

export function containerPathOf(name: Omit<ObjectName, 'object'>): string {
  const { account, container } = logFieldsOf(name);
  return `${account}/${container}`;
}

/** Follows the key and a NUL in the name of a null version. Other names have the digits of their stamp, inverted. */
export const NULL_VERSION_SUFFIX = '0';

export function invertDigits(digits: string): string {
  return digits.replace(/[0-9a-f]/g, (digit) => (15 - parseInt(digit, 16)).toString(16));
}

/** A version's name holds only the beginning of its id, so a caller that knows the whole `versionId` gives it. */
export function pathOf(name: ObjectName, versionId?: string): string {
  if (!isLockable(name)) return storedPathOf(name);
  const [key, suffix = ''] = name.object.split('\0');
  const id = versionId ?? (suffix === NULL_VERSION_SUFFIX ? 'null' : `${invertDigits(suffix)}...`);
  return `${name.account}/${name.container.slice(LOCKABLE_PREFIX.length)}/${key} (version ${id})`;
}
