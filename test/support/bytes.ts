import { createCipheriv, createHash } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';

export const MiB = 2 ** 20;

export const md5 = (bytes: Uint8Array | string) => createHash('md5').update(bytes).digest('hex');

/** The same noise for the same size and seed. */
export function seededBytes(size: number, seed: string | number = 0) {
  const key = Buffer.from(md5(`${size}/${seed}`), 'hex');
  return createCipheriv('aes-128-ctr', key, Buffer.alloc(16)).update(Buffer.alloc(size));
}

export function flipByte(file: string, offset: number) {
  const bytes = readFileSync(file);
  bytes.writeUInt8(bytes.readUInt8(offset) ^ 0xff, offset);
  writeFileSync(file, bytes, { flag: 'r+' });
}
