// A policy's patterns: text with wildcards and `${variables}`.
import { conditionKey, type ConditionKey } from './condition-keys.js';
import { PolicyError, quoted } from './errors.js';
import type { PolicyQuestion } from './facts.js';
import { ANY_CHARACTER, matchesWildcards, type WildcardPiece } from './wildcards.js';

/** The most characters that all of a policy's patterns may have between two `*`. Only those are searched for. */
export const MAX_SEARCHED_CHARACTERS = 1024;
/** What a variable counts as: the longest name of a user. */
const VARIABLE_LENGTH = 128;

interface Variable {
  key: ConditionKey;
  fallback: string | undefined;
}

type Part = WildcardPiece[number] | Variable;
/** The pieces between the `*`s. */
export type PolicyPattern = readonly (readonly Part[])[];

function parseVariable(token: string): string | Variable {
  const [, name, fallback] = /^\$\{\s*([^\s,}]+)\s*(?:,\s*'([^']*)'\s*)?\}$/.exec(token) ?? [];
  if (!name) throw new PolicyError(`${quoted(token)} is not a variable such as \${aws:username}.`);
  if (['*', '?', '$'].includes(name)) return name;
  const key = conditionKey(name);
  if (key.isVariable) return { key, fallback };
  throw new PolicyError(`${quoted(name)} cannot be a variable.`);
}

function lengthOf(part: Part): number {
  if (typeof part === 'object') return Math.max(VARIABLE_LENGTH, part.fallback?.length ?? 0);
  return part === ANY_CHARACTER ? 1 : part.length;
}

/** Reads the patterns of one policy, and keeps their cost together within the limit. */
export class PatternReader {
  #searched = 0;

  constructor(private readonly hasVariables: boolean) {}

  /** Without `wildcards`, `*` and `?` are ordinary characters. */
  read(text: string, { wildcards = true } = {}): PolicyPattern {
    let piece: Part[] = [];
    const pieces = [piece];
    for (const token of text.split(/(\$\{[^}]*\}?|\*+|\?)/).filter(Boolean)) {
      if (token.startsWith('${')) piece.push(this.#variable(token));
      else if (wildcards && token.startsWith('*')) pieces.push((piece = []));
      else piece.push(wildcards && token === '?' ? ANY_CHARACTER : token);
    }
    for (const part of pieces.slice(1, -1).flat()) this.#searched += lengthOf(part);
    if (this.#searched <= MAX_SEARCHED_CHARACTERS) return pieces;
    throw new PolicyError(
      `A policy has at most ${MAX_SEARCHED_CHARACTERS} characters between two "*" in all.`,
    );
  }

  #variable(token: string): Part {
    if (this.hasVariables) return parseVariable(token);
    throw new PolicyError(`The variable ${quoted(token)} needs "Version": "2012-10-17".`);
  }
}

const isResolved = (pattern: PolicyPattern): pattern is readonly WildcardPiece[] =>
  pattern.every((piece) => piece.every((part) => typeof part !== 'object'));

/** Undefined if a variable has no value. A `*` in a value is an ordinary character. */
export function resolvePattern(
  pattern: PolicyPattern,
  question: PolicyQuestion,
): readonly WildcardPiece[] | undefined {
  if (isResolved(pattern)) return pattern;
  const valueOf = (part: Part): Part => {
    if (typeof part !== 'object') return part;
    const values = part.key.read(question);
    return (typeof values === 'string' ? undefined : values[0]) ?? part.fallback ?? part;
  };
  const resolved = pattern.map((piece) => piece.map(valueOf));
  return isResolved(resolved) ? resolved : undefined;
}

export function matchesPattern(pattern: PolicyPattern, text: string, question: PolicyQuestion): boolean {
  const pieces = resolvePattern(pattern, question);
  return pieces !== undefined && matchesWildcards(pieces, text);
}
