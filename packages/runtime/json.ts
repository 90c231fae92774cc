// Parses JSON files that people edit, and says where one is wrong without quoting it.
/** Decodes text as editors and shells save it: UTF-8 with or without a byte order mark, or UTF-16 with one. */
export function decodeText(bytes: Uint8Array): string {
  const mark = Buffer.from(bytes.subarray(0, 2)).toString('hex');
  return new TextDecoder({ fffe: 'utf-16le', feff: 'utf-16be' }[mark] ?? 'utf-8').decode(bytes);
}

/** Whether the text is JSON, or the beginning of some JSON. */
function beginsJson(text: string): boolean {
  try {
    JSON.parse(text);
    return true;
  } catch (error) {
    const { message } = error as SyntaxError;
    const position = / at position (\d+)(?: \(line \d+ column \d+\))?$/.exec(message)?.[1];
    return message === 'Unexpected end of JSON input' || Number(position) >= text.length;
  }
}

/** The parser gives a position for only some faults, so this looks for the longest beginning that it takes. */
function describeSyntaxError(text: string): string {
  if (!text.trim()) return 'it is empty';
  if (beginsJson(text)) return 'it ends too early';
  let [validLength, invalidLength] = [0, text.length];
  while (invalidLength - validLength > 1) {
    const middle = (validLength + invalidLength) >> 1;
    if (beginsJson(text.slice(0, middle))) validLength = middle;
    else invalidLength = middle;
  }
  const [before, culprit] = [text.slice(0, validLength), text.charAt(validLength)];
  const lines = before.split('\n');
  const place = `line ${lines.length}, column ${lines.at(-1)!.length + 1}`;
  if ('/#'.includes(culprit)) return `${place} begins a comment`;
  if ('}]'.includes(culprit) && before.trimEnd().endsWith(','))
    return `there is a comma too many before ${place}`;
  return `look at ${place}`;
}

/**
 * Parses JSON that a person may have typed. `refuse` gets where it is wrong, and never the text, which the
 * parser's own message quotes although it may hold a key.
 */
export function parseTypedJson(content: string | Uint8Array, refuse: (why: string) => Error): unknown {
  const text = typeof content === 'string' ? content : decodeText(content);
  try {
    return JSON.parse(text);
  } catch {
    throw refuse(describeSyntaxError(text));
  }
}
