// The simulator's one bucket and its hidden containers. It names any object of these by a single string.
import { hiddenContainerOf, hiddenKindOf, partsContainerOf } from '#catalog';
import type { ObjectName } from '#protocol';

export const CONTAINER = { account: 'AUTH_test', container: 'box' };
export const PARTS_CONTAINER = partsContainerOf(CONTAINER);
export const VERSIONS_CONTAINER = hiddenContainerOf('versions', CONTAINER);
/** The simulator names an object of `PARTS_CONTAINER` by this prefix and the object's own name. */
export const HIDDEN = 'hidden:';
const PREFIXES = { parts: HIDDEN, versions: 'versions:', settings: 'settings:' } as const;
const KINDS = ['parts', 'versions', 'settings'] as const;

export function nameOf(object: string): ObjectName {
  const kind = KINDS.find((each) => object.startsWith(PREFIXES[each]));
  if (!kind) return { ...CONTAINER, object };
  return { ...hiddenContainerOf(kind, CONTAINER), object: object.slice(PREFIXES[kind].length) };
}

/** The reverse of `nameOf`. */
export function simNameOf(name: ObjectName): string {
  const kind = hiddenKindOf(name);
  return (kind ? PREFIXES[kind] : '') + name.object;
}
