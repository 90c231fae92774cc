// Every record in the database is JSON with a checksum, since SQLite does not notice a changed byte inside a value.
import { hash } from 'node:crypto';
import { databaseError } from './errors.js';

export interface Checksummed {
  body: string;
  checksum: number;
}

export const corruptRecord = (): Error =>
  databaseError('SQLITE_CORRUPT', 'a record does not match its checksum');

export function checksumOf(body: string): number {
  return parseInt(hash('md5', body).slice(0, 12), 16);
}

export function withChecksum(value: unknown): Checksummed {
  const body = JSON.stringify(value);
  return { body, checksum: checksumOf(body) };
}

/** Fails as a corrupt database does if the checksum is wrong. */
export function parseChecked<T>({ body, checksum }: Checksummed): T {
  if (typeof body === 'string' && checksumOf(body) === checksum) return JSON.parse(body) as T;
  throw corruptRecord();
}
