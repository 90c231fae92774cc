// Matches text against a pattern with `*` and `?`, and never backtracks. The pattern is cut at each `*`. Its first and
// last pieces can lie only at the text's ends. Each piece between them is taken where it first fits, which is always
// right, since that leaves the most room for the rest. So a match costs at most the text's length times the length of
// those inner pieces.

/** Stands for `?`, which matches one character. */
export const ANY_CHARACTER = Symbol('?');

/** What lies between two `*`. */
export type WildcardPiece = readonly (string | typeof ANY_CHARACTER)[];

const widthAt = (text: string, at: number): number => ((text.codePointAt(at) ?? 0) > 0xffff ? 2 : 1);

/** Where the piece ends if it fits at `start`. */
function endOf(piece: WildcardPiece, text: string, start: number): number | undefined {
  let at = start;
  for (const part of piece) {
    if (part === ANY_CHARACTER ? at >= text.length : !text.startsWith(part, at)) return undefined;
    at += part === ANY_CHARACTER ? widthAt(text, at) : part.length;
  }
  return at;
}

function endOfFirstFit(piece: WildcardPiece, text: string, from: number): number | undefined {
  for (let start = from; start <= text.length; start++) {
    const end = endOf(piece, text, start);
    if (end !== undefined) return end;
  }
  return undefined;
}

export function matchesWildcards(pieces: readonly WildcardPiece[], text: string): boolean {
  let at = endOf(pieces[0] ?? [], text, 0);
  if (pieces.length <= 1) return at === text.length;
  for (const piece of pieces.slice(1, -1)) {
    if (at === undefined) return false;
    at = endOfFirstFit(piece, text, at);
  }
  const last = pieces.at(-1) ?? [];
  const start = last.reduceRight(
    (end, part) => end - (part === ANY_CHARACTER ? widthAt(text, end - 2) : part.length),
    text.length,
  );
  return at !== undefined && start >= at && endOf(last, text, start) === text.length;
}

/** Whether the pattern matches `prefix`, whatever follows it. */
export function matchesAllUnder(pieces: readonly WildcardPiece[], prefix: string): boolean {
  return pieces.length > 1 && pieces.at(-1)?.length === 0 && matchesWildcards(pieces, prefix);
}

/** Whether the pattern matches some text that begins with `prefix`. Only what stands before its first `*` can rule that out. */
export function matchesAnyUnder(pieces: readonly WildcardPiece[], prefix: string): boolean {
  let at = 0;
  for (const part of pieces[0] ?? []) {
    if (at === prefix.length) return true;
    if (part !== ANY_CHARACTER && !prefix.startsWith(part, at)) return part.startsWith(prefix.slice(at));
    at += part === ANY_CHARACTER ? widthAt(prefix, at) : part.length;
  }
  return pieces.length > 1 || at === prefix.length;
}
