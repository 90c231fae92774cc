import { forEachLimited } from '#runtime';
import type { HttpReply } from '../http/types.js';
import { checkName } from '../shared/limits.js';
import { quote } from '../shared/text.js';
import { splitPath, type SwiftCall } from './call.js';
import { deleteContainer } from './container.js';
import { acceptedType } from './listing.js';
import { deleteObject } from './object-write.js';
import { asFailure, SwiftError, statusLine } from './replies.js';
import { outcome, outcomeOf, reportReply, type BulkReport } from './report.js';

export const MAX_FAILED_DELETES = 1000;
const DELETES_AT_ONCE = 16;

/** Deletes many things in one account, and keeps the tally. */
export class Deletion {
  readonly errors: BulkReport['errors'] = [];
  #deleted = 0;
  #missing = 0;
  #storeFailed = false;

  constructor(
    private readonly call: SwiftCall,
    private readonly account: string,
    private readonly gone: AbortSignal,
  ) {}

  /** Each path is `container` or `container/object`, perhaps after slashes. */
  async remove(paths: Iterable<string>): Promise<void> {
    await forEachLimited(paths, DELETES_AT_ONCE, async (path) => {
      if (this.gone.aborted) throw new SwiftError(499, 'The client went away');
      const [container = '', object] = splitPath(path.replace(/^\/+/, ''));
      const name = { account: this.account, container };
      try {
        checkName({ ...name, object });
        await (object ? deleteObject(this.call, { ...name, object }) : deleteContainer(this.call, name));
        this.#deleted++;
      } catch (error) {
        this.failed(quote(path), asFailure(error).status);
      }
    });
  }

  failed(quotedPath: string, status: number, words = statusLine(status)): void {
    if (status === 404) return void this.#missing++;
    this.#storeFailed ||= status >= 500;
    if (this.errors.push([quotedPath, words]) >= MAX_FAILED_DELETES)
      throw new SwiftError(400, 'Max delete failures exceeded');
  }

  async report(work: Promise<void>): Promise<BulkReport> {
    const fields = await work.then(
      () => this.#outcome(),
      (error: unknown) => outcomeOf(asFailure(error)),
    );
    return {
      fields: { ...fields, 'Number Deleted': this.#deleted, 'Number Not Found': this.#missing },
      errors: this.errors,
    };
  }

  #outcome(): BulkReport['fields'] {
    if (this.errors.length > 0) return outcome(this.#storeFailed ? 502 : 400);
    return this.#deleted + this.#missing > 0 ? outcome(200) : outcome(400, 'Invalid bulk delete.');
  }
}

export function deletionReply(
  call: SwiftCall,
  account: string,
  work: (deletion: Deletion) => Promise<void>,
): HttpReply {
  const type = acceptedType(call.http);
  return reportReply(
    call.backend.clock,
    { status: 200, type: type ?? 'text/plain', root: 'delete' },
    (gone) => {
      const deletion = new Deletion(call, account, gone);
      return deletion.report(
        type ? work(deletion) : Promise.reject(new SwiftError(406, 'Accept text, JSON or XML.')),
      );
    },
  );
}
