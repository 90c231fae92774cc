/** Something that the operator can put right. It is printed without a stack. */
export class UsageError extends Error {
  override readonly name = 'UsageError';
}

/** The exit status of a process that starting again would not help (EX_CONFIG). */
export const EXIT_REFUSED = 78;

/** A configuration that this process must not run with. */
export class Refusal extends UsageError {}
