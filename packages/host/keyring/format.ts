// The text of a keyring and of its backups: one `NAME:SECRET` on each line, and comments after `#`. Any part of a line
// that cannot be read may be a secret, so errors give its number and quote nothing.
import { KEY_BYTES, type RootKey } from '#encryption';
import { decodeText } from '#runtime';
import { isKeyName, KEY_NAME_RULE } from '#settings';
import { UsageError } from '../errors.js';

export type KeysByName = ReadonlyMap<string, RootKey>;

export const MAX_KEYRING_BYTES = 64 * 1024;
export const SECRET_RULE = `${KEY_BYTES} bytes, as 44 characters of base64 or 64 hexadecimal digits`;
export const KEYRING_HEADER =
  '# Root keys of an Apus store. Without them, its encrypted objects cannot be read.\n';

export function parseSecret(text: string): Buffer | undefined {
  if (/^[\da-f]{64}$/i.test(text)) return Buffer.from(text, 'hex');
  return /^[\w+/-]{43}=?$/.test(text) ? Buffer.from(text, 'base64') : undefined;
}

export const isSameKey = (a: RootKey, b: RootKey): boolean => Buffer.compare(a.secret, b.secret) === 0;

export const linesOf = (bytes: Uint8Array): string[] => decodeText(bytes).split(/\r\n|\r|\n/);

/** The key on a line, nothing for a blank line or a comment, or else what is wrong with it. */
export function parseLine(line: string): RootKey | string | undefined {
  const content = line.replace(/#.*/s, '').trim();
  if (content === '') return undefined;
  if (/[\0\uFFFD]/.test(content)) return 'is neither UTF-8, nor UTF-16 with a byte order mark';
  const [name = '', text, ...more] = content.split(':').map((field) => field.trim());
  if (text === undefined || more.length > 0) return 'is not NAME:SECRET';
  if (!isKeyName(name)) return `has a name that is not ${KEY_NAME_RULE}`;
  const secret = parseSecret(text);
  return secret ? { name, secret } : `has a secret that is not ${SECRET_RULE}`;
}

/** `origin` says in errors where the text is from. The keys are in the order of their lines. */
export function parseKeyring(bytes: Uint8Array, origin: string): KeysByName {
  const keys = new Map<string, RootKey>();
  for (const [at, line] of linesOf(bytes).entries()) {
    const key = parseLine(line);
    if (key === undefined) continue;
    if (typeof key === 'string') throw new UsageError(`Line ${at + 1} of ${origin} ${key}.`);
    if (!isSameKey(key, keys.get(key.name) ?? key))
      throw new UsageError(
        `Line ${at + 1} of ${origin} has the name of an earlier line, with another secret.`,
      );
    keys.set(key.name, key);
  }
  return keys;
}

export const formatKeys = (keys: Iterable<RootKey>): string =>
  Array.from(keys, ({ name, secret }) => `${name}:${Buffer.from(secret).toString('base64')}\n`).join('');

/** A keyring's text with these keys at its end. A line with the name of one becomes a comment, so no secret is lost. */
export function withKeyLines(bytes: Uint8Array | undefined, keys: readonly RootKey[]): string {
  const lines = linesOf(bytes ?? Buffer.from(KEYRING_HEADER)).map((line) => {
    const old = parseLine(line);
    return typeof old === 'object' && keys.some(({ name }) => name === old.name)
      ? `# Replaced: ${line}`
      : line;
  });
  return `${lines.join('\n').trimEnd()}\n${formatKeys(keys)}`;
}
