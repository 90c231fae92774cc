// Headers and stored metadata are bytes, and names are text. These functions convert between the two.
import { isUtf8 } from 'node:buffer';

/** One character for each byte, as headers and stored metadata have it. */
export type ByteString = string;

const NOT_ASCII = /[\u0080-\uffff]/;

export function toBytes(text: string): ByteString {
  return NOT_ASCII.test(text) ? Buffer.from(text).toString('latin1') : text;
}

/** Undefined unless the bytes are UTF-8. */
export function fromBytes(bytes: ByteString): string | undefined {
  if (!NOT_ASCII.test(bytes)) return bytes;
  const buffer = Buffer.from(bytes, 'latin1');
  return isUtf8(buffer) ? buffer.toString() : undefined;
}

/** Decodes bytes for display. Whatever is not UTF-8 becomes U+FFFD. */
export function readable(bytes: ByteString): string {
  return fromBytes(bytes) ?? Buffer.from(bytes, 'latin1').toString();
}

/** A `%` without two digits after it stands for itself. */
export function percentDecode(encoded: ByteString): ByteString {
  if (!encoded.includes('%')) return encoded;
  return encoded.replace(/%([0-9a-f]{2})/gi, (_, hex: string) => String.fromCharCode(parseInt(hex, 16)));
}

/** `toLowerCase` would also change bytes over 127. */
export function lowerAscii(name: string): string {
  return /[\x80-\uffff]/.test(name)
    ? name.replace(/[A-Z]+/g, (run) => run.toLowerCase())
    : name.toLowerCase();
}
