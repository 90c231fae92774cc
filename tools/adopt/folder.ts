// Translates the files in one object's folder, and tells the sound ones from the damaged.
import fs from 'node:fs';
import path from 'node:path';
import {
  type RecordFile,
  objectFolder,
  type ObjectFile,
  parseFileName,
  type Sidecar,
  classify,
} from '#archive';
import { namesIn } from '#host/cutover';
import { Placement } from '#objects';
import type { MetaRecord, ObjectKey, Tombstone } from '#protocol';
import type { Topology } from '#ring';
import { errorCode } from '#runtime';
import { readSwiftMetadata, type SwiftMetadata } from './attributes.js';
import { UnreadablePickle } from './pickle.js';
import { metaOf, sidecarOf } from './records.js';

export interface Translated {
  file: ObjectFile;
  record: Sidecar | MetaRecord | Tombstone;
  /** A tombstone is adopted even if its metadata cannot be read. */
  metadata?: SwiftMetadata;
}

export interface Translation {
  sound: Translated[];
  damaged: { file: ObjectFile; reason: string }[];
  odd: string[];
}

/** Why one file cannot be used. Any other error, such as a missing permission, ends the adoption. */
export function damageIn(error: unknown): string {
  if (error instanceof UnreadablePickle) return error.message;
  const code = errorCode(error) ?? '';
  if (/^(EIO|EBADMSG|EUCLEAN|EISDIR|SQLITE_(CORRUPT|NOTADB|IOERR|ERROR).*)$/.test(code))
    return (error as Error).message;
  throw error;
}

/** Makes our records for the current files in one object's folder. It reads their attributes, and never their data. */
export function translateFolder(topology: Topology, root: string, key: ObjectKey): Translation {
  const folder = path.join(root, objectFolder(key));
  const names = namesIn(folder);
  const { archives, tombstone, meta, obsolete } = classify(names);
  const result: Translation = { sound: [], damaged: [], odd: names.filter((name) => !parseFileName(name)) };

  const read = ({ name }: ObjectFile): SwiftMetadata => {
    const metadata = readSwiftMetadata(path.join(folder, name));
    const { account, container, object } = metadata.name;
    if (topology.hash(account, container, object) !== key.hash)
      throw new UnreadablePickle("its name does not hash to its folder; is this the cluster's swift.conf?");
    return metadata;
  };
  const attempt = (file: ObjectFile, translate: (metadata: SwiftMetadata) => Translated['record']): void => {
    try {
      const metadata = read(file);
      result.sound.push({ file, metadata, record: translate(metadata) });
    } catch (error) {
      const reason = damageIn(error);
      if (file.kind === 'ts') result.sound.push({ file, record: { name: null, version: file.version } });
      else result.damaged.push({ file, reason });
    }
  };

  const { coding, policy } = new Placement(topology, key);
  for (const file of archives) {
    attempt(file, (metadata) => {
      const { size: length } = fs.statSync(path.join(folder, file.name));
      return sidecarOf(file, metadata, { coding, segmentSize: policy.segmentSize, length });
    });
  }
  if (tombstone) attempt(tombstone, ({ name }) => ({ name, version: tombstone.version }));
  const dated = obsolete.filter((file): file is RecordFile => file.kind === 'meta' && /[+-]/.test(file.name));
  if (meta) attempt(meta, (metadata) => metaOf(meta, metadata, dated.map(read)));
  return result;
}
