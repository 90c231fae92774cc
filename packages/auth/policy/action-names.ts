// Works out, once for each statement, which actions its `Action` or `NotAction` element covers.
import { type Action, type ActionRule, ACTIONS } from '../actions.js';
import { PolicyError, quoted } from './errors.js';
import { OTHER_ACTIONS } from './other-actions.js';
import { ANY_CHARACTER, matchesWildcards } from './wildcards.js';

const RULES = Object.entries(ACTIONS) as [Action, ActionRule][];
const KNOWN = [...Object.keys(ACTIONS), ...OTHER_ACTIONS].map((name) => name.toLowerCase());
const MAX_ACTION_LENGTH = 128;

/** Every action that one entry of the element stands for. */
function actionsOf(entry: string): Action[] {
  const lower = entry.toLowerCase();
  const pieces = lower
    .split(/\*+/)
    .map((piece) => piece.split(/(\?)/).map((part) => (part === '?' ? ANY_CHARACTER : part)));
  const matches = (name: string): boolean => matchesWildcards(pieces, name.toLowerCase());
  if (entry.length > MAX_ACTION_LENGTH || !/^(\*$|[\w-]+:)/.test(entry) || !KNOWN.some(matches))
    throw new PolicyError(`${quoted(entry)} matches no action that Apus knows.`);
  const isCovered = ([action, { counterpart, isQualifier }]: [Action, ActionRule]): boolean => {
    if (isQualifier) return lower.startsWith('apus:') && matches(action);
    return lower === 's3:*' || matches(action) || (counterpart !== undefined && matches(counterpart));
  };
  return RULES.filter(isCovered).map(([action]) => action);
}

export interface CoveredActions {
  actions: ReadonlySet<Action>;
  /** Those of them that are written out in full, without a wildcard. */
  spelledOut: ReadonlySet<Action>;
}

export function coveredActions(entries: readonly string[], isNegated: boolean): CoveredActions {
  const listed = new Set(entries.flatMap(actionsOf));
  if (isNegated) {
    const others = RULES.filter(([action, { isQualifier }]) => !isQualifier && !listed.has(action));
    return { actions: new Set(others.map(([action]) => action)), spelledOut: new Set() };
  }
  const written = new Set(entries.map((entry) => entry.toLowerCase()));
  return {
    actions: listed,
    spelledOut: new Set([...listed].filter((one) => written.has(one.toLowerCase()))),
  };
}
