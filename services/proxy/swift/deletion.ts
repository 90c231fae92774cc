// What bulk deletes and the deletes of static large objects share: many deletes, and one report on them.
import { checkName, removeContainer, removeObject, type VersionChoice } from '#gateway';
import { forEachLimited } from '#runtime';
import type { HttpReply } from '../http/types.js';
import { quote } from '../shared/escape.js';
import { splitPath, type SwiftCall } from './call.js';
import { acceptedType } from './listing.js';
import { asFailure, statusLine, SwiftError } from './replies.js';
import { type BulkReport, outcome, outcomeOf, reportReply } from './report.js';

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
  async remove(paths: Iterable<string>, choice?: VersionChoice): Promise<void> {
    await forEachLimited(paths, DELETES_AT_ONCE, async (path) => {
      if (this.gone.aborted) throw new SwiftError(499, 'The client went away');
      const [container = '', object] = splitPath(path.replace(/^\/+/, ''));
      const name = { account: this.account, container };
      try {
        checkName({ ...name, object });
        const { caller } = this.call;
        const removal = await (object
          ? removeObject(caller, { ...name, object }, undefined, choice)
          : removeContainer(caller, name));
        if (removal?.existed === false) this.#missing++;
        else this.#deleted++;
      } catch (error) {
        this.failed(quote(path), asFailure(error).status);
      }
    });
  }

  failed(quotedPath: string, status: number, words = statusLine(status)): void {
    if (status === 404) {
      this.#missing++;
      return;
    }
    this.#storeFailed ||= status >= 500;
    this.errors.push([quotedPath, words]);
    if (this.errors.length >= MAX_FAILED_DELETES) throw new SwiftError(400, 'Max delete failures exceeded');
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
  return reportReply(call, { status: 200, type: type ?? 'text/plain', root: 'delete' }, (gone) => {
    const deletion = new Deletion(call, account, gone);
    return deletion.report(
      type ? work(deletion) : Promise.reject(new SwiftError(406, 'Accept text, JSON or XML.')),
    );
  });
}
