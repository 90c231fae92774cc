// Files' extended attributes, in which Swift keeps its metadata. Node has no call for them, so they need the addon.
import { constants } from 'node:os';
import { getSystemErrorName } from 'node:util';
import { loadAddon } from '#runtime';

interface Addon {
  get(path: string, name: string): Buffer | number;
  set(path: string, name: string, value: Buffer): number;
}

let loaded: Addon | undefined;

function addon(): Addon {
  loaded ??= loadAddon<Addon>('disk', 'attributes');
  if (loaded) return loaded;
  throw new Error(
    'Extended attributes need Linux and the native addon. Install a C++ compiler, then Apus again.',
  );
}

function failure(errno: number, path: string): Error {
  const code = getSystemErrorName(errno);
  return Object.assign(new Error(`${code}: the extended attributes of ${path}`), { code });
}

/** A file's extended attribute, if it has it. */
export function readAttribute(path: string, name: string): Buffer | undefined {
  const result = addon().get(path, name);
  if (typeof result !== 'number') return result;
  if (result === -constants.errno.ENODATA) return undefined;
  throw failure(result, path);
}

export function writeAttribute(path: string, name: string, value: Buffer): void {
  const result = addon().set(path, name, value);
  if (result < 0) throw failure(result, path);
}
