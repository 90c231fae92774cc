// A bundle is all of a store's settings files at one version, with a checksum. Processes exchange and store whole
// bundles, so no process ever has the rings of one version and the users of another.
import { hash } from 'node:crypto';
import { z } from 'zod';
import {
  type FeatureLevel,
  FIRST_LEVEL,
  LATEST_LEVEL,
  pack,
  RELEASE,
  type SettingsVersion,
  unpack,
} from '#protocol';
import { ConfigError, type Files } from '#ring';
import { refuseMisspeltTuning } from './tuning.js';

/** All of a store's settings at one version. */
export interface Bundle extends SettingsVersion {
  files: Files;
  /** The store's feature level. It is stored as the bundle's format, since the first release refuses any but 1. */
  level: FeatureLevel;
  /** The hashes of the versions that led to it, the latest first. */
  ancestors: readonly string[];
  /** Fields that a later release has put beside the files. Each version passes them on to the next. */
  unknownFields: Readonly<Record<string, unknown>>;
  /** As it is stored and sent: the SHA-256 of the rest, then msgpack. */
  bytes: Uint8Array;
}

const HASH_BYTES = 32;
const MAX_ANCESTORS = 64;
const MAX_BUNDLE_BYTES = 64 * 2 ** 20;
/** These lie in the same folder, but belong to one host. */
const HOST_FILES = ['apus.json', 'bus.json'];

/** Bundles come from other hosts, so their names must not reach beyond the settings. */
export function isSettingsFile(name: string): boolean {
  const shape = /^(previous\/)?\w[\w.-]{0,100}\.(conf|json|builder|ring\.gz)$/;
  return shape.test(name) && !HOST_FILES.includes(name.toLowerCase());
}

/** The store is at a feature level that this release cannot read. */
export class LaterLevelError extends Error {
  override readonly name = 'LaterLevelError';

  constructor(file: string, level: number) {
    super(
      `${file}: the store is at feature level ${level}, and Apus ${RELEASE} reads up to level ${LATEST_LEVEL}. ` +
        'Install the release that raised the level, or a later one.',
    );
  }
}

const LaterContent = z.object({ format: z.int().gt(LATEST_LEVEL) });
const Content = z.looseObject({
  format: z.literal([FIRST_LEVEL, LATEST_LEVEL], 'it was written by another version of Apus'),
  version: z.int().positive(),
  ancestors: z.array(z.string()),
  files: z.array(z.tuple([z.string().refine(isSettingsFile), z.instanceof(Uint8Array)])),
});

/** The version after `base`, or the first. Its level is that of `base`, unless `minLevel` is higher. */
export function makeBundle(files: Files, base?: Bundle, minLevel: FeatureLevel = FIRST_LEVEL): Bundle {
  for (const file of files.keys()) {
    if (!isSettingsFile(file)) throw new ConfigError({ file }, 'a settings file cannot have this name');
  }
  refuseMisspeltTuning(files, base?.files);
  const unknownFields = base?.unknownFields ?? {};
  const level = base && base.level > minLevel ? base.level : minLevel;
  const version = (base?.version ?? 0) + 1;
  const ancestors = base ? [base.hash, ...base.ancestors].slice(0, MAX_ANCESTORS) : [];
  const sorted = [...files].sort(([a], [b]) => (a < b ? -1 : 1));
  const body = pack({ format: level, version, ancestors, files: sorted, ...unknownFields });
  if (body.length > MAX_BUNDLE_BYTES) {
    throw new ConfigError({ file: 'the settings' }, `together they are over ${MAX_BUNDLE_BYTES} bytes`);
  }
  const digest = hash('sha256', body, 'buffer');
  return {
    version,
    hash: digest.toString('hex'),
    ancestors,
    files,
    level,
    unknownFields,
    bytes: Buffer.concat([digest, body]),
  };
}

export function parseBundle(received: Uint8Array, file: string): Bundle {
  // What the bus hands over is pooled, and goes back to the pool when it is first sent on in a reply.
  const bytes = Buffer.from(received);
  const body = bytes.subarray(HASH_BYTES);
  const digest = hash('sha256', body, 'buffer');
  if (!digest.equals(bytes.subarray(0, HASH_BYTES))) throw new ConfigError({ file }, 'its checksum is wrong');
  const content = unpack(body);
  const later = LaterContent.safeParse(content).data;
  if (later) throw new LaterLevelError(file, later.format);
  const { data, error } = Content.safeParse(content);
  if (!data) throw new ConfigError({ file }, error.issues[0]?.message ?? 'it cannot be read');
  const { format: level, version, ancestors, files } = data;
  const unknownFields = Object.fromEntries(
    Object.entries(data).filter(([name]) => !Object.hasOwn(Content.shape, name)),
  );
  return {
    version,
    hash: digest.toString('hex'),
    ancestors,
    files: new Map(files),
    level,
    unknownFields,
    bytes,
  };
}

/** A total order, so that two sides of a split that both made a change agree once they meet. */
export function isNewer(a: SettingsVersion, b: SettingsVersion): boolean {
  return a.version === b.version ? a.hash > b.hash : a.version > b.version;
}

/** Whether `a` may take the place of `b`. Settings of a lower feature level never do, however new they are. */
export function supersedes(a: Bundle, b: Bundle): boolean {
  return isNewer(a, b) && a.level >= b.level;
}

/**
 * The content of `bundle`, at a version above `rival`'s. This is how a raised level wins over the other side of a split
 * that has made more changes. Every process that does this arrives at the same bundle.
 */
export function overtake(bundle: Bundle, rival: SettingsVersion): Bundle {
  return makeBundle(bundle.files, { ...bundle, version: rival.version });
}

/** Whether `later` has all that `earlier` has: it is the same, or was made from it. */
export function includes(later: Bundle, earlier: SettingsVersion): boolean {
  if (later.version - earlier.version > MAX_ANCESTORS) return true;
  return later.hash === earlier.hash || later.ancestors.includes(earlier.hash);
}

export function sameBytes(a: Uint8Array | undefined, b: Uint8Array | undefined): boolean {
  return a && b ? Buffer.compare(a, b) === 0 : a === b;
}

/** The names that were added, changed or removed. */
export function changedFiles(before: Files, after: Files): string[] {
  const names = new Set([...before.keys(), ...after.keys()]);
  return [...names].filter((name) => !sameBytes(before.get(name), after.get(name)));
}
