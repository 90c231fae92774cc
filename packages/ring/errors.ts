/** A place in a configuration file, for messages. */
export interface Place {
  file: string;
  line?: number;
}

export function located({ file, line }: Place, text: string): string {
  return `${file}${line === undefined ? '' : `, line ${line}`}: ${text}`;
}

/** A file that cannot be used. The message names the file, the line where there is one, and the cause. */
export class ConfigError extends Error {
  override readonly name = 'ConfigError';
  readonly file: string;
  readonly line: number | undefined;

  constructor(
    place: Place,
    readonly reason: string,
    cause?: unknown,
  ) {
    super(located(place, reason), { cause });
    this.file = place.file;
    this.line = place.line;
  }
}

/** A change to a ring that cannot be made. Nothing was changed. */
export class RingError extends Error {
  override readonly name = 'RingError';
}

/** Users' text inside a message: short, and with no control character left in it. */
export function quote(text: string): string {
  const short = text.length > 80 ? `${text.slice(0, 80)}...` : text;
  return JSON.stringify(short).replace(
    /[\x7f-\xa0]/g,
    (character) => `\\x${character.charCodeAt(0).toString(16)}`,
  );
}
