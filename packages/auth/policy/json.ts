// Reads a policy's JSON, and the shapes that its elements share.
import { decodeText, parseTypedJson } from '#runtime';
import { PolicyError, quoted } from './errors.js';

/** S3's limit. It is counted in UTF-8, however the file was saved. */
export const MAX_POLICY_BYTES = 20 * 1024;

export function policyText(content: string | Uint8Array): string {
  const tooLarge = (): PolicyError => new PolicyError(`A policy has at most ${MAX_POLICY_BYTES} bytes.`);
  // UTF-16 takes twice the room, and two bytes more for its byte order mark.
  if (content.length > 2 * MAX_POLICY_BYTES + 2) throw tooLarge();
  const text = typeof content === 'string' ? content.replace(/^\ufeff/, '') : decodeText(content);
  if (Buffer.byteLength(text) > MAX_POLICY_BYTES) throw tooLarge();
  // A name that was decoded wrongly would match nothing, so a Deny with it would protect nothing.
  if (text.includes('\ufffd') || !text.isWellFormed())
    throw new PolicyError('The policy is neither UTF-8, nor UTF-16 with a byte order mark.');
  return text;
}

/** `JSON.parse` keeps only the last of two equal keys, which would drop a rule without a word. */
function checkUniqueKeys(json: string): void {
  const open: Set<string>[] = [];
  for (const { 0: token, 1: text, 2: colon, index } of json.matchAll(/("(?:[^"\\]|\\.)*")\s*(:)?|[{}]/g)) {
    if (token === '{') open.push(new Set());
    if (token === '}') open.pop();
    if (!text || !colon) continue;
    const key = JSON.parse(text) as string;
    if (open.at(-1)?.has(key)) {
      const line = json.slice(0, index).split('\n').length;
      throw new PolicyError(`Line ${line} of the policy repeats the key ${quoted(key)}.`);
    }
    open.at(-1)?.add(key);
  }
}

export function parsePolicyJson(text: string): unknown {
  const json = parseTypedJson(text, (why) => new PolicyError(`The policy is not JSON: ${why}.`));
  checkUniqueKeys(text);
  return json;
}

/** The members of a JSON object. With `known`, any other member is refused. */
export function membersOf(what: string, value: unknown, known?: readonly string[]): Map<string, unknown> {
  if (typeof value !== 'object' || value === null || Array.isArray(value))
    throw new PolicyError(`${what} must be a JSON object.`);
  const unknown = known && Object.keys(value).find((name) => !known.includes(name));
  if (known && unknown !== undefined)
    throw new PolicyError(`${what} takes ${known.join(', ')}, and not ${quoted(unknown)}.`);
  return new Map(Object.entries(value));
}

/** The language lets one item stand for a list of one. */
export function listOf(what: string, value: unknown): unknown[] {
  const items: unknown[] = Array.isArray(value) ? value : [value];
  if (value === undefined || items.length === 0) throw new PolicyError(`${what} is missing or empty.`);
  return items;
}

export function stringsOf(what: string, value: unknown): string[] {
  const items = listOf(what, value);
  if (items.every((item) => typeof item === 'string')) return items;
  throw new PolicyError(`${what} must be a string or a list of strings.`);
}
