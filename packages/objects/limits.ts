// The limits on names and metadata, which every operation checks before it writes anything.
import { isLockable, LockChange, type Metadata, type ObjectName, pathOf, StoreError } from '#protocol';
import { MAX_HIDDEN_NAME_BYTES, MAX_METADATA_BYTES, MAX_OBJECT_NAME_BYTES } from './types.js';

export function checkName({ account, container, object }: ObjectName): void {
  const bytes = Buffer.byteLength(object);
  const most = container.startsWith('\0') ? MAX_HIDDEN_NAME_BYTES : MAX_OBJECT_NAME_BYTES;
  if (bytes === 0 || bytes > most)
    throw new StoreError('bad-request', `An object's name has 1 to ${most} bytes, not ${bytes}`);
  if (/\p{Surrogate}/u.test(object))
    throw new StoreError('bad-request', "An object's name must be valid Unicode");
  // With a slash in them, two different names would have one path, and so one hash.
  if ([account, container].some((part) => part === '' || part.includes('/'))) {
    throw new StoreError('bad-request', "An account's or container's name cannot be empty or hold a slash");
  }
}

export function checkMetadata(contentType: string, ...groups: readonly Metadata[]): void {
  const entries = groups.flatMap((group) => Object.entries(group));
  const bytes = entries.reduce((sum, [name, value]) => sum + name.length + value.length, contentType.length);
  if (bytes > MAX_METADATA_BYTES) {
    throw new StoreError(
      'bad-request',
      `An object's metadata has at most ${MAX_METADATA_BYTES} bytes, not ${bytes}`,
    );
  }
  // msgpack readers refuse this key, so the archive could be written and never read.
  if (entries.some(([name]) => name === '__proto__'))
    throw new StoreError('bad-request', 'No header can be named __proto__');
}

export function checkLockChange(name: ObjectName, change: LockChange): void {
  if (!isLockable(name))
    throw new StoreError('bad-request', `${pathOf(name)} is not in a container whose objects can be locked`);
  // Other fields are refused, so that a `LockInfo` is not taken for a change that sets no retention.
  if (!LockChange.strict().safeParse(change).success) {
    throw new StoreError(
      'bad-request',
      'A lock has only a legal hold and a retention, whose date is in whole milliseconds since 1970',
    );
  }
}
