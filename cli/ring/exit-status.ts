/** swift-ring-builder's exit statuses. */
export const EXIT = { warning: 1, error: 2 };

/** Prints a warning, and makes the command end with the status for one. */
export function warn(text: string): void {
  console.log(text);
  process.exitCode = EXIT.warning;
}
