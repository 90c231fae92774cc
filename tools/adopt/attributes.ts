// Reads the pickled metadata that Swift keeps in the extended attributes of an object's files.
import { isUtf8 } from 'node:buffer';
import { hash } from 'node:crypto';
import { readAttribute } from '#disk';
import { lowerAscii } from '#gateway';
import type { Metadata, ObjectName } from '#protocol';
import { bytesOf, dictOf, unpickle, UnreadablePickle } from './pickle.js';

const KEY = 'user.swift.metadata';
const CHECKSUM_KEY = 'user.swift.metadata_checksum';
const MAX_PIECES = 4096;
/** The pickle protocol that Swift uses has no opcode for bytes, so a pickle from Python 3 calls this function. */
const PYTHON_3_MARK = '_codecs\nencode';

export interface SwiftMetadata {
  name: ObjectName;
  /** Values have one character for each byte, as on the wire. */
  headers: Metadata;
}

/** Under Python 3, Swift takes each byte of a header for a character, and stores that text as UTF-8. */
export function wireText(stored: Buffer, python3: boolean): string {
  const text = python3 && isUtf8(stored) ? stored.toString() : undefined;
  return text === undefined || /[^\0-\xff]/.test(text) ? stored.toString('latin1') : text;
}

export function utf8Name(bytes: Buffer): string {
  if (!isUtf8(bytes)) throw new UnreadablePickle('it has a name that is not UTF-8');
  return bytes.toString();
}

function readPickle(path: string): Buffer {
  const pieces: Buffer[] = [];
  while (pieces.length < MAX_PIECES) {
    const piece = readAttribute(path, KEY + (pieces.length || ''));
    if (!piece) break;
    pieces.push(piece);
  }
  if (pieces.length === 0)
    throw new UnreadablePickle('it has no extended attributes; was it copied without them?');
  const pickle = Buffer.concat(pieces);
  const checksum = readAttribute(path, CHECKSUM_KEY)?.toString();
  if (checksum && checksum !== hash('md5', pickle))
    throw new UnreadablePickle('its metadata fails its checksum');
  return pickle;
}

/** What Swift keeps in the extended attributes of one of an object's files. Throws UnreadablePickle. */
export function readSwiftMetadata(path: string): SwiftMetadata {
  const pickle = readPickle(path);
  const python3 = pickle.subarray(0, 32).includes(PYTHON_3_MARK);
  const stored = dictOf(unpickle(pickle));
  const [, account, container, object] =
    /^\/([^/]+)\/([^/]+)\/(.+)$/s.exec(utf8Name(bytesOf(stored.get('name')))) ?? [];
  if (!account || !container || !object) throw new UnreadablePickle("its metadata has no object's name");
  const headers = [...stored]
    .filter(([key, value]) => key !== 'name' && key !== '__proto__' && value !== null)
    .map(([key, value]) => [
      lowerAscii(wireText(Buffer.from(key, 'latin1'), python3)),
      wireText(bytesOf(value), python3),
    ]);
  return { name: { account, container, object }, headers: Object.fromEntries(headers) as Metadata };
}
