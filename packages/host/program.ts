import fs from 'node:fs';
import path from 'node:path';
import { parseTypedJson } from '#runtime/light';
import { UsageError } from './errors.js';

const FORM = `No shell runs the keyring's command. Give a program's path, or a list such as '["pass", "show", "apus"]'.`;

/** A command as a flag gives it: a program, or a JSON list of a program and its arguments. Errors do not quote it. */
export function programWithArguments(given: string): string[] {
  const text = given.trim();
  const isList = text.startsWith('[');
  if (!isList && /\s/.test(text) && !fs.existsSync(text)) throw new UsageError(FORM);
  const words = isList
    ? (parseTypedJson(text, (why) => new UsageError(`${FORM} This is not valid JSON: ${why}.`)) as unknown[])
    : [text];
  if (!words.every((word) => typeof word === 'string') || !words[0]) throw new UsageError(FORM);
  const [program, ...rest] = words;
  return [program.includes('/') ? path.resolve(program) : program, ...rest];
}
