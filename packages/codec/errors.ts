export type CodecErrorCode =
  | 'unknown-type'
  | 'bad-scheme'
  | 'bad-argument'
  | 'bad-plugin'
  | 'foreign-fragment'
  | 'truncated-fragment'
  | 'corrupt-fragment'
  | 'mismatched-fragment'
  | 'undecodable';

export class CodecError extends Error {
  override readonly name = 'CodecError';
  /** Where the fragment at fault stands in the list that was passed, if one is at fault. */
  readonly position: number | undefined;

  constructor(
    readonly code: CodecErrorCode,
    message: string,
    options: ErrorOptions & { position?: number } = {},
  ) {
    super(message, options);
    this.position = options.position;
  }
}
