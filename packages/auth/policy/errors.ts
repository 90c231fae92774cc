/** A policy is not valid, or says something that Apus does not understand. The message names the place and the cause. */
export class PolicyError extends Error {
  override name = 'PolicyError';
}

const MAX_QUOTED_LENGTH = 120;

/** A piece of a policy, as a message shows it. */
export function quoted(text: string): string {
  return JSON.stringify(text.length > MAX_QUOTED_LENGTH ? `${text.slice(0, MAX_QUOTED_LENGTH)}…` : text);
}
