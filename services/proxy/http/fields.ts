// The syntax of HTTP's header names and values.

/**
 * A name may hold any visible byte but the colon. That is more than HTTP's tokens: Swift takes such metadata
 * names, in any script.
 */
export function isFieldName(name: string): boolean {
  return /^[!-9;-~\x80-\xff]+$/.test(name);
}

/** The pattern of a word in HTTP's grammar. */
export const TOKEN = "[\\w!#$%&'*+.^`|~-]+";
const WHOLE_TOKEN = new RegExp(`^${TOKEN}$`);

export const isToken = (name: string): boolean => WHOLE_TOKEN.test(name);

/** Whether a server that overlooks odd bytes would take this for a header that says where a body ends. */
export function resemblesFraming(name: string): boolean {
  return /^(contentlength|transferencoding)$/i.test(name.replace(/[^a-z]/gi, ''));
}

/** A value may hold any bytes that cannot end a line. */
export function isFieldValue(value: string): boolean {
  return !/[\0\r\n\u0100-\uffff]/.test(value);
}

/** `trim` would also take the byte 0xA0 off the end of a UTF-8 character. */
export function trimBlanks(text: string): string {
  const isBlank = (at: number): boolean => text[at] === ' ' || text[at] === '\t';
  let start = 0;
  let end = text.length;
  while (start < end && isBlank(start)) start++;
  while (end > start && isBlank(end - 1)) end--;
  return text.slice(start, end);
}
