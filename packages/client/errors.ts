/** `code` is the store's fault, such as `not-found` or `unavailable`, and `status` its HTTP status. */
export class ApusError extends Error {
  override readonly name = 'ApusError';

  constructor(
    readonly code: string,
    readonly status: number,
    message: string,
    cause?: unknown,
  ) {
    super(message, { cause });
  }

  /** Trying again may help. */
  get isPassing(): boolean {
    return this.status === 503;
  }

  /** The request may have taken effect. */
  get isInDoubt(): boolean {
    return this.code === 'in-doubt' || this.code === 'timeout';
  }
}
