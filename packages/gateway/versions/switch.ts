// A request that began in a plain bucket may find that the bucket has got versioning meanwhile. It then ends in 503.
import type { ObjectInfo } from '#objects';
import { type ObjectName, pathOf, StoreError } from '#protocol';
import { targetOfPointer } from './record.js';

export function gotVersioning(code: 'busy' | 'in-doubt', name: ObjectName): StoreError {
  return new StoreError(code, `${pathOf(name)}, whose bucket has just got versioning`);
}

/** Refuses a pointer to a version, which only a bucket with versioning has. */
export function expectPlain(info: ObjectInfo): ObjectInfo {
  if (targetOfPointer(info)) throw gotVersioning('busy', info.name);
  return info;
}
