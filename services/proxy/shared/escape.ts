import { type ByteString, toBytes } from '#gateway';

/** Encodes every byte but letters, digits, `_.-~` and `/`. */
export function percentEncode(bytes: ByteString): string {
  const escape = (byte: string): string =>
    `%${byte.charCodeAt(0).toString(16).toUpperCase().padStart(2, '0')}`;
  return bytes.replace(/[^\w.~/-]/g, escape);
}

export function quote(text: string): string {
  return percentEncode(toBytes(text));
}

const ENTITIES: Record<string, string> = { '&': '&amp;', '<': '&lt;', '>': '&gt;', '"': '&quot;' };

/** Escapes text for XML and HTML, in content and in attributes. */
export function escapeMarkup(text: string): string {
  return text.replace(/[&<>"\p{Cc}]/gu, (char) => ENTITIES[char] ?? `&#${char.charCodeAt(0)};`);
}
