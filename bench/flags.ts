/** Gives a reader of the numbers among a benchmark's parsed flags. */
export function numbersIn<Flag extends string>(
  options: Record<Flag, unknown>,
): (flag: Flag, least: number) => number {
  return (flag, least) => {
    const value = Number(options[flag]);
    if (value >= least) return value;
    throw new Error(`--${flag} takes a number of at least ${least}.`);
  };
}
